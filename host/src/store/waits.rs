//! Drives an async call: runs the script, and polls the async functions that it waits for.
//!
//! Each wait is a future that is handed what its function borrows, and gives that back with the
//! result. Meanwhile other branches of a `par` may run with what is left. No guard could be held
//! across an `await` in a future that is `Send`, so the borrows themselves change hands.
//!
//! Invariant: a stored resource that a wait has checked out lies in the store's [`Awaited`], so
//! dropping or forgetting the call's future loses none.

use std::any::Any;
use std::future::poll_fn;
use std::pin::Pin;
use std::slice::IterMut;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll};

use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::{LoanId, Object, ResourceKey, Resources, SharedLoan};
use lozenge_lang::store::{Environment, Fault, Word};
use lozenge_lang::vm::{Machine, Outcome, StrandId};

use super::Store;
use super::alarm::{Alarm, WakerSlot};
use super::roots::Roots;
use crate::arguments::PackedArgs;
use crate::declare::checkout::{Checkout, TableAccess};
use crate::declare::invoke::within_limit;
use crate::declare::part::checkout::follow;
use crate::declare::suspend::{Finish, Suspension, Wanted};
use crate::error::{GuardedDrop, guarded};
use crate::loan::{Borrow, LentBorrow, Loans, SortedLoans};
use crate::{Error, Result};

/// The resources that one async function has borrowed.
pub(super) type Awaited = Vec<(Wanted, Checkout)>;

/// A loan in a form that a wait can take along.
enum Portable<'a> {
    View(&'a (dyn Any + Sync)),
    Exclusive(&'a mut (dyn Any + Send)),
    /// An exclusive borrow of a `sync` type, which is a view while it has clones.
    #[expect(clippy::redundant_allocation, reason = "a `&mut` cannot be cloned")]
    Shareable(Arc<&'a mut (dyn Any + Send + Sync)>),
}

type PortableLoans<'a> = Vec<(ResourceKey, Portable<'a>)>;

/// All that one async function has been handed.
struct Wait<'a, P> {
    strand: StrandId,
    suspension: Box<Suspension>,
    awaited: &'a mut Awaited,
    portable: PortableLoans<'a>,
    /// All the other loans. While a wait has them, no script code runs.
    others: Option<&'a mut P>,
}

/// What the script and new waits can still use.
struct Driver<'a, P> {
    machine: &'a mut Machine,
    roots: &'a mut Roots,
    /// The places for checkouts that have not been used yet, and those that are free again.
    unused: IterMut<'a, Awaited>,
    free: Vec<&'a mut Awaited>,
    portable: PortableLoans<'a>,
    others: Option<&'a mut P>,
}

impl Store {
    /// Goes on with the call each time that it pauses, until it ends.
    pub(super) async fn drive(
        &mut self,
        packed: &mut impl PackedArgs,
        outcome: Outcome,
    ) -> Outcome {
        if let Outcome::Returned(_) | Outcome::Failed(_) = outcome {
            return outcome;
        }
        let most = self.machine.most_waits();
        self.awaited.resize_with(most, Awaited::new);
        let mut split_off = (most > 1).then(|| packed.split_off_sendable());
        let driver = Driver {
            machine: &mut self.machine,
            roots: &mut self.roots,
            unused: self.awaited.iter_mut(),
            free: Vec::new(),
            portable: split_off.as_mut().map(Portable::all).unwrap_or_default(),
            others: Some(packed),
        };
        let ended = driver.run(outcome, self.waker.get_or_init(Arc::default).clone()).await;
        self.check_in_awaited();
        ended.unwrap_or_else(|fault| self.machine.interrupt(fault))
    }

    /// Puts back the resources that async functions have borrowed.
    pub(super) fn check_in_awaited(&mut self) {
        drop(self.waker.get().and_then(|waker| waker.take()));
        for awaited in &mut self.awaited {
            check_in(&mut self.machine.state.heap.resources, awaited);
        }
    }
}

impl<'a, P: PackedArgs> Driver<'a, P> {
    /// Gives an `Err` if the call runs out of time, or is cancelled, while it is paused.
    async fn run(mut self, mut outcome: Outcome, waker: Arc<WakerSlot>) -> Result<Outcome, Fault> {
        let mut alarm = Alarm::new(self.machine.state.heap.meter.deadline());
        let mut waits = Vec::new();
        loop {
            let first_to_poll = match outcome {
                Outcome::Returned(_) | Outcome::Failed(_) => return Ok(outcome),
                Outcome::Suspended(pending) => {
                    let earlier = waits.len();
                    waits.extend(self.hand_out(pending).map(|wait| Box::pin(wait.finish())));
                    earlier
                }
                Outcome::Yielded => {
                    yield_now().await;
                    0
                }
            };
            self.machine.state.heap.meter.poll()?;
            poll_fn(|context| Poll::Ready(self.poll(&mut waits, first_to_poll, context))).await;
            outcome = loop {
                if let Some(outcome) = self.proceed() {
                    break outcome;
                }
                // Each wait has been polled since the executor last had a turn.
                let mut is_woken = false;
                let any_finishes = poll_fn(|context| {
                    // The wakers are registered before the flag and the clock are read, so no wake-up
                    // is missed.
                    waker.set(context.waker());
                    alarm.set(context.waker());
                    self.machine.state.heap.meter.poll()?;
                    let has_finished =
                        std::mem::replace(&mut is_woken, true) && self.poll(&mut waits, 0, context);
                    if has_finished { Poll::Ready(Ok::<_, Fault>(())) } else { Poll::Pending }
                });
                any_finishes.await?;
            };
        }
    }

