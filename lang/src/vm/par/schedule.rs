//! Decides when to fork, and forks.
//!
//! Nobody knows what a branch will cost before it runs, so forks are paid for out of *credit*: a
//! share of the work that was done anyway, counted in units of fuel. However small the branches
//! and however large their data, forking can then slow a script only by that share. The oldest
//! offer goes first, since in a recursion it holds the most work.

use std::time::Duration;

use super::Par;
use super::branch::{Branch, new_machine};
use super::captures::CaptureSet;
use super::group::ForkGroup;
use super::offers::{Offer, Work, append};
use super::transfer::Transfer;
use crate::store::resource::{Absent, Lender, Object, ResourceKey, ThreadScope};
use crate::store::{Fault, Heap, Word};
use crate::vm::run::{Cursor, Run};

/// The fuel between two looks at the offers. An offer is *young* until it has seen this much.
const HEARTBEAT: u64 = 5_000;
/// One unit of credit is earned for this many of fuel.
const FUEL_PER_CREDIT: u64 = 2;
/// And one for this long that a fork ran, since waiting for a host function burns no fuel.
const TIME_PER_CREDIT: Duration = Duration::from_nanos(8);
/// What a unit of cost takes at worst, for staying within a deadline.
const TIME_PER_COST: Duration = Duration::from_nanos(16);
/// Making a machine and waking a thread.
const FORK_COST: u64 = 8_000;
/// The price of forking a young offer, which may well be tiny. That is still worth trying now and
/// then: the other side may be one long call of a built-in, during which nothing can be forked.
const SPECULATION_COST: u64 = 100_000;
const FIRST_CREDIT: u64 = 3 * SPECULATION_COST;
/// This bounds the time for which a fork keeps a script from seeing that it was cancelled.
const MAX_CREDIT: u64 = 32_000_000;
/// Looking over the luggage takes about one part in this many of carrying it.
const WALK_SHARE: u64 = 4;
/// A fork may take one part in this many of the memory that is left.
const MEMORY_SHARE: usize = 4;
/// The registers and tables of a new machine.
const MACHINE_BYTES: usize = 16 * 1024;
/// How many offers one beat looks at.
const WINDOW: usize = 32;

pub(super) struct Schedule {
    credit: u64,
    /// The credit to save up before trying again, after luggage that cost too much.
    wanted: u64,
    last_heartbeat: u64,
    /// A fork has just paid off, so the next offer need not wait for a beat.
    is_eager: bool,
    /// No offer before this one can be forked.
    first_open: usize,
}

impl Default for Schedule {
    fn default() -> Schedule {
        Schedule {
            credit: FIRST_CREDIT,
            wanted: 0,
            last_heartbeat: 0,
            is_eager: true,
            first_open: 0,
        }
    }
}

impl Schedule {
    /// Whether it is time for a beat. The fuel starts again at each call from the host.
    #[inline]
    fn is_due(&mut self, now: u64) -> bool {
        self.last_heartbeat = self.last_heartbeat.min(now);
        let passed = now - self.last_heartbeat;
        let is_due = passed >= HEARTBEAT || std::mem::take(&mut self.is_eager);
        if is_due {
            self.last_heartbeat = now;
            self.earn(passed / FUEL_PER_CREDIT);
        }
        is_due
    }

    fn earn(&mut self, credit: u64) {
        self.credit = self.credit.saturating_add(credit).min(MAX_CREDIT);
    }

    fn spend(&mut self, cost: u64) {
        self.credit = self.credit.saturating_sub(cost);
    }

    pub fn joined(&mut self, branch: &Schedule, took: Duration) {
        let earned = took.div_duration_f64(TIME_PER_CREDIT) as u64;
        self.earn(earned.max(branch.credit));
        self.is_eager |= earned >= SPECULATION_COST;
    }

    pub fn forget_from(&mut self, offer: usize) {
        self.first_open = self.first_open.min(offer);
    }

    /// What a fork of the offer costs whatever its luggage, and the most that the luggage may cost.
    fn terms(&self, offer: &Offer, now: u64) -> Option<(u64, u64)> {
        let age = now.saturating_sub(offer.fuel_at_start);
        let (price, worth) = match offer.work {
            _ if age < HEARTBEAT => (FORK_COST + SPECULATION_COST, u64::MAX),
            Work::Beside(_) => (FORK_COST, u64::MAX),
            // The elements so far tell what the others will take.
            Work::Each(_) => (
                FORK_COST,
                (age / offer.open.start.max(1) as u64).saturating_mul(offer.share().len() as u64),
            ),
        };
        Some((price, self.credit.min(worth).checked_sub(price)?))
    }
}

