//! Runs a call as a future, on any executor.
//!
//! Invariant: the future owns nothing of the store's. The resources that an async function borrows
//! wait in the store, so dropping or forgetting the future loses none of them.

use std::any::Any;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use lozenge_lang::internal::contain;
use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::LoanId;
use lozenge_lang::store::{Environment, Word};
use lozenge_lang::vm::{Mode, Outcome};

use super::Store;
use super::alarm::Alarm;
use super::call::Callee;
use crate::arguments::PackedArgs;
use crate::declare::checkout::{Checkout, TableAccess};
use crate::declare::invoke::within_limit;
use crate::declare::part::checkout::follow;
use crate::declare::suspend::{Suspension, Wanted};
use crate::error::{GuardedDrop, guarded};
use crate::loan::{Borrow, Loans};
use crate::{Arguments, Error, FromScript, Result};

/// A call that has begun. It is finished when this is dropped, even half way.
pub(super) struct Running<'a>(pub(super) &'a mut Store);

impl<'a> Running<'a> {
    pub(super) fn begin(store: &'a mut Store) -> Running<'a> {
        store.begin();
        Running(store)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.tidy(Store::finish_and_shrink);
    }
}

impl Store {
    pub(super) async fn call_async<A: Arguments, R: FromScript>(
        &mut self,
        callee: Callee,
        arguments: A,
    ) -> Result<R> {
        self.ensure_intact()?;
        let mut packed = arguments.pack();
        let call = async {
            let running = Running::begin(self);
            let outcome = running.0.convert_and_run::<A>(callee, &mut packed, Mode::Async)?;
            let outcome = running.0.drive(&mut packed, outcome).await;
            running.0.read_result(callee, outcome)
        };
        let result = contain_async(call).await;
        self.note_damage(result)
    }

    /// Resumes the call each time that it pauses, until it ends.
    pub(super) async fn drive(
        &mut self,
        packed: &mut impl PackedArgs,
        mut outcome: Outcome,
    ) -> Outcome {
        loop {
            match outcome {
                Outcome::Returned(_) | Outcome::Failed(_) => return outcome,
                Outcome::Suspended(pending) => {
                    let answer = self.wait(packed, pending).await.map_err(Error::into_fault);
                    self.machine.answer(self.machine.suspended_strand(), answer);
                }
                Outcome::Yielded => {
                    yield_now().await;
                    if let Err(fault) = self.heap().meter.poll() {
                        return self.machine.interrupt(fault);
                    }
                }
            }
            let loans = Loans { borrows: packed.lend(), outer: None };
            let env = Environment { loans: Some(&loans), ..self.roots.environment() };
            outcome = self.machine.proceed(&env).expect("the call has what it waited for");
        }
    }

    /// Runs an async host function to its end, or until the call's time is up.
    async fn wait(
        &mut self,
        packed: &mut impl PackedArgs,
        pending: Box<dyn Any + Send>,
    ) -> Result<Word> {
        let unknown =
            |_| Error::host("the script was suspended by something other than an async function");
        let mut suspension = *pending.downcast::<Suspension>().map_err(unknown)?;
        let Suspension { name, job, wanted, paths, .. } = &mut suspension;
        let (meter, waker) =
            (self.heap().meter.fork(), self.waker.get_or_init(Default::default).clone());
        let mut alarm = Alarm::new(meter.deadline());
        let finished = async {
            let mut future = {
                let roots = self.borrow(packed, wanted)?;
                let borrows = guarded(name, || find_parts(roots, wanted, paths))??;
                GuardedDrop::new(guarded(name, || job.make_future(borrows))??)
            };
            poll_fn(move |context| {
                // The wakers are registered before the flag and the clock are read, so no wake-up
                // is missed.
                waker.set(context.waker());
                alarm.set(context.waker());
                meter.poll()?;
                guarded(name, || future.as_mut().poll(context))?.map(Ok::<_, Error>)
            })
            .await
        };
        let finished = finished.await;
        let grew = self.check_in_awaited();
        let heap = &mut self.machine.state.heap;
        if grew {
            within_limit(heap)?;
        }
        guarded(&suspension.name, || suspension.convert_result(heap, finished?))?
    }