    /// Runs the script as far as it goes, unless there is nothing for it to do.
    fn proceed(&mut self) -> Option<Outcome> {
        let others = Loans { borrows: self.others.as_mut()?.lend(), outer: None };
        let mut loans = Loans::new(Some(&others));
        loans.borrows.extend(self.portable.iter_mut().map(|loan| Some(Portable::lend(loan))));
        self.machine.proceed(&Environment { loans: Some(&loans), ..self.roots.environment() })
    }

    /// Polls the waits from that position on, and tells whether any has finished.
    fn poll(
        &mut self,
        waits: &mut Vec<Pin<Box<impl Future<Output = (Wait<'a, P>, Result<Finish>)>>>>,
        first: usize,
        context: &mut Context<'_>,
    ) -> bool {
        let finished = waits.extract_if(first.., |wait| match wait.as_mut().poll(context) {
            Poll::Ready((wait, result)) => {
                self.take_back(wait, result);
                true
            }
            Poll::Pending => false,
        });
        finished.count() > 0
    }

    /// Gathers what the function that has just suspended the script borrows. If it cannot have that,
    /// the script is answered with the reason.
    fn hand_out(&mut self, pending: Box<dyn Any + Send>) -> Option<Wait<'a, P>> {
        let strand = self.machine.suspended_strand();
        let suspension = pending.downcast().expect("only an async function suspends a script");
        let awaited = self.free.pop().or_else(|| self.unused.next());
        let awaited = awaited.expect("the machine keeps to its number of waits");
        let mut wait = Wait { strand, suspension, awaited, portable: Vec::new(), others: None };
        match self.check_out(&mut wait) {
            Ok(()) => Some(wait),
            Err(error) => {
                self.take_back(wait, Err(error));
                None
            }
        }
    }

    fn check_out(&mut self, wait: &mut Wait<'a, P>) -> Result<()> {
        let resources = &mut self.machine.state.heap.resources;
        let Suspension { wanted, paths, .. } = &*wait.suspension;
        for (index, &resource) in wanted.iter().enumerate() {
            let Some(resource @ Wanted { key, ty, exclusive, .. }) = resource else { continue };
            if earlier_view(wanted, index).is_some() {
                continue;
            }
            let (checkout, is_shared) = match resources.get(key) {
                Ok(Object::Sync(object)) if !exclusive => {
                    resources.note_use(key, false)?;
                    (Checkout::Taken(key, Object::Sync(object.clone())), true)
                }
                _ => (Checkout::begin(resources, key, ty.name, exclusive, false)?, false),
            };
            // Other branches may view a part of a `sync` type, whatever its root is.
            let is_wanted_elsewhere = paths[index].as_ref().is_some_and(|it| it.route.is_sync);
            let is_alone = match checkout {
                Checkout::Lent(_) => match Portable::take(&mut self.portable, key, exclusive) {
                    Some((loan, is_shared)) => {
                        wait.portable.push((key, loan));
                        is_wanted_elsewhere && !is_shared
                    }
                    None => true,
                },
                _ => is_wanted_elsewhere && !is_shared,
            };
            wait.others = wait.others.take().or(self.others.take_if(|_| is_alone));
            wait.awaited.push((resource, checkout));
        }
        Ok(())
    }

    /// Takes back all that a wait had, and answers the script.
    fn take_back(&mut self, wait: Wait<'a, P>, finished: Result<Finish>) {
        let Wait { strand, suspension, awaited, mut portable, others } = wait;
        portable.retain(|(key, _)| self.portable.iter().all(|(other, _)| other != key));
        self.portable.append(&mut portable);
        self.others = self.others.take().or(others);
        if let Some(instance) = self.machine.waiting_instance(strand) {
            self.roots.enter_account(&mut self.machine.state.heap, instance);
        }
        let heap = &mut self.machine.state.heap;
        let grew = check_in(&mut heap.resources, awaited);
        self.free.push(awaited);
        let convert = || -> Result<Word> {
            if grew {
                within_limit(heap)?;
            }
            guarded(&suspension.name, || suspension.convert_result(heap, finished?))?
        };
        let answer = convert().map_err(Error::into_fault);
        self.machine.answer(strand, answer);
    }
}

