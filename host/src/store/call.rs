//! One call from the host: convert, check, run, convert back, and end the loans.
//!
//! Invariant: each call begins with [`Store::ensure_intact`] and [`Store::begin`], and ends with
//! [`Store::finish`]. If its future is forgotten, the next use of the store finishes it.

use std::sync::atomic::Ordering;
use std::time::Instant;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::FnId;
use lozenge_lang::internal::contain;
use lozenge_lang::store::{self, Environment, Word};
use lozenge_lang::vm::{Failure, InstanceKey, Machine, Mode, Outcome, Workers};

use super::Store;
use super::separation::Subject;
use crate::arguments::{Outgoing, PackedArgs, Summary};
use crate::convert::Site;
use crate::convert::types::Sought;
use crate::declare::invoke::out_of_line;
use crate::error::guarded;
use crate::loan::{Loans, SortedLoans};
use crate::{Arguments, Error, FromScript, Reader, Result, Type};

/// A function whose types are known to fit the call's.
#[derive(Clone, Copy)]
pub(super) enum Callee {
    Item(InstanceKey, FnId),
    /// Borrowed from the store's handlers.
    Value(Word),
}

impl Callee {
    #[inline(always)]
    pub(super) fn run(
        self,
        machine: &mut Machine,
        env: &Environment<'_>,
        words: &mut [Word],
        mode: Mode,
    ) -> Outcome {
        match self {
            Callee::Item(instance, id) => machine.call(env, instance, id, words, mode),
            Callee::Value(function) => machine.call_value(env, function, words, mode),
        }
    }
}

impl Store {
    #[inline(always)]
    pub(super) fn begin(&mut self) {
        self.busy = true;
        let deadline = self.limits.time.and_then(|time| Instant::now().checked_add(time));
        if let (Some(_), Some(patience)) = (deadline, &self.patience) {
            patience.set_deadline(deadline);
        }
        if self.heap().has_backlog() {
            self.catch_up();
        }
        let meter = &mut self.machine.state.heap.meter;
        meter.start(self.limits.fuel, deadline);
        meter.cancel_flag().store(false, Ordering::Relaxed);
    }

    /// Frees what an earlier call had no time for, in at most half of this one's time.
    #[cold]
    fn catch_up(&mut self) {
        let until = self.limits.time.and_then(|time| Instant::now().checked_add(time / 2));
        self.heap_mut().catch_up(until);
    }

    /// Finishes the previous call, if its future was forgotten and so never dropped.
    #[inline(always)]
    pub(super) fn settle(&mut self) {
        if self.busy {
            self.finish_forgotten();
        }
    }

    #[cold]
    fn finish_forgotten(&mut self) {
        self.tidy(Store::finish);
    }

    /// Cleans up after a call, however far it got. This is where its loans end.
    #[inline(always)]
    pub(super) fn finish(&mut self) {
        if self.machine.is_suspended() || self.unfinished.is_some() {
            self.abandon();
        }
        if self.roots.ledger.is_some() {
            self.close_accounts();
        }
        let heap = &mut self.machine.state.heap;
        self.loan_slots.end_or_recycle(heap);
        if self.roots.handlers.was_used() {
            self.roots.handlers.release_dropped(heap);
        }
        self.free_dropped_tasks();
        self.busy = false;
    }

    /// Finishes a call, and gives back the slots that it has left vacant if they are many. No borrowed
    /// value may be held across this.
    #[inline(always)]
    pub(super) fn finish_and_shrink(&mut self) {
        self.finish();
        if self.heap().is_sparse() && self.heap_mut().is_due_to_shrink() {
            self.shrink_heap();
        }
    }

    /// The audit remembers keys from call to call, so under it no entry may move.
    #[cold]
    pub(super) fn shrink_heap(&mut self) {
        if self.audit_plans.is_none() {
            self.loan_slots.end(&mut self.machine.state.heap);
            self.machine.shrink_heap(&mut |relink| self.roots.relink(relink));
        }
    }

    #[cold]
    fn abandon(&mut self) {
        self.check_in_awaited();
        self.machine.abandon();
        if let Some(instance) = self.unfinished.take() {
            self.discard(instance);
        }
    }

