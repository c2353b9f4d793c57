//! Decides when to fork a branch, by heartbeat scheduling.
//!
//! The open offers are looked at only once in a while, at a *heartbeat*, which is measured in fuel.
//! The oldest offer is forked first, since in a recursion it holds the most work.
//!
//! Nobody knows what a branch will cost before it runs, and a fork has to copy the branch's data.
//! So forks are paid for out of *credit*, which is earned as a share of the work that was done
//! anyway. However small the branches and however large their data, forking can then slow a script
//! only by that share. Credit and costs are counted in units of fuel.

use std::time::Duration;

use super::Forking;
use super::launch::MACHINE_BYTES;
use crate::store::resource::ThreadScope;
use crate::store::{Environment, Fault, Heap};
use crate::vm::par::offers::{Offer, Work};
use crate::vm::run::{Cursor, Run};

/// The fuel between two heartbeats. An offer is *young* until this much was spent since it was
/// made.
const HEARTBEAT: u64 = 5_000;
/// One unit of credit is earned for this many of fuel.
const FUEL_PER_CREDIT: u64 = 2;
/// One unit is also earned for each such time that a branch ran, since a branch that waits for a
/// host function spends no fuel.
const TIME_PER_CREDIT: Duration = Duration::from_nanos(8);
/// The time that a unit of cost takes at worst. A fork that might overrun the deadline is not made.
const TIME_PER_COST: Duration = Duration::from_nanos(16);
/// The cost of making a machine and waking a thread.
const FORK_COST: u64 = 8_000;
/// The extra price of forking a young offer, which may well be tiny. It is still worth trying now
/// and then, because the other side may be one long call of a built-in, during which there is no
/// heartbeat.
const SPECULATION_COST: u64 = 100_000;
const FIRST_CREDIT: u64 = 3 * SPECULATION_COST;
/// A fork cannot be cancelled while it copies, so this bounds how long cancellation can be delayed.
const MAX_CREDIT: u64 = 32_000_000;
/// Finding the captures takes about one part in this many of the time that copying them does.
pub(super) const WALK_SHARE: u64 = 4;
/// A fork may take one part in this many of the memory that is left.
const MEMORY_SHARE: usize = 4;
/// How many offers one heartbeat looks at.
const WINDOW: usize = 32;

pub(super) struct Schedule {
    credit: u64,
    /// The credit to save up before the next try, after a branch's captures cost too much.
    wanted: u64,
    last_heartbeat: u64,
    /// The next offer need not wait for a heartbeat, because it is the first or a fork has just
    /// paid off.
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
    /// Whether it is time for a heartbeat, given the fuel used. That count starts again at each
    /// call from the host, so it may have gone down.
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

    /// The schedule of a new branch, which takes half of the credit with it.
    pub fn split(&mut self) -> Schedule {
        self.credit /= 2;
        Schedule { credit: self.credit, ..Schedule::default() }
    }

    /// Earns credit for a branch that has been joined after running for that long.
    pub fn joined(&mut self, branch: &Schedule, took: Duration) {
        let earned = took.div_duration_f64(TIME_PER_CREDIT) as u64;
        self.earn(earned.max(branch.credit));
        self.is_eager |= earned >= SPECULATION_COST;
    }

    pub fn forget_from(&mut self, offer: usize) {
        self.first_open = self.first_open.min(offer);
    }

    /// The fixed price of forking the offer, and the most that copying its captures may cost on
    /// top. Gives `None` if even the price is too high.
    fn terms(&self, offer: &Offer, now: u64) -> Option<(u64, u64)> {
        let age = now.saturating_sub(offer.fuel_at_start);
        let (price, worth) = match offer.work {
            _ if age < HEARTBEAT => (FORK_COST + SPECULATION_COST, u64::MAX),
            Work::Beside(_) => (FORK_COST, u64::MAX),
            // The average fuel of the elements so far predicts what the fork would take over.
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
        !self.forks.is_pinned && !self.open.is_empty()
    }

    /// The calls that a fork would take: the later half.
    pub(super) fn share(&self) -> std::ops::Range<usize> {
        self.open.start + self.open.len() / 2..self.open.end
    }
}

impl Forking {
    /// Whether it is time for [`Run::heartbeat`]. It is cheap to ask often.
    #[inline]
    pub(in crate::vm) fn is_due(&mut self, heap: &Heap) -> bool {
        let Some(workers) = &self.workers else { return false };
        self.schedule.is_due(heap.meter.fuel_used()) || workers.forced
    }

