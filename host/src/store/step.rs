//! One step of a task: a call from the host that may end in a pause.
//!
//! A task's loans keep their slots from step to step, and the machine ends them with the task. Each
//! step only puts other borrows behind the same keys.
//!
//! Invariant: once the machine has begun or resumed a task, [`Machine::end_step`] follows. If the
//! future of an async step is dropped, abandoning the call does that.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use lozenge_lang::check::qualifiers::Demand;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::{Footprint, ResourceKey};
use lozenge_lang::store::{Environment, Word};
use lozenge_lang::vm::{Machine, Mode, NewTask, Outcome, TaskKey};
use smallvec::{SmallVec, smallvec};

use super::call::{Callee, returned};
use super::future::{Running, contain_async};
use super::roots::StoreId;
use super::{Step, Store, Task};
use crate::arguments::{Outgoing, PackedArgs, Summary};
use crate::convert::Site;
use crate::convert::types::{Sought, comma_separated};
use crate::error::guarded;
use crate::loan::{LoanSlots, Loans, SortedLoans};
use crate::{Arguments, Error, FromScript, Instance, Result, Type};

/// The arguments of a call, with the task's own first.
type Words = SmallVec<[Word; 6]>;

/// The host's claim to a task, with what the next step needs to know.
pub(super) struct Claim {
    store: StoreId,
    key: TaskKey,
    presence: Weak<()>,
    dropped: Arc<DroppedTasks>,
    /// A function value is kept alive by the task's frames.
    callee: Callee,
    pub(super) instance: Option<Instance>,
    loans: Box<[TaskLoan]>,
    /// The types of the loans of the latest step, which are known to fit.
    accepted: Option<&'static [Type]>,
    has_footprints: bool,
}

struct TaskLoan {
    /// It is borrowed from the task. No entry of the heap moves while there is a task.
    word: Word,
    key: ResourceKey,
    ty: &'static Type,
    /// The position of its parameter.
    position: usize,
}

/// The tasks whose claims were dropped, which can happen on any thread and at any time.
#[derive(Default)]
pub(super) struct DroppedTasks {
    has_any: AtomicBool,
    keys: Mutex<Vec<TaskKey>>,
}

impl Claim {
    pub(super) fn is_stale(&self) -> bool {
        self.presence.strong_count() == 0
    }

    /// Fails unless these are the types of the task's loans. A `&mut` may stand for a view.
    #[inline]
    fn accept(&mut self, given: &'static [Type]) -> Result<()> {
        let fits = |(given, loan): (&Type, &TaskLoan)| {
            given.0.is_borrow() && given.is(loan.ty) && !given.widens_to(loan.ty)
        };
        if self.accepted.is_some_and(|known| std::ptr::eq(known, given))
            || given.len() == self.loans.len() && given.iter().zip(&self.loans).all(fits)
        {
            self.accepted = Some(given);
            return Ok(());
        }
        Err(self.misfit(given))
    }

    #[cold]
    fn misfit(&self, given: &[Type]) -> Error {
        let lent = comma_separated(self.loans.iter().map(|loan| loan.ty.as_rust_argument()));
        let given = comma_separated(given.iter().map(Type::as_rust_argument));
        let message = format!("this task was lent `({lent})`, but is resumed with `({given})`");
        Error::new(Code::Type, message)
            .with_help("pass only its loans again: the task still has its other arguments")
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if !self.is_stale() {
            self.dropped.keys.lock().unwrap_or_else(PoisonError::into_inner).push(self.key);
            self.dropped.has_any.store(true, Ordering::Release);
        }
    }
}

impl Store {
    pub(super) fn start<A: Arguments, P: FromScript, R: FromScript>(
        &mut self,
        callee: Callee,
        arguments: A,
    ) -> Result<Step<P, R>> {
        self.as_call(|store| {
            let (claim, outcome) =
                store.first_step::<A>(callee, &mut arguments.pack(), Mode::Blocking)?;
            store.end_step(claim, outcome)
        })
    }

    #[inline]
    pub(super) fn resume<A: Arguments, P: FromScript, R: FromScript>(
        &mut self,
        mut claim: Box<Claim>,
        loans: A,
    ) -> Result<Step<P, R>> {
        self.as_call(|store| {
            let outcome = store.next_step::<A>(&mut claim, &mut loans.pack(), Mode::Blocking)?;
            store.end_step(claim, outcome)
        })
    }