    #[inline(always)]
    pub(super) fn call<A: Arguments, R: FromScript>(
        &mut self,
        callee: Callee,
        arguments: A,
    ) -> Result<R> {
        self.as_call(
            #[inline(always)]
            |store| {
                let outcome =
                    store.convert_and_run::<A>(callee, &mut arguments.pack(), Mode::Blocking)?;
                store.read_result(callee, outcome)
            },
        )
    }

    /// Runs `work` as one blocking call, within the limits of one.
    #[inline(always)]
    pub(super) fn as_call<R>(&mut self, work: impl FnOnce(&mut Store) -> Result<R>) -> Result<R> {
        self.attempt(
            #[inline(always)]
            |store| {
                store.begin();
                let result = work(store);
                store.finish_and_shrink();
                result
            },
        )
    }

    /// Converts and checks the arguments, and runs the function as far as it goes.
    #[inline(always)]
    pub(super) fn convert_and_run<A: Arguments>(
        &mut self,
        callee: Callee,
        packed: &mut A::PackedArgs,
        mode: Mode,
    ) -> Result<Outcome> {
        let expected = match callee {
            Callee::Item(instance, id) if const { Type::any_holds(A::TYPES, Sought::Open) } => {
                &*self.roots.scripts[instance].descriptions(id).0
            }
            _ => &[],
        };
        let site = Site { roots: Some(&self.roots), ..Site::default() };
        let (heap, loan_slots) = (&mut self.machine.state.heap, &mut self.loan_slots);
        let mut out =
            Outgoing { heap, site: &site, loan_slots, expected, summary: Summary::default() };
        let mut words = <A::PackedArgs as PackedArgs>::Words::default();
        let written = guarded(
            "into_script",
            #[inline(always)]
            || packed.write(&mut out, &mut words),
        )
        .flatten();
        let (summary, words) = (out.summary, words.as_mut());
        let mut taken = words.len();
        let admitted = match callee {
            _ if written.is_err() => written,
            Callee::Item(instance, id) if self.may_drop_arguments && !A::TYPES.is_empty() => {
                let declared = &self.roots.scripts[instance].interface().functions[id].parameters;
                taken = taken.min(declared.len());
                self.admit_first(instance, id, words, taken, summary)
            }
            _ => self.admit(callee, words, summary),
        };
        if let Err(error) = admitted {
            self.heap_mut().release_all(words);
            return Err(error);
        }
        if A::IS_SEND
            && mode == Mode::Blocking
            && let Some(workers) = self.machine.workers()
        {
            let mut loans = SortedLoans::default();
            packed.sort_loans(&mut loans);
            return Ok(self.run_in_thread_scope(workers.clone(), loans, &mut |machine, env| {
                callee.run(machine, env, &mut words[..taken], Mode::Blocking)
            }));
        }
        let loans;
        let mut env = self.roots.environment();
        if A::LENDS {
            loans = Loans { borrows: packed.lend(), outer: None };
            env.loans = Some(&loans);
        }
        // The rare call is kept apart, so that in the others the number of arguments is a constant.
        if taken < words.len()
            && let Callee::Item(instance, id) = callee
        {
            let (machine, env, words) = (&mut self.machine, &env, &mut words[..taken]);
            return Ok(out_of_line(move || {
                Callee::Item(instance, id).run(machine, env, words, mode)
            }));
        }
        Ok(callee.run(&mut self.machine, &env, words, mode))
    }

    /// As [`Store::admit`], for an entry point that takes only the first `taken` arguments. The others
    /// are released, and replaced by `()`.
    #[inline(never)]
    fn admit_first(
        &mut self,
        instance: InstanceKey,
        id: FnId,
        words: &mut [Word],
        taken: usize,
        Summary { lent, suspect }: Summary,
    ) -> Result<()> {
        let (kept, extra) = words.split_at_mut(taken);
        self.heap_mut().release_all(extra);
        extra.fill(Word::UNIT);
        let mask = !u32::MAX.unbounded_shl(taken as u32);
        self.admit(
            Callee::Item(instance, id),
            kept,
            Summary { lent: lent & mask, suspect: suspect & mask },
        )
    }