    /// The position of the offer to fork now, with its price and the budget for its captures.
    fn choose(&mut self, offers: &[Offer], now: u64, forced: bool) -> Option<(usize, u64, u64)> {
        let schedule = &mut self.schedule;
        schedule.first_open +=
            offers[schedule.first_open..].iter().take_while(|offer| !offer.can_fork()).count();
        let open = offers.iter().enumerate().skip(schedule.first_open).take(WINDOW);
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
    /// Checks the limits that all branches share, and forks an offer if that pays.
    ///
    /// `interrupted` is the running frame if it stopped for fuel, when its registers may borrow
    /// from a cell or a global. Every other frame is at a call, and no code keeps such a borrow
    /// across a call.
    pub(in crate::vm) fn heartbeat(
        &mut self,
        heap: &mut Heap,
        env: &Environment<'_>,
        interrupted: Option<Cursor>,
    ) -> Result<(), Fault> {
        self.report_to_group(heap)?;
        self.consider_forking(heap, env.threads, interrupted);
        Ok(())
    }

    pub(super) fn report_to_group(&mut self, heap: &mut Heap) -> Result<(), Fault> {
        let forking = &mut self.stack.par.forking;
        let Some(group) = &forking.group else { return Ok(()) };
        heap.return_slack();
        forking.copy_back.iter_mut().for_each(|copy_back| group.expect_back(copy_back, heap.len()));
        let used = heap.meter.fuel_used();
        group.report(used.saturating_sub(std::mem::replace(&mut forking.reported_fuel, used)))
    }

    fn consider_forking(
        &mut self,
        heap: &mut Heap,
        scope: Option<&dyn ThreadScope>,
        interrupted: Option<Cursor>,
    ) -> Option<()> {
        // A call that can be suspended, or is audited, keeps all its frames in one machine.
        if self.stack.may_pause || self.stack.probe.is_some() {
            return None;
        }
        let forking = &mut self.stack.par.forking;
        let (at, price, mut budget) = forking.choose(
            &self.stack.par.offers,
            heap.meter.fuel_used(),
            forking.workers.as_ref()?.forced,
        )?;
        let workers = forking.workers.as_ref()?;
        if !forking.group.as_ref().map_or_else(
            || workers.forced || workers.has_idle(),
            |group| group.has_idle(&forking.lineage),
        ) {
            return None;
        }
        if let Some(left) = heap.meter.time_left() {
            budget = budget.min(left.div_duration_f64(TIME_PER_COST) as u64);
        }
        // Any other heartbeat comes from an instruction of the innermost offer.
        let running = interrupted.or(self.stack.par.offers.last()?.frame);
        let found = self.find_captures(&self.stack.par.offers[at], running, heap, budget);
        let forking = &mut self.stack.par.forking;
        let Some((captures, viewed)) = found else {
            forking.schedule.spend(budget / WALK_SHARE);
            forking.schedule.wanted = budget.saturating_mul(2).min(MAX_CREDIT);
            return None;
        };
        forking.schedule.wanted = 0;
        if captures.is_pinned
            || at < captures.first_offer
            || captures.bytes + MACHINE_BYTES > heap.memory_left() / MEMORY_SHARE
        {
            forking.schedule.spend(captures.cost / WALK_SHARE);
            self.stack.par.offers[at].forks.is_pinned = true;
            return None;
        }
        if let Some(Cursor { instance, pc, base }) = interrupted {
            let routine = self.instances.running(instance).program.routine_at(pc - 1);
            let words = self.stack.registers.words(base, routine.registers.into());
            // The match may be a stale register, so the offer is not pinned, and a later heartbeat
            // tries again.
            if captures.would_free(words, heap, self.instances) {
                forking.schedule.spend(captures.cost);
                return None;
            }
        }
        forking.schedule.spend(price + captures.cost);
        self.fork(heap, scope, at, &captures, &viewed)
    }
}