impl Offer {
    fn can_fork(&self) -> bool {
        !self.is_pinned && !self.open.is_empty()
    }

    /// The calls that a fork would take: the later half.
    fn share(&self) -> std::ops::Range<usize> {
        self.open.start + self.open.len() / 2..self.open.end
    }

    /// The function, and then the elements of the share.
    fn inputs<'h>(&self, heap: &'h Heap) -> impl Iterator<Item = Word> + use<'h> {
        let list = if let Work::Each(list) = self.work { Some(heap.list(list)) } else { None };
        std::iter::once(self.function).chain(self.share().filter_map(move |index| list?.get(index)))
    }
}

impl Par {
    /// Whether it is time for [`Run::beat`]. It is cheap to ask often.
    #[inline]
    pub(in crate::vm) fn is_due(&mut self, heap: &Heap) -> bool {
        let Some(workers) = &self.workers else { return false };
        self.schedule.is_due(heap.meter.fuel_used()) || workers.forced
    }

    /// The offer to fork now, with its price and the budget for its luggage.
    fn choose(&mut self, now: u64, forced: bool) -> Option<(usize, u64, u64)> {
        let schedule = &mut self.schedule;
        schedule.first_open +=
            self.offers[schedule.first_open..].iter().take_while(|offer| !offer.can_fork()).count();
        let open = self.offers.iter().enumerate().skip(schedule.first_open).take(WINDOW);
        open.filter(|(_, offer)| offer.can_fork()).find_map(|(at, offer)| match forced {
            true => Some((at, 0, u64::MAX)),
            false => schedule
                .terms(offer, now)
                .filter(|_| schedule.credit >= schedule.wanted)
                .map(|(price, budget)| (at, price, budget)),
        })
    }
}

