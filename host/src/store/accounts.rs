//! Gives each of the plugins that share a store a memory limit of its own.
//!
//! No value says whose it is. So whatever the heap gains or loses goes to the *account* of the plugin
//! that is running, and the others' bytes are exempt from its limit. That is wrong for a value that
//! changes hands. So once enough has been allocated for the error to matter, a plugin that returns
//! is measured, by what it can reach, and its caller gets the difference.
//!
//! Invariant: whatever the error, the heap holds no more than the sum of the limits.

use std::collections::HashMap;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Call, Fault, HandlerTable, Heap};
use lozenge_lang::vm::InstanceKey;
use slotmap::SecondaryMap;

use super::reach::Inspector;
use super::roots::Roots;

/// An account is measured when one part in this many of the room that is left may be misplaced.
const TOLERANCE: usize = 8;
/// But not before one part in this many of its own size has been allocated or freed, which keeps the
/// time for measuring in proportion to that.
const PATIENCE: usize = 64;
/// The room for a plugin that what it was given has put over its limit, so that it can run to free some.
const GRACE: usize = 16 << 10;

#[derive(Default)]
struct Account {
    limit: usize,
    held: usize,
    /// How far it may be over its limit. This is set when it is first found to be so.
    overdraft: usize,
    /// The ledger's flow when it was last measured.
    measured_at: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    accounts: HashMap<usize, Account>,
    pub(super) owners: SecondaryMap<InstanceKey, usize>,
    /// The account for which the host uses the store.
    pub(super) home: usize,
    running: usize,
    /// The size of the heap when that account began to run.
    mark: usize,
    /// The sum of all changes in that size, in either direction.
    flow: u64,
    sum_of_limits: u128,
}

impl Ledger {
    fn account(&mut self, id: usize) -> &mut Account {
        self.accounts.entry(id).or_default()
    }

    /// Books all that has happened since the mark to the running account.
    fn settle(&mut self, heap: &Heap) {
        let (size, limit) = (heap.memory_in_all(), heap.memory_limit());
        let mark = std::mem::replace(&mut self.mark, size);
        self.flow += size.abs_diff(mark) as u64;
        let account = self.account(self.running);
        account.held = (account.held + size).saturating_sub(mark);
        let old = std::mem::replace(&mut account.limit, limit);
        self.sum_of_limits = self.sum_of_limits + limit as u128 - old as u128;
    }

    /// Lets an account run. The ledger must be settled.
    fn open(&mut self, heap: &mut Heap, id: usize) {
        self.running = id;
        let account = self.account(id);
        account.overdraft = match account.held.checked_sub(account.limit) {
            None | Some(0) => 0,
            Some(excess) if account.overdraft == 0 => excess + GRACE,
            Some(_) => account.overdraft,
        };
        let Account { limit, held, overdraft, .. } = *account;
        let others = usize::try_from(self.sum_of_limits - limit as u128).unwrap_or(usize::MAX);
        heap.set_memory_limit(limit);
        heap.set_exempt_memory((self.mark + overdraft).saturating_sub(held).min(others));
    }

    /// Whether the account may be wrong by enough to matter to itself or to `other`.
    fn is_due(&mut self, id: usize, other: usize) -> bool {
        let room =
            [id, other].map(|id| self.account(id).limit.saturating_sub(self.account(id).held));
        let &mut Account { held, measured_at, .. } = self.account(id);
        self.flow - measured_at > (room[0].min(room[1]) / TOLERANCE).max(held / PATIENCE) as u64
    }

    /// Sets the account to what its instances reach. Gives what it had, and the work that it took.
    fn measure(&mut self, inspector: Inspector<'_>, id: usize) -> (usize, usize) {
        let (mut values, mut handlers, mut tasks) = (Vec::new(), 0, 0);
        for (instance, _) in self.owners.iter().filter(|it| *it.1 == id) {
            values.extend(inspector.machine.globals(instance));
            let (in_tasks, task_bytes) = inspector.machine.weight_of_tasks(instance);
            values.extend(in_tasks);
            tasks += task_bytes;
            values.extend(inspector.handlers_of(instance).inspect(|_| handlers += 1));
        }
        let (entries, bytes) = inspector.heap().reached_by(values.into_iter());
        let (flow, held) = (self.flow, bytes + tasks + handlers * HandlerTable::HANDLER_BYTES);
        self.account(id).measured_at = flow;
        (std::mem::replace(&mut self.account(id).held, held), entries + self.owners.len())
    }
}

impl Roots {
    /// Lets the account of an instance run, if the store has accounts.
    pub(super) fn enter_account(&self, heap: &mut Heap, instance: InstanceKey) {
        if let Some(mut ledger) = self.ledger.as_ref().map(|it| it.borrow_mut())
            && let Some(&id) = ledger.owners.get(instance)
        {
            ledger.settle(heap);
            ledger.open(heap, id);
        }
    }