    /// Runs a call whose `par` branches may take some of its loans to other threads.
    #[inline(never)]
    pub(super) fn run_in_thread_scope(
        &mut self,
        workers: Workers,
        SortedLoans { mut local, keys, shared }: SortedLoans<'_>,
        run: &mut dyn FnMut(&mut Machine, &Environment<'_>) -> Outcome,
    ) -> Outcome {
        for (index, &key) in (0..).zip(&keys) {
            self.heap_mut().resources.set_shared_index(key, Some(index));
        }
        let mut outcome = None;
        workers.scope(&shared, &mut |scope| {
            let mut loans = Loans::new(None);
            local.drain(..).for_each(|(key, loan)| loans.add(key, loan));
            let env = Environment {
                loans: Some(&loans),
                threads: Some(scope),
                ..self.roots.environment()
            };
            let ran = contain(|| run(&mut self.machine, &env));
            // The scope waits for the branches, so after a bug they must be stopped inside it.
            outcome = Some(ran.unwrap_or_else(|bug| {
                self.machine.abort_forks(&bug);
                Outcome::Failed(Failure::new(bug))
            }));
        });
        keys.into_iter().for_each(|key| self.heap_mut().resources.set_shared_index(key, None));
        outcome.expect("a scope runs its body")
    }

    /// Checks that the arguments are as separate as the function needs, and that it keeps no loan.
    /// Plain data overlaps nothing. Nor does a loan without a footprint, or a resource that is the
    /// only tracked value that the function can reach. So most calls need no traversal of the heap.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        callee: Callee,
        words: &[Word],
        Summary { lent, suspect }: Summary,
    ) -> Result<()> {
        let is_clear = match callee {
            _ if lent | suspect == 0 => true,
            Callee::Item(instance, id) => {
                let boundary = self.roots.scripts[instance].boundary(Some(id));
                lent & boundary.unlendable == 0
                    && (suspect == 0
                        || matches!(boundary.alone, Some(at)
                            if suspect == 1 << at && self.heap().resource(words[at]).is_some()))
            }
            Callee::Value(function) => self.inspector().is_clear(function, lent, suspect),
        };
        if is_clear { Ok(()) } else { self.check(callee, words, lent) }
    }

    /// The code that a callee runs. A constructor has none.
    pub(super) fn subject(&self, callee: Callee) -> Option<Subject<'_>> {
        match callee {
            Callee::Item(instance, id) => Some(Subject {
                script: &self.roots.scripts[instance],
                instance: Some(instance),
                function: Some(id),
                value: None,
            }),
            Callee::Value(function) => self.inspector().subject(function),
        }
    }

    fn check(&mut self, callee: Callee, words: &[Word], lent: u32) -> Result<()> {
        // What they still hold must not count against a `move`.
        self.free_dropped_tasks();
        let taken = self.inspector().check_subject(self.subject(callee), words, lent)?;
        taken.into_iter().for_each(|key| self.roots.let_go(&mut self.machine.state.heap, key));
        Ok(())
    }

    /// Converts the result of a call that has ended, or gives its failure.
    #[inline(always)]
    pub(super) fn read_result<R: FromScript>(
        &mut self,
        callee: Callee,
        outcome: Outcome,
    ) -> Result<R> {
        let word = returned(outcome)?;
        let expected = match callee {
            Callee::Item(instance, id) if const { R::TYPE.is_open() } => {
                Some(&self.roots.scripts[instance].descriptions(id).1)
            }
            _ => None,
        };
        let result = self.read(word, expected);
        self.heap_mut().release(word);
        result.map_err(|error| error.converting("the result", Code::Host))
    }

    /// Converts a borrowed value to Rust.
    #[inline(always)]
    pub(super) fn read<T: FromScript>(
        &self,
        word: Word,
        expected: Option<&store::Type>,
    ) -> Result<T> {
        let site = Site { roots: Some(&self.roots), ..Site::default() };
        guarded(
            "from_script",
            #[inline(always)]
            || Reader::convert(self.heap(), &site, expected, word),
        )?
    }
}

/// The owned result of a call that has ended.
#[inline(always)]
pub(super) fn returned(outcome: Outcome) -> Result<Word> {
    #[cold]
    fn failed(outcome: Outcome) -> Error {
        match outcome {
            Outcome::Failed(failure) => Error::failed(*failure),
            _ => Error::host("a blocking call cannot wait"),
        }
    }
    match outcome {
        Outcome::Returned(word) => Ok(word),
        other => Err(failed(other)),
    }
}
