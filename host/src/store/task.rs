//! A call that pauses, as the host holds it, and the ways to start one.

use std::fmt;
use std::marker::PhantomData;

use super::Store;
use super::step::Claim;
use crate::convert::types::Kind;
use crate::script::RustSignature;
use crate::{
    Arguments, ArgumentsFor, Error, FromScript, Function, Handler, Instance, IntoScript, Result,
    Type, Writer, Written,
};

/// How far one step of a [`Task`] got.
#[derive(Debug)]
#[must_use = "dropping a paused task cancels it"]
pub enum Step<P, R = ()> {
    /// The script called `task.pause` with this value.
    Paused(Task<P, R>, P),
    /// The function returned this result.
    Done(R),
}

/// A script's call that has paused with a `P`, and will end with an `R`.
///
/// Its function takes a `Task<P>` first, which the store supplies. The store serves other calls
/// between its steps. Dropping it cancels it, and the store frees it at the end of its next call.
///
/// ```
/// use lozenge::{Engine, Grants, Step, Store};
///
/// let engine = Engine::new();
/// let script = engine.compile("launch.loz", r#"
///     pub fn count_down(task: Task<Int>, from: Int) -> String {
///         for n in 0..from { task.pause(from - n); }
///         "lift-off"
///     }
/// "#)?;
/// let mut store = Store::new(&engine);
/// let plugin = store.instantiate(&script, Grants::new())?;
///
/// let mut counted = Vec::new();
/// let mut step = plugin.start::<i64, String>(&mut store, "count_down", (3,))?;
/// while let Step::Paused(task, n) = step {
///     counted.push(n);
///     step = task.resume(&mut store, ())?;
/// }
/// assert_eq!(counted, [3, 2, 1]);
/// # Ok::<(), lozenge::Error>(())
/// ```
///
/// In the arguments of a [`Function`], a [`Handler`] or an entry point, `Task<P>` stands for that first
/// parameter: `Handler<(Task<f64>, &'static mut World)>`.
pub struct Task<P, R = ()> {
    claim: Box<Claim>,
    signature: PhantomData<fn() -> (P, R)>,
}

impl<P: FromScript, R: FromScript> Task<P, R> {
    /// Runs the task until it pauses again or ends, within the limits of one call.
    ///
    /// `loans` has a `&T` or a `&mut T` for each one that the task was started with, in their order,
    /// and nothing else. They need not be the same objects, and get the checks of any call. After an
    /// error the task is gone.
    #[inline]
    pub fn resume(self, store: &mut Store, loans: impl Arguments) -> Result<Step<P, R>> {
        store.resume(self.claim, loans)
    }

    /// As [`Task::resume`], in the way of [`Instance::call_async`]. Dropping the future cancels the task.
    pub async fn resume_async(
        self,
        store: &mut Store,
        loans: impl Arguments,
    ) -> Result<Step<P, R>> {
        store.resume_async(self.claim, loans).await
    }
}

impl<P, R> Task<P, R> {
    pub(super) fn new(claim: Box<Claim>) -> Task<P, R> {
        Task { claim, signature: PhantomData }
    }

    /// Frees the task at once, with all that only it holds. No script code runs.
    pub fn cancel(self, store: &mut Store) {
        drop(self);
        _ = store.attempt(|store| {
            store.heap_mut().catch_up(None);
            store.free_dropped_tasks();
            Ok(())
        });
    }

    /// The instance whose function it runs. There is none for a line of a session.
    pub fn instance(&self) -> Option<Instance> {
        self.claim.instance
    }

    /// Whether resuming it would fail with `stale`, because its store is gone, or an instance that it
    /// has paused in was removed or reloaded.
    pub fn is_stale(&self) -> bool {
        self.claim.is_stale()
    }
}

impl<P, R> fmt::Debug for Task<P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("is_stale", &self.is_stale()).finish_non_exhaustive()
    }
}

/// This only names the type, for signatures. No such value can be converted.
impl<P: FromScript> IntoScript for Task<P> {
    const TYPE: Type = Type(Kind::Task(&P::TYPE));

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        let error = Error::host("only the store can give a script a `Task`");
        Err(error.with_help("call `start`, with the arguments that follow the `Task`"))
    }
}

/// The arguments of a function that can be started: a tuple whose first element is a [`Task`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` are not the arguments of a function that can pause",
    note = "the first of them must be a `lozenge::Task<P>`"
)]
pub trait TaskArguments: Arguments {
    /// What it pauses with.
    type Pause: FromScript;
    /// The arguments that the host passes.
    type Rest;
}

macro_rules! task_arguments {
    // A tuple of arguments has at most ten elements, with the task.
    ($($T:ident)*) => {
        impl<P: FromScript, $($T: IntoScript),*> TaskArguments for (Task<P>, $($T,)*) {
            type Pause = P;
            type Rest = ($($T,)*);
        }
        task_arguments!(@shorter $($T)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($T:ident)*) => { task_arguments!($($T)*); };
}

task_arguments!(T0 T1 T2 T3 T4 T5 T6 T7 T8);

impl Instance {
    /// Calls a `pub fn` that takes a `Task<P>` and then these arguments, and runs it until it first
    /// pauses or ends. The checks are those of [`Instance::call`]. [`Task`] has an example.
    pub fn start<P: FromScript, R: FromScript>(
        self,
        store: &mut Store,
        name: &str,
        arguments: impl Arguments,
    ) -> Result<Step<P, R>> {
        store.start(self.find(store, name, signature::<P, R, _>(&arguments))?, arguments)
    }

    /// As [`Instance::start`], in the way of [`Instance::call_async`].
    pub async fn start_async<P: FromScript, R: FromScript>(
        self,
        store: &mut Store,
        name: &str,
        arguments: impl Arguments,
    ) -> Result<Step<P, R>> {
        let callee = self.find(store, name, signature::<P, R, _>(&arguments))?;
        store.start_async(callee, arguments).await
    }
}

fn signature<P: FromScript, R: FromScript, A: Arguments>(_: &A) -> RustSignature {
    RustSignature::new(A::types_after::<Task<P>>(), R::TYPE)
}

macro_rules! start {
    ($($Callable:ident)*) => {$(
        impl<Args: TaskArguments, Ret: FromScript> $Callable<Args, Ret> {
            /// As [`Instance::start`], with the arguments that follow the [`Task`].
            pub fn start<Marker>(
                &self,
                store: &mut Store,
                arguments: impl ArgumentsFor<Args::Rest, Marker>,
            ) -> Result<Step<Args::Pause, Ret>> {
                arguments.admit()?;
                let callee = self.callee(store)?;
                store.start(callee, arguments)
            }

            /// As [`Instance::start_async`], with the arguments that follow the [`Task`].
            pub async fn start_async<Marker>(
                &self,
                store: &mut Store,
                arguments: impl ArgumentsFor<Args::Rest, Marker>,
            ) -> Result<Step<Args::Pause, Ret>> {
                arguments.admit()?;
                let callee = self.callee(store)?;
                store.start_async(callee, arguments).await
            }
        }
    )*};
}

start!(Function Handler);
