//! Calls an `async` host function for a script.
//!
//! The native function only copies the arguments and suspends the script. The future is made and
//! polled by the call's own future, which has the store and the loans to borrow resources from.

use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;

use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{self, Call, Fault, Heap, Native, Word};

use super::convention::{Convention, Parameters};
use super::function::{Binding, Body};
use super::invoke::{Invocation, borrowed_resource, invoke, write_result};
use super::parameter::{Parameter, Source};
use crate::convert::Site;
use crate::convert::types::HostType;
use crate::loan::Borrow;
use crate::{Crosses, Error, IntoScript, Result, Type};

/// An `async fn` that scripts can call: it takes up to ten [`Parameter`]s, but no callback and no
/// context, its future is `Send`, and its result is [`IntoScript`].
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "scripts cannot call this async function",
    note = "it must take `lozenge::Parameter`s, and its future must be `Send` and give an owned \
            `lozenge::IntoScript` result"
)]
pub trait AsyncHostFn<Marker>: Send + Sync + 'static {
    #[doc(hidden)]
    fn into_body(self) -> Body;
}

/// Names the future that a function returns for each lifetime of its arguments, which a `Fn` bound
/// cannot do.
pub trait AsyncCall<'a, Items> {
    type Output;
    type Future: Future<Output = Self::Output> + Send + 'a;

    fn call_with(&self, items: Items) -> Self::Future;
}

/// Converts what an async function gave, given the site, the expected type and the function's name.
pub(crate) type Finish =
    Box<dyn FnOnce(&mut Heap, &Site<'_>, Option<&store::Type>, &str) -> Result<Word> + Send>;

pub(crate) type Waiting<'a> = Pin<Box<dyn Future<Output = Finish> + Send + 'a>>;

/// A function with the arguments that were copied for it.
pub(crate) trait Job: Send {
    /// There is one borrow for each parameter, `None` for those that are no borrowed resource.
    fn make_future<'a>(&'a mut self, borrows: Vec<Option<Borrow<'a>>>) -> Result<Waiting<'a>>;
}

/// A resource that a parameter borrows. For a part, that is its root.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) key: ResourceKey,
    pub(crate) ty: &'static HostType,
    pub(crate) exclusive: bool,
    pub(crate) weigh: Option<fn(&dyn Any) -> Option<usize>>,
}

/// What a suspended script is waiting for.
pub(crate) struct Suspension {
    pub(crate) name: String,
    pub(crate) job: Box<dyn Job>,
    pub(crate) wanted: Vec<Option<Wanted>>,
    /// For each argument that is a part, its path.
    pub(crate) paths: Vec<Option<Arc<Path>>>,
    made_from: Vec<ResourceKey>,
    expected: Option<store::Type>,
}

impl Suspension {
    /// The owned result for the script to go on with.
    pub(crate) fn convert_result(&self, heap: &mut Heap, finish: Finish) -> Result<Word> {
        let site = Site { made_from: &self.made_from, ..Site::default() };
        finish(heap, &site, self.expected.as_ref(), &self.name)
    }
}

/// The parameters `S` of an async function.
struct Async<S>(S);

impl<S: Parameters<N>, const N: usize> Parameters<N> for Async<S> {
    const TYPES: &'static [Type; N] = S::TYPES;
    const CONVENTION: Convention = Convention::ASYNC;
}

fn can_wait(call: &Call<'_>, name: &str) -> Result<()> {
    if call.vm.can_suspend() {
        return Ok(());
    }
    let error = Error::host(format!("`{name}` is async, and the script cannot wait here"));
    Err(error.with_help("the host must use `call_async`, and no callback of the host can wait"))
}