    /// Fails if the instance's plugin is over its limit, so that no link can hand it more.
    pub(super) fn check_account(&self, instance: InstanceKey, name: &str) -> Result<(), Fault> {
        let Some(ledger) = self.ledger.as_ref().map(|it| it.borrow()) else { return Ok(()) };
        match ledger.owners.get(instance).and_then(|id| ledger.accounts.get(id)) {
            Some(account) if account.held > account.limit => Err(Fault::new(
                Code::Memory,
                format!("the plugin `{name}` holds more than its memory limit"),
            )),
            _ => Ok(()),
        }
    }

    /// Fails if the running plugin is over its limit, as the result of a link can put it.
    pub(super) fn check_running_account(&self, heap: &Heap) -> Result<(), Fault> {
        let Some(mut ledger) = self.ledger.as_ref().map(|it| it.borrow_mut()) else {
            return Ok(());
        };
        let running = ledger.running;
        let account = ledger.account(running);
        if account.held > account.limit { Err(heap.out_of_memory()) } else { Ok(()) }
    }

    /// Goes back to the account of the instance that has called a native function.
    pub(super) fn leave_account(&self, call: &mut Call<'_>) {
        let Some(mut ledger) = self.ledger.as_ref().map(|it| it.borrow_mut()) else { return };
        let caller = call.vm.calling_instance().and_then(|it| ledger.owners.get(it).copied());
        let (Some(caller), callee) = (caller.filter(|&it| it != ledger.running), ledger.running)
        else {
            return;
        };
        ledger.settle(call.heap());
        if let Some(machine) = call.vm.view(call.heap()).filter(|_| ledger.is_due(callee, caller)) {
            let (before, work) = ledger.measure(Inspector { machine, roots: self }, callee);
            let now = ledger.account(callee).held;
            let caller = ledger.account(caller);
            caller.held = (caller.held + before).saturating_sub(now);
            // A spent limit shows at the meter's next check.
            _ = call.heap().meter.charge(2 * work as u64);
        }
        ledger.open(call.heap_mut(), caller);
    }
}

impl super::Store {
    /// Goes back to the host's own account after a call, which may have failed in any other. The frames
    /// of all its callers were then freed in that one, so both are measured.
    #[cold]
    pub(super) fn close_accounts(&mut self) {
        let Some(mut ledger) = self.roots.ledger.as_ref().map(|it| it.borrow_mut()) else { return };
        let (home, running) = (ledger.home, ledger.running);
        if home != running {
            ledger.settle(self.heap());
            ledger.measure(self.inspector(), running);
            ledger.measure(self.inspector(), home);
            ledger.open(&mut self.machine.state.heap, home);
        }
    }

    /// From now on the host uses the store for that account, to which new instances belong too.
    /// It must then set the limits.
    #[cfg(feature = "manifest")]
    pub(crate) fn act_for(&mut self, id: usize) {
        self.settle();
        self.roots.ledger.get_or_insert_default();
        let Some(mut ledger) = self.roots.ledger.as_ref().map(|it| it.borrow_mut()) else { return };
        if ledger.accounts.is_empty() {
            ledger.running = id;
        }
        ledger.settle(self.heap());
        if ledger.is_due(id, id) {
            ledger.measure(self.inspector(), id);
        }
        ledger.home = id;
        ledger.open(&mut self.machine.state.heap, id);
    }

    /// Gives each of the two stores the limits and the output of the other. The heaps keep their
    /// limits until those are set again, since the running account still has to be settled.
    #[cfg(feature = "manifest")]
    pub(crate) fn exchange_settings(&mut self, other: &mut super::Store) {
        std::mem::swap(&mut self.limits, &mut other.limits);
        std::mem::swap(&mut self.machine.state.output, &mut other.machine.state.output);
        std::mem::swap(&mut self.heap_mut().error_output, &mut other.heap_mut().error_output);
        std::mem::swap(&mut self.carry_over, &mut other.carry_over);
        std::mem::swap(&mut self.patience, &mut other.patience);
    }

    /// Removes these resources, and the instances of the account for which the host uses the store.
    #[cfg(feature = "manifest")]
    pub(crate) fn empty_account(&mut self, handles: impl Iterator<Item = crate::AnyHandle>) {
        let Some(ledger) = self.roots.ledger.as_mut().map(|it| it.get_mut()) else { return };
        let own = ledger.owners.iter().filter(|it| *it.1 == ledger.home).map(|it| it.0);
        for key in own.collect::<Vec<_>>() {
            self.tidy(|store| store.discard(key));
        }
        handles.for_each(|handle| _ = self.revoke(handle));
        if let Some(ledger) = self.roots.ledger.as_mut().map(|it| it.get_mut()) {
            ledger.settle(&self.machine.state.heap);
            ledger.account(ledger.home).held = 0;
        }
    }
}