    pub(super) async fn start_async<A: Arguments, P: FromScript, R: FromScript>(
        &mut self,
        callee: Callee,
        arguments: A,
    ) -> Result<Step<P, R>> {
        self.ensure_intact()?;
        let mut packed = arguments.pack();
        let step = async {
            let running = Running::begin(self);
            let (claim, outcome) = running.0.first_step::<A>(callee, &mut packed, Mode::Async)?;
            let outcome = running.0.drive(&mut packed, outcome).await;
            running.0.end_step(claim, outcome)
        };
        let result = contain_async(step).await;
        self.note_damage(result)
    }

    pub(super) async fn resume_async<A: Arguments, P: FromScript, R: FromScript>(
        &mut self,
        claim: Box<Claim>,
        loans: A,
    ) -> Result<Step<P, R>> {
        self.ensure_intact()?;
        let mut packed = loans.pack();
        let step = async {
            let running = Running::begin(self);
            let mut claim = claim;
            let outcome = running.0.next_step::<A>(&mut claim, &mut packed, Mode::Async)?;
            let outcome = running.0.drive(&mut packed, outcome).await;
            running.0.end_step(claim, outcome)
        };
        let result = contain_async(step).await;
        self.note_damage(result)
    }

    /// Runs a function that takes only a `Task` to its end, and goes on at once after each pause.
    pub(super) fn run_through_pauses(&mut self, callee: Callee) -> Result<Outcome> {
        let (claim, mut outcome) = self.first_step::<()>(callee, &mut ().pack(), Mode::Blocking)?;
        while self.machine.has_paused_task() {
            self.heap_mut().release(returned(outcome)?);
            self.machine.end_step();
            outcome =
                self.machine.resume_task(&self.roots.environment(), claim.key, Mode::Blocking);
        }
        self.machine.end_step();
        Ok(outcome)
    }

    /// Converts and checks the arguments, and runs the function as far as it goes.
    fn first_step<A: Arguments>(
        &mut self,
        callee: Callee,
        packed: &mut A::PackedArgs,
        mode: Mode,
    ) -> Result<(Box<Claim>, Outcome)> {
        let expected = match callee {
            Callee::Item(instance, id) if const { Type::any_holds(A::TYPES, Sought::Open) } => {
                &self.roots.scripts[instance].descriptions(id).0[1..]
            }
            _ => &[],
        };
        let (site, mut slots) =
            (Site { roots: Some(&self.roots), ..Site::default() }, LoanSlots::for_task());
        let (heap, loan_slots) = (&mut self.machine.state.heap, &mut slots);
        let mut out =
            Outgoing { heap, site: &site, loan_slots, expected, summary: Summary::default() };
        let mut given = <A::PackedArgs as PackedArgs>::Words::default();
        let written = guarded("into_script", || packed.write(&mut out, &mut given)).flatten();
        let (summary, mut words): (_, Words) = (out.summary, smallvec![Word::UNIT]);
        words.extend_from_slice(given.as_mut());
        let begun = self.machine.begin_task(slots.into_words()).map_err(Error::from);
        let admitted = begun.and_then(|NewTask { key, value, presence }| {
            let mut claim = self.claim(callee, (key, presence), &words, A::TYPES, summary.lent);
            let admitted = written.and_then(|()| {
                let footprints = guarded("footprint", || lend_again(packed, &claim.loans))?;
                self.admit_task(&mut claim, &mut words, footprints, summary)
            });
            words[0] = value;
            admitted.map(|taken| (claim, taken))
        });
        let (claim, taken) = admitted.inspect_err(|_| {
            self.heap_mut().release_all(&words);
            self.machine.end_step();
        })?;
        self.heap_mut().release_all(&words[taken..]);
        let outcome = self.run_step::<A>(packed, mode, |machine, env| {
            callee.run(machine, env, &mut words[..taken], mode)
        });
        Ok((claim, outcome))
    }