impl<'a, P: PackedArgs> Wait<'a, P> {
    /// Runs the async function to its end.
    async fn finish(mut self) -> (Wait<'a, P>, Result<Finish>) {
        let finished = async {
            let Suspension { name, job, wanted, paths, .. } = &mut *self.suspension;
            let mut future = {
                let mut lent: Vec<_> = self.portable.iter_mut().map(Portable::lend).collect();
                lent.extend(self.others.iter_mut().flat_map(|it| it.lend()).flatten());
                let roots = borrow(wanted, self.awaited, lent)?;
                let borrows = guarded(name, || find_parts(roots, wanted, paths))??;
                GuardedDrop::new(guarded(name, || job.make_future(borrows))??)
            };
            poll_fn(|context| guarded(name, || future.as_mut().poll(context))?.map(Ok)).await
        };
        let finished = finished.await;
        (self, finished)
    }
}

impl<'a> Portable<'a> {
    fn all(sendable: &'a mut impl PackedArgs) -> PortableLoans<'a> {
        let mut loans = SortedLoans::default();
        sendable.sort_loans(&mut loans);
        let portable = loans.shared.into_iter().map(|loan| match loan {
            SharedLoan::View(object) => Portable::View(object),
            SharedLoan::Exclusive(lock) => {
                Portable::Exclusive(lock.into_inner().unwrap_or_else(PoisonError::into_inner))
            }
            SharedLoan::Shareable(lock) => Portable::Shareable(Arc::new(
                lock.into_inner().unwrap_or_else(PoisonError::into_inner),
            )),
        });
        loans.keys.into_iter().zip(portable).collect()
    }

    /// Takes a loan for a wait, and tells whether it has stayed in `loans` too.
    fn take(
        loans: &mut PortableLoans<'a>,
        key: ResourceKey,
        exclusive: bool,
    ) -> Option<(Portable<'a>, bool)> {
        let position = loans.iter().position(|loan| loan.0 == key)?;
        Some(match &loans[position].1 {
            &Portable::View(object) => (Portable::View(object), true),
            Portable::Shareable(object) if !exclusive => {
                (Portable::Shareable(object.clone()), true)
            }
            _ => (loans.swap_remove(position).1, false),
        })
    }

    fn lend<'s>((key, loan): &'s mut (ResourceKey, Portable<'a>)) -> LentBorrow<'s> {
        let borrow = match loan {
            Portable::View(object) => Borrow::View(*object),
            Portable::Exclusive(object) => Borrow::Exclusive(&mut **object),
            Portable::Shareable(object) => match Arc::strong_count(object) {
                1 => Borrow::Exclusive(&mut **Arc::get_mut(object).expect("it has no clone")),
                _ => Borrow::View(&***object),
            },
        };
        LentBorrow { key: *key, borrow: borrow.into() }
    }
}

/// The position of an earlier view of the same resource. A second view copies the first, and has no
/// checkout of its own.
fn earlier_view(wanted: &[Option<Wanted>], index: usize) -> Option<usize> {
    let view = |it: &Option<Wanted>| it.filter(|it| !it.exclusive).map(|it| it.key);
    let key = view(&wanted[index])?;
    wanted[..index].iter().position(|earlier| view(earlier) == Some(key))
}

/// Borrows each resource that an async function takes, from its checkout or from the loans.
fn borrow<'a>(
    wanted: &[Option<Wanted>],
    awaited: &'a mut Awaited,
    mut lent: Vec<LentBorrow<'a>>,
) -> Result<Vec<Option<Borrow<'a>>>> {
    let mut take_loan = |loan: LoanId, exclusive: bool| {
        let position = lent.iter().position(|it| loan == LoanId::Local(it.key))?;
        let borrow = lent.swap_remove(position).borrow.into_inner();
        Some(if exclusive { borrow } else { Borrow::View(borrow.into_view()) })
    };
    let mut checkouts = awaited.iter_mut();
    let mut borrows: Vec<Option<Borrow<'a>>> = Vec::with_capacity(wanted.len());
    for (index, resource) in wanted.iter().enumerate() {
        let borrow = if let Some(earlier) = earlier_view(wanted, index) {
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

/// Ends the checkouts of one wait, and tells whether any resource has grown.
fn check_in(resources: &mut Resources, awaited: &mut Awaited) -> bool {
    let mut grew = false;
    for (Wanted { key, weigh, .. }, mut checkout) in awaited.drain(..) {
        // A view of a `sync` resource was a clone, and left the object in its slot.
        if resources.get(key).is_ok() {
            checkout = Checkout::InPlace(key);
        }
        grew |= checkout.end(resources, weigh);
    }
    grew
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
