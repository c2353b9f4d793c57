//! A script that lives in a store, and the functions that the host calls in it.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use lozenge_lang::compile::describe;
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::{AdtId, FnId, TyKind, VarId};
use lozenge_lang::store::Word;
use lozenge_lang::vm::{InstanceKey, Label, Mode};
use slotmap::{Key, KeyData};

use super::call::{Callee, returned};
use super::roots::StoreId;
use super::{InstanceId, Store};
use crate::script::RustSignature;
use crate::{Arguments, ArgumentsFor, Error, FromScript, Result};

/// A script whose top level has run, with its state: a key into one [`Store`].
///
/// ```
/// use lozenge::{Engine, Grants, Store};
///
/// let engine = Engine::new();
/// let script = engine.compile("count.loz", "
///     pub let mut total = 0;
///     pub fn add(amount: Int) -> Int { total += amount; total }
/// ")?;
/// let mut store = Store::new(&engine);
/// let counter = store.instantiate(&script, Grants::new())?;
///
/// assert_eq!(counter.call::<i64>(&mut store, "add", (2,))?, 2);
/// let add = counter.function::<(i64,), i64>(&store, "add")?;
/// assert_eq!(add.call(&mut store, (3,))?, 5);
/// assert_eq!(counter.get::<i64>(&mut store, "total")?, 5);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instance {
    pub(super) store: StoreId,
    pub(super) id: InstanceId,
}

impl Instance {
    /// What the machine tells a host function that this instance calls.
    pub(crate) fn label(self) -> Label {
        [self.store.0, self.id.data().as_ffi()]
    }

    pub(crate) fn labelled([store, id]: Label) -> Instance {
        Instance { store: StoreId(store), id: KeyData::from_ffi(id).into() }
    }

    /// Calls a `pub fn` with a tuple of arguments. A `&R` or a `&mut R` is lent for the call.
    ///
    /// No script code runs if the types do not fit (`type`), if the arguments are less separate than
    /// the function assumes (`overlap`), or if a loan could outlive the call (`escape`).
    pub fn call<Ret: FromScript>(
        self,
        store: &mut Store,
        name: &str,
        arguments: impl Arguments,
    ) -> Result<Ret> {
        store.call(self.find(store, name, signature::<_, Ret>(&arguments))?, arguments)
    }

    /// As [`Instance::call`], but the script may call async functions, and a long computation lets
    /// the executor's other tasks run. The future is `Send` if the arguments are. Dropping it
    /// cancels the call, and leaves the store usable.
    pub async fn call_async<Ret: FromScript>(
        self,
        store: &mut Store,
        name: &str,
        arguments: impl Arguments,
    ) -> Result<Ret> {
        let callee = self.find(store, name, signature::<_, Ret>(&arguments))?;
        store.call_async(callee, arguments).await
    }

    #[inline]
    pub(super) fn find(self, store: &Store, name: &str, rust: RustSignature) -> Result<Callee> {
        let key = store.current(self)?;
        Ok(Callee::Item(key, store.roots.scripts[key].find(name, rust)?))
    }

    /// Looks a `pub fn` up and checks its types once, for calls that cost as little as they can.
    pub fn function<Args: Arguments, Ret: FromScript>(
        self,
        store: &Store,
        name: &str,
    ) -> Result<Function<Args, Ret>> {
        let key = store.current(self)?;
        let id = store.roots.scripts[key].find(name, RustSignature::of::<Args, Ret>())?;
        Ok(Function { instance: self, key, id, name: name.into(), signature: PhantomData })
    }

    /// As [`Instance::function`], or `None` if the script has no `pub fn` of that name.
    pub fn optional_function<Args: Arguments, Ret: FromScript>(
        self,
        store: &Store,
        name: &str,
    ) -> Result<Option<Function<Args, Ret>>> {
        store.script(self)?.has_function(name).then(|| self.function(store, name)).transpose()
    }

    /// The value of a `pub let`.
    pub fn get<T: FromScript>(self, store: &mut Store, name: &str) -> Result<T> {
        let key = store.current(self)?;
        let var = store.roots.scripts[key].find_global(name, &T::TYPE)?;
        store.as_call(|store| store.read_global(key, var))
    }

    /// Calls `main`, if the script has one. If that returns an `Err`, this fails with `error`. If it
    /// takes a `Task`, each pause returns at once, and the limits count for the whole run.
    pub fn run_main(self, store: &mut Store) -> Result<()> {
        match store.script(self)?.declared("main") {
            Some(_) => self.run(store, "main"),
            None => Ok(()),
        }
    }

    #[doc(hidden)]
    #[deprecated = "use `tooling::run_test`"]
    pub fn run_function(self, store: &mut Store, name: &str) -> Result<()> {
        self.run(store, name)
    }

