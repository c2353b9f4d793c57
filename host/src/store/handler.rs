//! A script's function that the host keeps.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{HandlerTable, Ticket};
use lozenge_lang::vm::InstanceKey;

use super::call::Callee;
use super::remote_handler::{self, RemoteHandler};
use crate::convert::types::Kind;
use crate::{
    Arguments, ArgumentsFor, Error, FromScript, Instance, IntoScript, Reader, Result, Store, Type,
    Writer, Written,
};

/// A script's function that the host keeps, to call later.
///
/// A host function gets one as a parameter, or a call gives one as its result. The checker sees to it
/// that it reaches nothing that was only lent. The store lets the function go when the last clone is
/// dropped, and it becomes `stale` when its instance is removed or reloaded.
///
/// ```
/// use lozenge::{Engine, Grants, Handler, Store};
///
/// #[derive(Default)]
/// struct Button(Vec<Handler<(i64,), i64>>);
///
/// #[lozenge::resource]
/// impl Button {
///     fn on_click(&mut self, handler: Handler<(i64,), i64>) { self.0.push(handler); }
/// }
///
/// let engine = Engine::builder().resource::<Button>().build()?;
/// let script = engine.compile("clicks.loz", "
///     needs button: Button;
///     let mut total = 0;
///     button.on_click(|clicks| { total += clicks; total });
/// ")?;
/// let mut store = Store::new(&engine);
/// let button = store.insert(Button::default());
/// store.instantiate(&script, Grants::new().with("button", button))?;
///
/// let handler = store.get(button)?.0[0].clone();
/// handler.call(&mut store, (2,))?;
/// assert_eq!(handler.call(&mut store, (3,))?, 5);
/// # Ok::<(), lozenge::Error>(())
/// ```
pub struct Handler<Args, Ret = ()> {
    pub(super) keeper: Keeper,
    instance: Option<Instance>,
    /// Its instance was already gone when the host got it.
    is_orphan: bool,
    signature: PhantomData<fn(Args) -> Ret>,
}

/// Who holds the function.
#[derive(Clone)]
pub(super) enum Keeper {
    Store(Arc<Ticket>),
    Application(Arc<dyn RemoteHandler>),
}

impl<Args, Ret> Handler<Args, Ret> {
    pub(super) fn ticket(&self) -> Result<&Ticket> {
        match &self.keeper {
            Keeper::Store(ticket) => Ok(ticket),
            Keeper::Application(_) => {
                let message = "this handler belongs to the application's store";
                Err(Error::new(Code::Stale, message).with_help("run it through `Calls`"))
            }
        }
    }

    /// The instance whose code it is. There is none for a line of a session.
    pub fn instance(&self) -> Option<Instance> {
        self.instance
    }

    /// Whether a call would fail with `stale`, because the handler, its instance or its store is
    /// gone. A reload makes it so too.
    pub fn is_stale(&self) -> bool {
        match &self.keeper {
            Keeper::Store(ticket) => self.is_orphan || ticket.is_stale(),
            Keeper::Application(remote) => remote.is_stale(),
        }
    }
}

impl<Args, Ret: FromScript> Handler<Args, Ret> {
    /// Runs the function, after the same checks as [`Instance::call`](crate::Instance::call).
    pub fn call<Marker>(
        &self,
        store: &mut Store,
        arguments: impl ArgumentsFor<Args, Marker>,
    ) -> Result<Ret> {
        arguments.admit()?;
        let callee = self.callee(store)?;
        store.call(callee, arguments)
    }

    /// As [`Handler::call`], in the way of [`Instance::call_async`](crate::Instance::call_async).
    pub async fn call_async<Marker>(
        &self,
        store: &mut Store,
        arguments: impl ArgumentsFor<Args, Marker>,
    ) -> Result<Ret> {
        arguments.admit()?;
        let callee = self.callee(store)?;
        store.call_async(callee, arguments).await
    }

    pub(super) fn callee(&self, store: &mut Store) -> Result<Callee> {
        // Finishing a forgotten call may remove the instance that this belongs to.
        store.settle();
        Ok(Callee::Value(store.roots.handlers.function(self.ticket()?)?))
    }
}

impl<Args, Ret> Clone for Handler<Args, Ret> {
    fn clone(&self) -> Self {
        Handler { keeper: self.keeper.clone(), ..*self }
    }
}

impl<Args, Ret> fmt::Debug for Handler<Args, Ret> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler").finish_non_exhaustive()
    }
}

impl<Args: Arguments, Ret: FromScript> FromScript for Handler<Args, Ret> {
    const TYPE: Type = Type(Kind::Handler(Args::TYPES, &Ret::TYPE));

    fn from_script(reader: Reader<'_>) -> Result<Self> {
        reader.allocate::<u8>(HandlerTable::HANDLER_BYTES)?;
        if let Some(remote) = remote_handler::read(reader.heap, reader.word) {
            let (instance, keeper) = (remote.instance(), Keeper::Application(remote));
            return Ok(Handler { keeper, instance, is_orphan: false, signature: PhantomData });
        }
        let roots = reader.site.roots()?;
        let key = InstanceKey::of(reader.heap, reader.word).unwrap_or_default();
        Ok(Handler {
            keeper: Keeper::Store(roots.handlers.keep(reader.heap, reader.word)),
            instance: roots.owners.get(key).copied(),
            is_orphan: !roots.scripts.contains_key(key),
            signature: PhantomData,
        })
    }
}

impl<Args: Arguments, Ret: FromScript> IntoScript for &Handler<Args, Ret> {
    const TYPE: Type = Type(Kind::Handler(Args::TYPES, &Ret::TYPE));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        let word = writer.site.roots()?.handlers.function(self.ticket()?)?;
        writer.site.tracked.set(true);
        Ok(Written(writer.heap.retain(word)))
    }
}

impl<Args: Arguments, Ret: FromScript> IntoScript for Handler<Args, Ret> {
    const TYPE: Type = Type(Kind::Handler(Args::TYPES, &Ret::TYPE));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        (&self).into_script(writer)
    }
}