    /// `lent` has a bit for each of the host's arguments that is a loan.
    fn claim(
        &mut self,
        callee: Callee,
        (key, presence): (TaskKey, Weak<()>),
        words: &[Word],
        types: &'static [Type],
        lent: u32,
    ) -> Box<Claim> {
        let loans = (1..).zip(types).filter(|(position, _)| lent << 1 >> position & 1 == 1);
        let loans = loans.map(|(position, ty)| {
            let word = words[position];
            TaskLoan { word, key: self.heap().resource(word).unwrap_or_default(), ty, position }
        });
        let owner = self.subject(callee).and_then(|it| self.roots.owners.get(it.instance?));
        Box::new(Claim {
            store: self.roots.store,
            key,
            presence,
            callee,
            instance: owner.copied(),
            loans: loans.collect(),
            accepted: None,
            has_footprints: false,
            dropped: self.dropped_tasks.get_or_insert_default().clone(),
        })
    }

    /// Checks the arguments of the first step, and gives how many of them the function takes.
    fn admit_task(
        &mut self,
        claim: &mut Claim,
        words: &mut [Word],
        footprints: Vec<Footprint>,
        Summary { lent, suspect }: Summary,
    ) -> Result<usize> {
        let Some((script, Some(id))) =
            self.subject(claim.callee).map(|it| (it.script, it.function))
        else {
            let message = "this function is a constructor, so its result would hold the `Task`";
            return Err(Error::new(Code::Escape, message));
        };
        script.admit_task(id)?;
        let taken = words.len().min(script.interface().functions[id].parameters.len());
        let suspect = if footprints.is_empty() { suspect } else { suspect | lent };
        self.set_footprints(claim, footprints);
        let mask = |bits: u32| bits << 1 & !u32::MAX.unbounded_shl(taken as u32);
        let summary = Summary { lent: mask(lent), suspect: mask(suspect) };
        self.admit(claim.callee, &words[..taken], summary).map(|()| taken)
    }

    #[inline]
    fn next_step<A: Arguments>(
        &mut self,
        claim: &mut Claim,
        packed: &mut A::PackedArgs,
        mode: Mode,
    ) -> Result<Outcome> {
        self.roots.store.admit(claim.store, "task")?;
        if claim.is_stale() {
            return Err(stale());
        }
        claim.accept(A::TYPES)?;
        if A::LENDS {
            let footprints = guarded("footprint", || lend_again(packed, &claim.loans))?;
            if !footprints.is_empty() || claim.has_footprints {
                self.check_again(claim, footprints)?;
            }
        }
        let key = claim.key;
        Ok(self.run_step::<A>(packed, mode, |machine, env| machine.resume_task(env, key, mode)))
    }

    /// Checks that loans with footprints are still as separate as the function assumes.
    #[inline(never)]
    fn check_again(&mut self, claim: &mut Claim, footprints: Vec<Footprint>) -> Result<()> {
        let resources = &self.heap().resources;
        let each = claim.loans.iter().zip(&footprints);
        let changed = each
            .filter(|(loan, now)| !now.is_empty() && !resources.footprint(loan.key).is_same(now));
        let changed: Vec<Word> = changed.map(|(loan, _)| loan.word).collect();
        // The other arguments are somewhere in the frames by now, and so is all that came from them.
        let held = (!changed.is_empty()).then(|| {
            self.set_footprints(claim, Vec::new());
            let inspector = self.inspector();
            inspector.traverse().values(inspector.machine.held_by_task(claim.key)).finish()
        });
        self.set_footprints(claim, footprints);

        let subject = self.subject(claim.callee).ok_or_else(stale)?;
        let params = &subject.script.boundary(subject.function).contract.params;
        let (mut words, mut lent) = (vec![Word::UNIT; params.len()], 0);
        for loan in claim.loans.iter().filter(|loan| loan.position < params.len()) {
            (words[loan.position], lent) = (loan.word, lent | 1 << loan.position);
        }
        self.inspector().check_subject(Some(subject), &words, lent)?;
        let changed = self.inspector().traverse().values(changed).finish();
        if params.iter().any(|param| param.demand == Demand::Separate)
            && held.is_some_and(|held| held.overlaps(&changed))
        {
            let message = "the host resumed a task with a loan that overlaps what the task holds";
            return Err(
                Error::new(Code::Overlap, message).with_help("lend what it was lent before")
            );
        }
        Ok(())
    }