    /// As [`Instance::run_main`], for any function of that form, public or not.
    pub(crate) fn run(self, store: &mut Store, name: &str) -> Result<()> {
        let (key, script) = (store.current(self)?, store.script(self)?.clone());
        let id = script.declared(name).ok_or_else(|| script.missing(name))?;
        let (function, types) = (&script.interface().functions[id], script.interface().types());
        let refuse = |code, message| {
            script.refuse(lang::Diagnostic::error(code, function.name_span, message))
        };
        let is_task = matches!(&*function.parameters, [only] if types.is_task(only.ty));
        if !function.parameters.is_empty() && !is_task || function.is_generic {
            let error = refuse(
                Code::Type,
                format!(
                    "`{name}` is run without arguments, so it can have no parameters but a `Task`"
                ),
            );
            return Err(error
                .with_help("ask for what it needs at the top level, as in `needs name: Type;`"));
        }
        store.as_call(|store| {
            let callee = Callee::Item(key, id);
            let outcome = match is_task {
                true => store.run_through_pauses(callee),
                false => store.convert_and_run::<()>(callee, &mut ().pack(), Mode::Blocking),
            };
            let word = returned(outcome?)?;
            let heap = store.heap_mut();
            let mut message = String::new();
            let verdict = match &types[function.result] {
                TyKind::Adt(AdtId::RESULT, sides) if let Err(error) = heap.result(word) => {
                    let shown = match types.is_data(sides[1]) {
                        true => heap.display(&mut message, error, &describe(types, sides[1], &[])),
                        false => heap.write(&mut message, "an `Err`"),
                    };
                    let message = format!("`{name}` failed: {message}");
                    let failed = lang::Diagnostic::error(Code::Error, function.name_span, message);
                    let sources = script.interface().sources.clone();
                    let failed = crate::Diagnostic::of_returned_error(failed, sources, heap, word);
                    shown.map_err(Error::from).and(Err(vec![failed].into()))
                }
                _ => Ok(()),
            };
            heap.release(word);
            verdict
        })
    }
}

fn signature<Args: Arguments, Ret: FromScript>(_: &Args) -> RustSignature {
    RustSignature::of::<Args, Ret>()
}

impl Store {
    /// The variable's type is known to fit.
    pub(super) fn read_global<T: FromScript>(
        &self,
        instance: InstanceKey,
        var: VarId,
    ) -> Result<T> {
        let interface = self.roots.scripts[instance].interface();
        let expected =
            T::TYPE.is_open().then(|| describe(interface.types(), interface.globals[&var].ty, &[]));
        let word = self.machine.global(instance, var).unwrap_or(Word::UNIT);
        self.read(word, expected.as_ref())
            .map_err(|error| error.converting("the value", Code::Host))
    }
}

/// A `pub fn` whose types have been checked; [`Instance`] has an example. After a reload it finds
/// and checks the new function on each call, until it is looked up again.
///
/// In a field, a loan is named with any lifetime: `Function<(&'static mut World, f64)>`.
pub struct Function<Args, Ret = ()> {
    instance: Instance,
    key: InstanceKey,
    id: FnId,
    name: Arc<str>,
    signature: PhantomData<fn(Args) -> Ret>,
}

impl<Args: Arguments, Ret: FromScript> Function<Args, Ret> {
    /// Runs the function, after the same checks of its arguments as [`Instance::call`].
    #[inline]
    pub fn call<Marker>(
        &self,
        store: &mut Store,
        arguments: impl ArgumentsFor<Args, Marker>,
    ) -> Result<Ret> {
        arguments.admit()?;
        store.call(self.callee(store)?, arguments)
    }

    /// As [`Function::call`], in the way of [`Instance::call_async`].
    pub async fn call_async<Marker>(
        &self,
        store: &mut Store,
        arguments: impl ArgumentsFor<Args, Marker>,
    ) -> Result<Ret> {
        arguments.admit()?;
        let callee = self.callee(store)?;
        store.call_async(callee, arguments).await
    }

    #[inline(always)]
    pub(super) fn callee(&self, store: &Store) -> Result<Callee> {
        let (mut key, mut id) = (self.key, self.id);
        if store.roots.store != self.instance.store
            || store.instances.get(self.instance.id) != Some(&key)
        {
            (key, id) = self.find_again(store)?;
        }
        Ok(Callee::Item(key, id))
    }

    #[cold]
    #[inline(never)]
    fn find_again(&self, store: &Store) -> Result<(InstanceKey, FnId)> {
        let key = store.current(self.instance)?;
        Ok((key, store.roots.scripts[key].find(&self.name, RustSignature::of::<Args, Ret>())?))
    }
}

impl<Args, Ret> Clone for Function<Args, Ret> {
    fn clone(&self) -> Self {
        Function { name: self.name.clone(), ..*self }
    }
}

impl<Args, Ret> fmt::Debug for Function<Args, Ret> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Function").field(&self.name).finish()
    }
}