    /// Borrows each resource that an async function takes, from the store or from the call's loans.
    fn borrow<'a>(
        &'a mut self,
        packed: &'a mut impl PackedArgs,
        wanted: &[Option<Wanted>],
    ) -> Result<Vec<Option<Borrow<'a>>>> {
        // A second view of one resource copies the first, and has no checkout of its own.
        let earlier_view = |index: usize| {
            let view = |it: &Option<Wanted>| it.filter(|it| !it.exclusive).map(|it| it.key);
            let key = view(&wanted[index])?;
            wanted[..index].iter().position(|earlier| view(earlier) == Some(key))
        };
        let resources = &mut self.machine.state.heap.resources;
        for (index, &resource) in wanted.iter().enumerate() {
            if let Some(resource @ Wanted { key, ty, exclusive, .. }) = resource
                && earlier_view(index).is_none()
            {
                let checkout = Checkout::begin(resources, key, ty.name, exclusive, false)?;
                self.awaited.push((resource, checkout));
            }
        }

        // A guard could not be held across an `await` in a future that is `Send`. So the function
        // gets the host's borrows themselves, each at most once.
        let mut lent: Vec<_> = packed.lend().into_iter().flatten().collect();
        let mut take_loan = |loan: LoanId, exclusive: bool| {
            let position = lent.iter().position(|it| loan == LoanId::Local(it.key))?;
            let borrow = lent.swap_remove(position).borrow.into_inner();
            Some(if exclusive { borrow } else { Borrow::View(borrow.into_view()) })
        };

        let mut checkouts = self.awaited.iter_mut();
        let mut borrows: Vec<Option<Borrow<'a>>> = Vec::with_capacity(wanted.len());
        for (index, resource) in wanted.iter().enumerate() {
            let borrow = if let Some(earlier) = earlier_view(index) {
                borrows[earlier].as_ref().and_then(Borrow::copy_view)
            } else if let Some(Wanted { ty, exclusive, .. }) = *resource
                && let Some((_, checkout)) = checkouts.next()
            {
                let loan = |loan| take_loan(loan, exclusive);
                Some(checkout.borrow(ty.name, exclusive, &mut TableAccess::Unavailable, loan)?)
            } else {
                None
            };
            borrows.push(borrow);
        }
        Ok(borrows)
    }

    /// Puts back the resources that an async function borrowed, and tells whether any has grown.
    pub(super) fn check_in_awaited(&mut self) -> bool {
        let mut grew = false;
        drop(self.waker.get().and_then(|waker| waker.take()));
        for (wanted, checkout) in self.awaited.drain(..) {
            grew |= checkout.end(&mut self.machine.state.heap.resources, wanted.weigh);
        }
        grew
    }
}

/// Replaces the borrow of each part's root by that of the part.
fn find_parts<'a>(
    roots: Vec<Option<Borrow<'a>>>,
    wanted: &[Option<Wanted>],
    paths: &'a [Option<Arc<Path>>],
) -> Result<Vec<Option<Borrow<'a>>>> {
    let each = roots.into_iter().zip(wanted).zip(paths).map(|argument| match argument {
        ((Some(root), Some(wanted)), Some(path)) => follow(path, root, wanted.ty.name).map(Some),
        ((whole, _), _) => Ok(whole),
    });
    each.collect()
}

/// As [`contain`], for each step of a future.
pub(super) async fn contain_async<R>(work: impl Future<Output = Result<R>>) -> Result<R> {
    let mut work = pin!(work);
    poll_fn(|context| contain(|| work.as_mut().poll(context))?).await
}

/// Gives the executor's other tasks a turn.
async fn yield_now() {
    let mut yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
