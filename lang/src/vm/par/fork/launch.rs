//! Forks a branch: builds a machine for it, transfers what it captures, and queues it for a thread.

use std::time::Duration;

use super::branch::{Branch, new_machine};
use super::captures::{CaptureSet, Start};
use super::group::ForkGroup;
use super::join::append;
use super::schedule::WALK_SHARE;
use super::transfer::Transfer;
use super::{Fork, Forking};
use crate::store::resource::{Absent, LoanId, Object, ResourceKey, ThreadScope};
use crate::store::{Heap, Word};
use crate::vm::par::offers::{Offer, Work};
use crate::vm::run::{Cursor, Run};

/// About what the registers and tables of a new machine take.
pub(super) const MACHINE_BYTES: usize = 16 * 1024;

impl Offer {
    /// What a fork starts from: the function, and then the elements that it would take.
    fn inputs<'h>(&self, heap: &'h Heap) -> impl Iterator<Item = Word> + use<'h> {
        let list = if let Work::Each(list) = self.work { Some(heap.list(list)) } else { None };
        std::iter::once(self.function).chain(self.share().filter_map(move |index| list?.get(index)))
    }
}

impl Run<'_> {
    /// The captures of a fork, and those resources among them that the parent keeps too: loans, and
    /// `sync` resources that both sides view. Gives `None` if copying would cost more than
    /// `budget`.
    pub(super) fn find_captures(
        &self,
        offer: &Offer,
        running: Option<Cursor>,
        heap: &Heap,
        budget: u64,
    ) -> Option<(CaptureSet, Vec<ResourceKey>)> {
        let mut captures = CaptureSet::of(offer.inputs(heap), heap, self.instances, budget)?;
        let staying = if let Work::Beside(left) = offer.work { left } else { offer.function };
        let walk_budget = budget.saturating_mul(WALK_SHARE);
        let cost = captures.copy_cells_of(staying, heap, self.instances, walk_budget)?;
        captures.cost += cost / WALK_SHARE;
        // A handler of another instance may use a resource that the fork would take away. So the
        // calls that stay here count too.
        if self.instances.run_handlers() && !captures.runs_handlers {
            let other = self.staying(offer, running, heap, walk_budget)?;
            captures.cost += other.cost / WALK_SHARE;
            captures.runs_handlers = other.runs_handlers;
        }
        captures.is_pinned |= captures.runs_handlers;
        let state = |&resource: &ResourceKey| heap.resources.get(resource);
        let is_shared_loan = |it: &ResourceKey| {
            state(it).err() == Some(Absent::Lent)
                && matches!(heap.resources.loan_id(*it), LoanId::Shared(_))
        };
        let stays =
            |it| matches!(state(it), Err(Absent::Lent | Absent::InUse)) && !is_shared_loan(it);
        captures.is_pinned |= captures.has_sync_part || captures.resources.iter().any(stays);
        let mut viewed = captures.resources.clone();
        viewed.retain(|it| matches!(state(it), Ok(Object::Sync(_))));
        // The checker lets both sides reach a resource only if both just read it. So one that the
        // left side reaches too is shared, and any other moves.
        let may_share = !viewed.is_empty() || heap.has_sync_parts && !captures.resources.is_empty();
        if let (Work::Beside(left), true) = (offer.work, may_share) {
            let other = CaptureSet::of([left].into_iter(), heap, self.instances, walk_budget)?;
            captures.cost += other.cost / WALK_SHARE;
            captures.is_pinned |= other.has_sync_part;
            let theirs: foldhash::HashSet<_> = other.resources.into_iter().collect();
            viewed.retain(|resource| theirs.contains(resource));
        }
        viewed.extend(captures.resources.iter().copied().filter(is_shared_loan));
        Some((captures, viewed))
    }

    /// What the call that stays on this thread can still reach. Its function value does not tell, since
    /// it may have taken a function out of a cell since it began. So its frames count too.
    fn staying(
        &self,
        offer: &Offer,
        running: Option<Cursor>,
        heap: &Heap,
        budget: u64,
    ) -> Option<CaptureSet> {
        let (Work::Beside(value) | Work::Each(value)) = offer.work;
        // The first of these links returns to the frame that made the offer.
        let links = offer.depth..self.stack.links.len();
        let running = running.filter(|_| !links.is_empty());
        // The frame that waits for a callback is on the Rust stack, where it cannot be looked at.
        if self.stack.nesting > offer.nesting {
            return Some(CaptureSet::running_handlers());
        }
        let waiting = links.skip(1).filter_map(|link| self.waiting_frame(link, running?));
        let frames = waiting.chain(running).flat_map(|Cursor { instance, pc, base }| {
            let routine = self.instances.running(instance).program.routine_at(pc - 1);
            let values = self.stack.registers.owned_from(base, routine.registers.into());
            values.map(Start::Value).chain([Start::Routine(instance, routine.entry as usize)])
        });
        CaptureSet::starting_at(frames.chain([Start::Value(value)]), heap, self.instances, budget)
    }

    /// Forks the later half of the open calls of the offer at position `at`. `viewed` are the
    /// resources that the parent keeps using. Gives `None` if there is no memory for the fork.
    pub(super) fn fork(
        &mut self,
        heap: &mut Heap,
        scope: Option<&dyn ThreadScope>,
        at: usize,
        captures: &CaptureSet,
        viewed: &[ResourceKey],
    ) -> Option<()> {
        let depth_limit = self.stack.depth_limit();
        let forking = &mut self.stack.par.forking;
        let workers = forking.workers.clone()?;
        let group = forking.group.clone().unwrap_or_else(|| ForkGroup::new(workers.clone(), heap));
        let offer = &mut self.stack.par.offers[at];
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
            if forking.group.is_none() {
                heap.stop_sharing_memory();
            }
            return None;
        };
        let transfer =
            Transfer::begin(captures, viewed, &mut inputs, (heap, self.instances), &mut machine);
        elements.into_iter().for_each(|list| {
            inputs[1..].iter().for_each(|&element| append(&mut machine.state.heap, list, element))
        });
        machine.set_depth_limit(depth_limit);
        machine.stack.nesting = offer.nesting;
        machine.stack.par.forking = Forking {
            workers: Some(workers),
            outer_depth: forking.outer_depth + offer.depth,
            lineage: forking.lineage.clone(),
            schedule: forking.schedule.split(),
            group: Some(group.clone()),
            reported_fuel: 0,
            copy_back: transfer.copy_back(),
            unjoined: 1,
        };
        let branch = Branch {
            machine,
            function: inputs[0],
            elements,
            ending: Ok(Word::UNIT),
            took: Duration::ZERO,
        };
        offer.open.end = offer.share().start;
        let id = group.post(Box::new(branch), scope);
        offer.forks.branches.push(Fork { id, transfer, printed });
        forking.unjoined += 1;
        if forking.group.replace(group).is_none() {
            forking.reported_fuel = 0;
        }
        Some(())
    }
}