fn suspend<S: Parameters<N>, const N: usize>(
    invocation: &Invocation<'_, '_, S, N, false>,
    name: &str,
    result: &Type,
    job: Box<dyn Job>,
) -> Result<Fault> {
    let heap = invocation.call.heap();
    let path = |index| heap.part(invocation.word(index)).map(|part| &part.path);
    let wanted = S::TYPES.iter().enumerate().map(|(index, parameter)| {
        let (ty, exclusive) =
            borrowed_resource(parameter).filter(|_| !invocation.is_absent(index))?;
        let key = heap.root_resource(invocation.word(index)).unwrap_or_default();
        let (exclusive, weigh) = match path(index) {
            Some(path) => (exclusive || path.route.is_exclusive, path.route.weigh_root),
            None => (exclusive, ty.weigh),
        };
        Some(Wanted { key, ty, exclusive, weigh })
    });
    Ok(Fault::suspend(Box::new(Suspension {
        name: name.into(),
        job,
        wanted: wanted.collect(),
        paths: (0..N).map(|index| path(index).cloned()).collect(),
        made_from: invocation.made_from().into_vec(),
        expected: result
            .is_open()
            .then(|| invocation.instantiate(|binding| &binding.result))
            .transpose()?,
    })))
}

fn waiting<'a, R: Crosses<RM, Wrapper: IntoScript> + Send + 'static, RM>(
    future: impl Future<Output = R> + Send + 'a,
) -> Waiting<'a> {
    Box::pin(async move {
        let result = future.await;
        Box::new(|heap: &mut Heap, site: &Site<'_>, expected: Option<&store::Type>, name: &str| {
            write_result(heap, site, expected, result.wrap(), name)
        }) as Finish
    })
}

struct Prepared<F, Storage, Marker> {
    function: Arc<F>,
    storage: Storage,
    marker: std::marker::PhantomData<Marker>,
}

macro_rules! async_host_fn {
    ($($P:ident $M:ident $index:tt)*) => {
        impl<'a, F, Fut, $($P),*> AsyncCall<'a, ($($P,)*)> for F
        where
            F: Fn($($P),*) -> Fut,
            Fut: Future + Send + 'a,
        {
            type Output = Fut::Output;
            type Future = Fut;

            fn call_with(&self, _items: ($($P,)*)) -> Fut {
                self($(_items.$index),*)
            }
        }

        impl<F, R, RM, $($P, $M),*> Job for Prepared<F, ($($P::Storage,)*), fn($($P, $M),*) -> (R, RM)>
        where
            F: for<'a> AsyncCall<'a, ($($P::Item<'a>,)*), Output = R> + Send + Sync,
            R: Crosses<RM, Wrapper: IntoScript> + Send + 'static,
            $($P: Parameter<$M, Storage: Send>,)*
        {
            fn make_future<'a>(&'a mut self, mut _borrows: Vec<Option<Borrow<'a>>>) -> Result<Waiting<'a>> {
                let items = ($({
                    let source = Source { borrow: _borrows[$index].take(), ..Source::default() };
                    $P::item(&mut self.storage.$index, source)?
                },)*);
                Ok(waiting::<R, RM>(<F as AsyncCall<'a, _>>::call_with(&self.function, items)))
            }
        }

        impl<F, Fut, R, RM: 'static, $($P, $M),*> AsyncHostFn<(Fut, fn($($P, $M),*) -> (R, RM))> for F
        where
            F: Fn($($P),*) -> Fut + Send + Sync + 'static,
            F: for<'a> AsyncCall<'a, ($($P::Item<'a>,)*), Output = R>,
            Fut: Future<Output = R>,
            R: Crosses<RM, Wrapper: IntoScript> + Send + 'static,
            $($P: Parameter<$M, Storage: Send> + 'static, $M: 'static,)*
        {
            fn into_body(self) -> Body {
                let function = Arc::new(self);
                let types = &const { [$($P::TYPE),*] };
                let bind = move |binding: Binding| -> Native {
                    let function = function.clone();
                    Native::new(move |call| {
                        can_wait(call, &binding.name).map_err(Error::into_fault)?;
                        invoke::<Async<fn($($P, $M),*)>, { count!($($index)*) }, false>(call, &binding, |invocation| {
                            let job = Prepared::<F, _, fn($($P, $M),*) -> (R, RM)> {
                                function: function.clone(),
                                storage: ($(invocation.prepare::<$P, $M>($index).map_err(Error::into_fault)?,)*),
                                marker: std::marker::PhantomData,
                            };
                            Err(suspend(invocation, &binding.name, &<R::Wrapper>::TYPE, Box::new(job)).unwrap_or_else(Error::into_fault))
                        })
                    })
                };
                Body { parameters: types, result: <R::Wrapper>::TYPE, is_async: true, bind: Arc::new(bind) }
            }
        }
    };
}

for_each_arity!(async_host_fn);