impl Run<'_> {
    /// Keeps the limits that branches share, and forks if that pays.
    ///
    /// `interrupted` is the running frame, if that stopped for fuel. Every other frame is at a call,
    /// across which no code borrows from a cell or a global.
    pub(in crate::vm) fn heartbeat(
        &mut self,
        heap: &mut Heap,
        loans: &dyn Lender,
        interrupted: Option<Cursor>,
    ) -> Result<(), Fault> {
        self.report_to_group(heap)?;
        self.consider_forking(heap, loans.crew(), interrupted);
        Ok(())
    }

    pub(super) fn report_to_group(&mut self, heap: &mut Heap) -> Result<(), Fault> {
        let par = &mut self.stack.par;
        let Some(group) = &par.group else { return Ok(()) };
        heap.return_slack();
        par.copy_back.iter_mut().for_each(|copy_back| group.expect_back(copy_back, heap.len()));
        let used = heap.meter.fuel_used();
        group.report(used.saturating_sub(std::mem::replace(&mut par.reported_fuel, used)))
    }

    fn consider_forking(
        &mut self,
        heap: &mut Heap,
        crew: Option<&dyn ThreadScope>,
        interrupted: Option<Cursor>,
    ) -> Option<()> {
        // A call that can be suspended, or is audited, keeps all its frames in one machine.
        if self.stack.may_pause || self.stack.probe.is_some() {
            return None;
        }
        let par = &mut self.stack.par;
        let (at, price, mut budget) =
            par.choose(heap.meter.fuel_used(), par.workers.as_ref()?.forced)?;
        let workers = par.workers.as_ref()?;
        if !par
            .group
            .as_ref()
            .map_or_else(|| workers.forced || workers.has_idle(), |group| group.has_idle())
        {
            return None;
        }
        if let Some(left) = heap.meter.time_left() {
            budget = budget.min(left.div_duration_f64(TIME_PER_COST) as u64);
        }
        let found = self.find_captures(&self.stack.par.offers[at], heap, budget);
        let par = &mut self.stack.par;
        let Some((captures, viewed)) = found else {
            par.schedule.spend(budget / WALK_SHARE);
            par.schedule.wanted = budget.saturating_mul(2).min(MAX_CREDIT);
            return None;
        };
        par.schedule.wanted = 0;
        if captures.is_pinned
            || at < captures.first_offer
            || captures.bytes + MACHINE_BYTES > heap.memory_left() / MEMORY_SHARE
        {
            par.schedule.spend(captures.cost / WALK_SHARE);
            par.offers[at].is_pinned = true;
            return None;
        }
        if let Some(Cursor { instance, pc, base }) = interrupted {
            let routine = self.instances.running(instance).program.routine_at(pc - 1);
            let words = self.stack.registers.words(base, routine.registers.into());
            // A word may also be left over from earlier code, so a later beat tries again.
            if captures.would_free(words, heap, self.instances) {
                par.schedule.spend(captures.cost);
                return None;
            }
        }
        par.schedule.spend(price + captures.cost);
        self.fork(heap, crew, at, &captures, &viewed)
    }

    /// The luggage of a fork, and the resources in it that stay where they are: those that the
    /// code at home looks at too, and loans.
    fn find_captures(
        &self,
        offer: &Offer,
        heap: &Heap,
        budget: u64,
    ) -> Option<(CaptureSet, Vec<ResourceKey>)> {
        let mut captures = CaptureSet::of(offer.inputs(heap), heap, self.instances, budget)?;
        let state = |&resource: &ResourceKey| heap.resources.get(resource);
        let is_shared_loan = |it: &ResourceKey| {
            state(it).err() == Some(Absent::Lent) && heap.resources.shared_index(*it).is_some()
        };
        let stays =
            |it| matches!(state(it), Err(Absent::Lent | Absent::InUse)) && !is_shared_loan(it);
        captures.is_pinned |= captures.resources.iter().any(stays);
        let mut viewed = captures.resources.clone();
        viewed.retain(|it| matches!(state(it), Ok(Object::Sync(_))));
        // The checker lets both sides reach a resource only if both merely read it.
        if let (Work::Beside(left), false) = (offer.work, viewed.is_empty()) {
            let other = CaptureSet::of(
                [left].into_iter(),
                heap,
                self.instances,
                budget.saturating_mul(WALK_SHARE),
            )?;
            captures.cost += other.cost / WALK_SHARE;
            let theirs: foldhash::HashSet<_> = other.resources.into_iter().collect();
            viewed.retain(|resource| theirs.contains(resource));
        }
        viewed.extend(captures.resources.iter().copied().filter(is_shared_loan));
        Some((captures, viewed))
    }

    fn fork(
        &mut self,
        heap: &mut Heap,
        crew: Option<&dyn ThreadScope>,
        at: usize,
        captures: &CaptureSet,
        viewed: &[ResourceKey],
    ) -> Option<()> {
        let depth_limit = self.stack.depth_limit();
        let par = &mut self.stack.par;
        let workers = par.workers.clone()?;
        let group = par.group.clone().unwrap_or_else(|| ForkGroup::new(workers.clone(), heap));
        let offer = &mut par.offers[at];
        let (mut machine, printed) = new_machine(heap, &group);
        let mut inputs: Vec<Word> = offer.inputs(heap).collect();
        let list = match offer.work {
            Work::Each(_) => machine.state.heap.new_list(inputs.len() - 1).map(Some),
            Work::Beside(_) => Ok(None),
        };
        let Ok((elements, ())) = list.and_then(|list| {
            Ok((list, machine.state.heap.make_room(captures.bytes + MACHINE_BYTES)?))
        }) else {
            // Another thread has just taken the memory.
            heap.inherit_memory(&mut machine.state.heap);
            if par.group.is_none() {
                heap.stop_sharing_memory();
            }
            return None;
        };
        let transfer =
            Transfer::begin(captures, viewed, &mut inputs, (heap, self.instances), &mut machine);
        elements.into_iter().for_each(|list| {
            inputs[1..].iter().for_each(|&element| append(&mut machine.state.heap, list, element))
        });
        par.schedule.credit /= 2;
        machine.set_depth_limit(depth_limit);
        machine.stack.nesting = offer.nesting;
        machine.stack.par = Par {
            workers: Some(workers),
            outer_depth: par.outer_depth + offer.depth,
            schedule: Schedule { credit: par.schedule.credit, ..Schedule::default() },
            group: Some(group.clone()),
            copy_back: transfer.copy_back(),
            forks: 1,
            ..Par::default()
        };
        let branch = Branch {
            machine,
            function: inputs[0],
            elements,
            printed,
            ending: Ok(Word::UNIT),
            took: Duration::ZERO,
        };
        offer.open.end = offer.share().start;
        offer.forks.push((group.post(Box::new(branch), crew), transfer));
        par.forks += 1;
        if par.group.replace(group).is_none() {
            par.reported_fuel = 0;
        }
        Some(())
    }
}
