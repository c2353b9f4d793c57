//! Makes a native function of a blocking Rust function, for each number of parameters.
//!
//! All the steps of [`super::invoke`] are inlined into that native function, where the types of the
//! parameters are constants. So a call of `|a: i64, b: i64| a + b` is little more than the addition.

use std::sync::Arc;

use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Call, Environment, Fault, Native, NoReentry, Operands, State, Word};

use super::convention::Parameters;
use super::function::{Binding, Body};
use super::invoke::{invoke, out_of_line, whole_resources};
use super::parameter::Parameter;
use crate::convert::types::Sought;
use crate::{Crosses, Error, IntoScript, Type};

/// A function or a closure that scripts can call: it takes up to ten [`Parameter`]s, and its result
/// is [`IntoScript`] or [`Remote`](crate::Remote). A closure must have the types of its parameters written.
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "scripts cannot call this function",
    note = "it must be `Fn + Send + Sync + 'static`, with `lozenge::Parameter`s and an owned \
            `lozenge::IntoScript` result; an `async fn` is added by `async_function`"
)]
pub trait HostFn<Marker>: Send + Sync + 'static {
    #[doc(hidden)]
    fn into_body(self) -> Body;
}

/// Whether the Rust type is enough to know if a value of it is a heap key or a scalar.
const fn is_plain(ty: &Type) -> bool {
    !ty.is_open() && !Type::any_holds(&[*ty], Sought::Scoped)
}

macro_rules! host_fn {
    ($($P:ident $M:ident $index:tt)*) => {
        impl<$($P: Parameter<$M>, $M),*> Parameters<{ count!($($index)*) }> for fn($($P, $M),*) {
            const TYPES: &'static [Type; count!($($index)*)] = &[$($P::TYPE),*];
        }

        impl<F, R, RM, $($P, $M),*> HostFn<fn($($P, $M),*) -> (R, RM)> for F
        where
            F: Fn($($P),*) -> R + for<'a> Fn($($P::Item<'a>),*) -> R + Send + Sync + 'static,
            R: Crosses<RM, Wrapper: IntoScript> + 'static,
            $($P: Parameter<$M> + 'static, $M: 'static,)*
        {
            fn into_body(self) -> Body {
                const N: usize = count!($($index)*);

                /// Calls the function through the second of its two `Fn` bounds. The first is there
                /// only so that the compiler can infer the types of the parameters.
                #[inline(always)]
                fn apply<R, $($P),*>(function: &impl Fn($($P),*) -> R, _items: ($($P,)*)) -> R {
                    function($(_items.$index),*)
                }

                #[inline(always)]
                fn run<const PARTS: bool, F, R, RM, $($P: Parameter<$M>, $M),*>(
                    function: &F,
                    binding: &Binding,
                    call: &mut Call<'_>,
                    _keys: Option<[ResourceKey; N]>,
                ) -> Result<Word, Fault>
                where
                    F: for<'a> Fn($($P::Item<'a>),*) -> R,
                    R: Crosses<RM, Wrapper: IntoScript>,
                {
                    invoke::<fn($($P, $M),*), N, PARTS>(call, binding, #[inline(always)] |invocation| {
                        let _storage = &mut ($(invocation.prepare::<$P, $M>($index).map_err(Error::into_fault)?,)*);
                        $(invocation.check_out($index, _keys.map(|keys| keys[$index])).map_err(Error::into_fault)?;)*
                        let result = invocation.with_sources(#[inline(always)] |mut _sources| {
                            let items = ($($P::item(&mut _storage.$index, _sources.next($index)?)?,)*);
                            Ok(apply::<R, $($P::Item<'_>),*>(function, items).wrap())
                        });
                        result.and_then(|result| invocation.convert_result(result)).map_err(Error::into_fault)
                    })
                }

                #[inline(always)]
                fn run_direct<const PARTS: bool, F, R, RM, $($P: Parameter<$M>, $M),*>(
                    function: &F,
                    binding: &Binding,
                    state: &mut State,
                    env: &Environment<'_>,
                    _operands: Operands<'_>,
                    keys: Option<[ResourceKey; N]>,
                ) -> Result<u64, Fault>
                where
                    F: for<'a> Fn($($P::Item<'a>),*) -> R,
                    R: Crosses<RM, Wrapper: IntoScript>,
                {
                    let args = &mut [$(_operands.get($index, const { $P::TYPE.is_boxed() })),*];
                    let call = &mut Call { state, args, types: &[], env, vm: &mut NoReentry };
                    run::<PARTS, F, R, RM, $($P, $M),*>(function, binding, call, keys).map(Word::bits)
                }

                let function = Arc::new(self);
                let bind = move |binding: Binding| -> Native {
                    let function = function.clone();
                    if const { !<fn($($P, $M),*)>::CONVENTION.can_be_direct || !is_plain(&<R::Wrapper>::TYPE) } {
                        return Native::new(move |call| {
                            let (function, binding) = (&function, &binding);
                            let keys = whole_resources::<fn($($P, $M),*), N>(call.heap(), call.args);
                            if const { <fn($($P, $M),*)>::CONVENTION.borrows_resource } && keys.is_none() {
                                return out_of_line(move || run::<true, F, R, RM, $($P, $M),*>(function, binding, call, None));
                            }
                            run::<false, F, R, RM, $($P, $M),*>(function, binding, call, keys)
                        });
                    }
                    Native::direct(<R::Wrapper>::TYPE.is_boxed(), move |state, env, operands| {
                        let (function, binding) = (&function, &binding);
                        let args = &[$(operands.get($index, const { $P::TYPE.is_boxed() })),*];
                        let keys = whole_resources::<fn($($P, $M),*), N>(&state.heap, args);
                        if const { <fn($($P, $M),*)>::CONVENTION.borrows_resource } && keys.is_none() {
                            return out_of_line(move || run_direct::<true, F, R, RM, $($P, $M),*>(function, binding, state, env, operands, None));
                        }
                        run_direct::<false, F, R, RM, $($P, $M),*>(function, binding, state, env, operands, keys)
                    })
                };
                Body { parameters: &const { [$($P::TYPE),*] }, result: <R::Wrapper>::TYPE, is_async: false, bind: Arc::new(bind) }
            }
        }
    };
}

for_each_arity!(host_fn);