    /// There is one footprint for each loan, or none at all.
    fn set_footprints(&mut self, claim: &mut Claim, footprints: Vec<Footprint>) {
        claim.has_footprints = !footprints.is_empty();
        let mut footprints = footprints.into_iter();
        for loan in &claim.loans {
            let footprint = footprints.next().unwrap_or_default();
            self.heap_mut().resources.set_footprint_of_loan(loan.key, footprint);
        }
    }

    /// Runs the script with the borrows of this step.
    #[inline(always)]
    fn run_step<A: Arguments>(
        &mut self,
        packed: &mut A::PackedArgs,
        mode: Mode,
        mut run: impl FnMut(&mut Machine, &Environment<'_>) -> Outcome,
    ) -> Outcome {
        if A::IS_SEND
            && mode == Mode::Blocking
            && let Some(workers) = self.machine.workers()
        {
            let mut loans = SortedLoans::default();
            packed.sort_loans(&mut loans);
            return self.run_in_thread_scope(workers.clone(), loans, &mut run);
        }
        let loans = Loans { borrows: packed.lend(), outer: None };
        run(&mut self.machine, &Environment { loans: Some(&loans), ..self.roots.environment() })
    }

    /// Converts what the step ended with, and puts the task aside or ends it.
    #[inline(always)]
    fn end_step<P: FromScript, R: FromScript>(
        &mut self,
        claim: Box<Claim>,
        outcome: Outcome,
    ) -> Result<Step<P, R>> {
        if !self.machine.has_paused_task() {
            let result = self.read_result(claim.callee, outcome);
            self.machine.end_step();
            return result.map(Step::Done);
        }
        let word = returned(outcome)?;
        let value = self.read(word, None);
        self.heap_mut().release(word);
        self.machine.end_step();
        let value = value.map_err(|error| error.converting("the value of a pause", Code::Host))?;
        Ok(Step::Paused(Task::new(claim), value))
    }

    /// Cancels the tasks whose claims were dropped. That may drop a resource which holds another.
    #[inline(always)]
    pub(super) fn free_dropped_tasks(&mut self) {
        #[cold]
        fn free(machine: &mut Machine, dropped: &DroppedTasks) {
            while dropped.has_any.swap(false, Ordering::Acquire) {
                let keys = std::mem::take(
                    &mut *dropped.keys.lock().unwrap_or_else(PoisonError::into_inner),
                );
                keys.into_iter().for_each(|key| machine.cancel_task(key));
            }
        }
        if let Some(dropped) = &self.dropped_tasks
            && dropped.has_any.load(Ordering::Relaxed)
        {
            free(&mut self.machine, dropped);
        }
    }
}

/// Puts the borrows behind the keys of a task's loans. Gives a footprint for each, or none at all if
/// they can overlap nothing.
#[inline(always)]
fn lend_again(packed: &mut impl PackedArgs, loans: &[TaskLoan]) -> Vec<Footprint> {
    let (mut footprints, mut views) = (Vec::new(), SmallVec::<[_; 2]>::new());
    let mut add = |at: usize, footprint: Footprint| {
        footprints.resize_with(loans.len(), Footprint::default);
        footprints[at].extend(footprint);
    };
    let mut at = 0;
    packed.each_loan(|key, loan| {
        *key = loans[at].key;
        let footprint = (loan.footprint)(loan.borrow.get()).0;
        if !footprint.is_empty() {
            add(at, footprint);
        }
        // Two views of one object may be of two at the next step, so they cannot share a slot.
        if let Some(address) = loan.view_address().filter(|_| loans.len() > 1) {
            let object = (address, loan.type_name);
            if let Some(&(twin, _)) = views.iter().find(|(_, other)| *other == object) {
                let shared = Footprint::named(&format!("\0{object:?}"));
                [twin, at].into_iter().for_each(|view| add(view, shared.clone()));
            }
            views.push((at, object));
        }
        at += 1;
    });
    footprints
}

#[cold]
fn stale() -> Error {
    Error::new(Code::Stale, "this task had paused in an instance that was removed or reloaded")
}
