//! Lets the branches of a `par` wait for async functions at the same time, on one thread.
//!
//! When a call has to wait with an offer open, the calls that are left of that offer are *handed
//! over*: each will run as a *strand*, on a stack of its own and in the same heap. The code that made
//! the offer cannot claim them back, and joins them as it would a fork. The call itself is the first
//! strand. One strand runs at a time, until it waits, joins, yields or ends.
//!
//! Invariants:
//!
//! - At most [`Machine::set_waits`] strands are *active*, which is all but those at a join.
//! - Only the strand that is first in the script's order prints to the output. The others' text is
//!   held back, and passed on with their results.
//! - A strand is unwound before the one that it came from, whose variables it may have borrowed.

use std::collections::{BTreeMap, VecDeque};

use super::offers::Work;
use crate::compile::Instruction;
use crate::store::{Environment, Fault, Heap, State, Word};
use crate::vm::run::Run;
use crate::vm::stack::Stack;
use crate::vm::{Failure, InstanceKey, Machine, Mode, Outcome, PausedCall, Suspended};

/// What beginning a strand costs, for making its stack.
const STRAND_FUEL: i64 = 50;
/// About what a strand holds beside its frames.
const STRAND_BYTES: usize = size_of::<Strand>() + size_of::<PausedCall>() + 64;
/// What is held for a call from when it begins until its result is taken.
const CALL_BYTES: usize = 2 * size_of::<Call>();

/// Identifies a strand within one call from the host. A later one has a higher number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StrandId(pub(in crate::vm) u64);

const FIRST: StrandId = StrandId(0);

/// What a strand is suspended with when it needs the others, and not the host.
pub(in crate::vm) enum Blocked {
    Joining,
    /// It has met a fatal failure, which is in [`Stack::unwinding`].
    Failing,
}

/// A call that has been split into strands. Meanwhile the machine's own stack is an empty one.
pub(in crate::vm) struct Strands {
    all: BTreeMap<StrandId, Box<Strand>>,
    /// Those that have what they need to go on.
    ready: VecDeque<StrandId>,
    /// Those that may have an offer with calls left, the latest last.
    sources: Vec<StrandId>,
    active: usize,
    newest: StrandId,
    /// The one that ran last.
    pub latest: StrandId,
}

#[derive(Default)]
struct Strand {
    stack: Stack,
    paused: Option<Box<PausedCall>>,
    /// `None` for the first.
    origin: Option<Origin>,
    /// What it has printed, until it is its turn to print.
    held_output: Option<String>,
    is_joining: bool,
    is_source: bool,
}

#[derive(Clone, Copy)]
struct Origin {
    strand: StrandId,
    /// The position of the offer in that strand, and of the call in the offer.
    offer: usize,
    call: usize,
}

/// The calls of an offer that have begun as strands, and whose results have not been taken.
#[derive(Default)]
pub(super) struct HandedOver {
    calls: VecDeque<Call>,
    /// The position in the offer of the first of them.
    first: usize,
    /// The failure of the earliest call that has failed, with its position.
    failure: Option<(usize, Box<Failure>)>,
}

enum Call {
    Running(StrandId),
    /// The owned result, and what it printed.
    Ended(Word, Option<String>),
}

impl Machine {
    /// Sets how many branches of an async call may wait at once.
    pub fn set_waits(&mut self, waits: usize) {
        self.waits = waits;
    }

    /// How many waits an async call could have at once.
    pub fn most_waits(&self) -> usize {
        if self.instances.have_par() { self.waits.max(1) } else { 1 }
    }

    /// The strand that the latest [`Outcome::Suspended`] came from.
    pub fn suspended_strand(&self) -> StrandId {
        match &self.paused {
            Some(Suspended::Strands(strands)) => strands.latest,
            _ => FIRST,
        }
    }

    /// The instance in which a strand is waiting, if the call has several strands.
    pub fn waiting_instance(&self, id: StrandId) -> Option<InstanceKey> {
        let Some(Suspended::Strands(strands)) = &self.paused else { return None };
        Some(strands.all.get(&id)?.paused.as_ref()?.paused.cursor.instance)
    }

    /// Gives a strand the owned result of the native function that suspended it.
    pub fn answer(&mut self, id: StrandId, result: Result<Word, Fault>) {
        let call = match &mut self.paused {
            Some(Suspended::Strands(strands)) => {
                strands.ready.push_back(id);
                strands.get(id).paused.as_mut()
            }
            Some(Suspended::Whole(call)) => Some(call),
            None => None,
        };
        call.expect("only a suspended strand is answered").answer = Some(result);
    }

    /// Goes on with a strand that has yielded or been answered, or else begins another. Gives `None`
    /// if there is nothing to do until the next answer.
    pub fn proceed(&mut self, env: &Environment<'_>) -> Option<Outcome> {
        let mut strands = match self.paused.take()? {
            Suspended::Whole(call) if call.answer.is_some() || call.paused.next.is_some() => {
                return Some(self.resume_call(env, *call));
            }
            Suspended::Whole(call) if self.stack.par.is_active() && self.may_hand_over() => {
                self.split(call)
            }
            Suspended::Strands(strands) => strands,
            waiting => {
                self.paused = Some(waiting);
                return None;
            }
        };
        match self.run_strands(env, &mut strands) {
            Ok(Some(ended @ (Outcome::Returned(_) | Outcome::Failed(_)))) => Some(ended),
            Ok(pause) => {
                self.paused = Some(Suspended::Strands(strands));
                pause
            }
            Err(fault) => Some(self.fail_strands(&mut strands, FIRST, fault)),
        }
    }

    /// The checker keeps the sides apart from the handlers of their own instance only. One of another
    /// instance could change what a waiting side is in the middle of.
    fn may_hand_over(&self) -> bool {
        self.waits > 1 && !(self.instances.run_handlers() && self.instances.len() > 1)
    }

    fn split(&mut self, call: Box<PausedCall>) -> Box<Strands> {
        let mut stack = std::mem::take(&mut self.stack);
        self.stack.probe = stack.probe.take();
        let first = Strand { stack, paused: Some(call), is_source: true, ..Strand::default() };
        Box::new(Strands {
            all: BTreeMap::from([(FIRST, Box::new(first))]),
            ready: VecDeque::new(),
            sources: vec![FIRST],
            active: 1,
            newest: FIRST,
            latest: FIRST,
        })
    }

    /// Makes the stack of the first strand, which has ended, the machine's own again.
    fn reunite(&mut self, strands: &mut Strands) {
        let probe = self.stack.probe.take();
        self.stack = std::mem::take(&mut strands.get(FIRST).stack);
        self.stack.probe = probe;
    }

    /// Runs strands until the host is needed. After an `Err`, the call must fail with that fault.
    fn run_strands(
        &mut self,
        env: &Environment<'_>,
        strands: &mut Strands,
    ) -> Result<Option<Outcome>, Fault> {
        loop {
            if self.state.heap.meter.slice.get() < 0 {
                return self.state.heap.meter.refill().map(|_| Some(Outcome::Yielded));
            }
            let (id, outcome) = if let Some(id) = strands.ready.pop_front() {
                let strand = strands.get(id);
                let call = strand.paused.take().expect("a strand that is ready has paused");
                self.switch_to(env, Some(call.paused.cursor.instance));
                (id, self.run_strand(strand, |machine| machine.resume_call(env, *call)))
            } else if let Some((id, function, mut element)) = self.begin_strand(env, strands)? {
                let call = |machine: &mut Machine| {
                    machine.call_value(env, function, element.as_mut_slice(), Mode::Async)
                };
                (id, self.run_strand(strands.get(id), call))
            } else {
                return Ok(None);
            };
            strands.latest = id;
            let result = match outcome {
                Outcome::Yielded => {
                    strands.ready.push_back(id);
                    return Ok(Some(outcome));
                }
                Outcome::Suspended(pending) => {
                    strands.note_source(id);
                    match pending.downcast_ref() {
                        None => return Ok(Some(Outcome::Suspended(pending))),
                        Some(Blocked::Failing) => {
                            let failure = strands.get(id).stack.unwinding.as_ref();
                            let fault = failure.expect("it is failing").fault.report().to_fault();
                            return Ok(Some(self.fail_strands(strands, id, fault)));
                        }
                        Some(Blocked::Joining) => {
                            strands.get(id).is_joining = true;
                            strands.active -= 1;
                            self.collect(strands, id)?;
                            continue;
                        }
                    }
                }
                ended if id == FIRST => {
                    self.reunite(strands);
                    return Ok(Some(ended));
                }
                Outcome::Failed(failure) if failure.fault.is_fatal() => {
                    self.fail_strands(strands, id, failure.fault.report().to_fault());
                    return Ok(Some(Outcome::Failed(failure)));
                }
                Outcome::Failed(failure) => Err(failure),
                Outcome::Returned(value) => Ok(value),
            };
            let parent = strands.end(&mut self.state.heap, id, result);
            self.collect(strands, parent)?;
        }
    }

    /// A strand may be inside a link, and so under another memory limit than the one before it.
    fn switch_to(&mut self, env: &Environment<'_>, instance: Option<InstanceKey>) {
        if let Some((store, instance)) = env.store.zip(instance) {
            store.switch_to(&mut self.state.heap, instance);
        }
    }

    /// Does `work` with the strand's stack and output in place of the machine's.
    fn run_strand(
        &mut self,
        strand: &mut Strand,
        work: impl FnOnce(&mut Machine) -> Outcome,
    ) -> Outcome {
        let swap = |machine: &mut Machine, strand: &mut Strand| {
            std::mem::swap(&mut machine.stack, &mut strand.stack);
            std::mem::swap(&mut machine.stack.probe, &mut strand.stack.probe);
            std::mem::swap(&mut machine.state.held_output, &mut strand.held_output);
        };
        swap(self, strand);
        let outcome = work(self);
        if let Some(Suspended::Whole(call)) = self.paused.take() {
            strand.paused = Some(call);
        }
        swap(self, strand);
        outcome
    }

    /// Adds a strand for the next call on offer, if there is one and the limit allows it. Gives its
    /// borrowed function, and any owned argument.
    fn begin_strand(
        &mut self,
        env: &Environment<'_>,
        strands: &mut Strands,
    ) -> Result<Option<(StrandId, Word, Option<Word>)>, Fault> {
        let heap = &mut self.state.heap;
        let has_room = strands.active < self.waits;
        let Some((parent, at)) = has_room.then(|| strands.next_offer(heap)).flatten() else {
            return Ok(None);
        };
        let instance = InstanceKey::of(heap, strands.get(parent).stack.par.offers[at].function);
        self.switch_to(env, instance);
        let heap = &mut self.state.heap;
        heap.charge(STRAND_BYTES + CALL_BYTES)?;
        heap.meter.slice.update(|fuel| fuel - STRAND_FUEL);
        strands.newest.0 += 1;
        strands.active += 1;
        let (id, source) = (strands.newest, &mut strands.get(parent).stack);
        let stack = source.for_strand(id, source.par.offers[at].depth);
        let offer = &mut source.par.offers[at];
        let call = offer.open.next().expect("the offer has a call left");
        let begun = || Box::new(HandedOver { first: call, ..HandedOver::default() });
        offer.handed_over.get_or_insert_with(begun).calls.push_back(Call::Running(id));
        let (function, element) = match offer.work {
            Work::Beside(_) => (offer.function, None),
            Work::Each(list) => (offer.function, heap.list(list).get(call)),
        };
        let origin = Some(Origin { strand: parent, offer: at, call });
        let strand =
            Strand { stack, origin, held_output: Some(String::new()), ..Strand::default() };
        strands.all.insert(id, Box::new(strand));
        // The strand that it comes from may be waiting for just this call, and so pass on its turn.
        self.collect(strands, parent)?;
        Ok(Some((id, function, element.map(|it| self.state.heap.retain(it)))))
    }

    /// If the strand is at a join, takes the results that are next in order, and then lets it go on or
    /// passes its turn to print to the call that it waits for.
    fn collect(&mut self, strands: &mut Strands, mut id: StrandId) -> Result<(), Fault> {
        while strands.get(id).is_joining {
            let strand = strands.get(id);
            let offer = strand.stack.par.offers.last_mut().expect("a join has an offer");
            let (is_last, calls) = (offer.open.is_empty(), offer.handed_over.as_mut());
            let calls = calls.expect("only calls that were handed over are joined");
            match calls.calls.front_mut() {
                Some(Call::Ended(value, printed)) => {
                    let (value, printed) = (*value, printed.take());
                    calls.calls.pop_front();
                    calls.first += 1;
                    self.state.heap.refund(CALL_BYTES);
                    let taken = self.take_result(strand, value);
                    pass_on(&mut self.state, printed, &mut strand.held_output).and(taken)?;
                }
                Some(&mut Call::Running(next)) if strand.held_output.is_none() => {
                    let Some(printed) = strands.get(next).held_output.take() else { break };
                    pass_on(&mut self.state, Some(printed), &mut None)?;
                    id = next;
                }
                None if is_last => {
                    self.end_join(strand);
                    strands.ready.push_back(id);
                    strands.active += 1;
                }
                _ => break,
            }
        }
        Ok(())
    }

    /// The instruction at which a strand is joining, and its frame's base.
    fn join_of(&self, strand: &Strand) -> (Instruction, usize) {
        let cursor = strand.paused.as_ref().expect("a strand at a join has paused").paused.cursor;
        (self.instances.running(cursor.instance).program.code[cursor.pc - 1], cursor.base)
    }

    fn take_result(&mut self, strand: &mut Strand, value: Word) -> Result<(), Fault> {
        let (join, base) = self.join_of(strand);
        let mut window = strand.stack.registers.window(base);
        match join {
            // The list has one owner and was made with room for all the results, so it stays in place.
            Instruction::JoinEach { results, .. } => {
                return self.state.heap.list_push(&mut window.entry(results), value);
            }
            Instruction::Join { dst, .. } => window.put(dst, value),
            other => unreachable!("{other:?} is not a join"),
        }
        Ok(())
    }

    /// Ends the offer, and holds back the first failure of its calls as the code of a `par` does.
    fn end_join(&mut self, strand: &mut Strand) {
        let (Instruction::Join { failed, .. } | Instruction::JoinEach { failed, .. }, base) =
            self.join_of(strand)
        else {
            unreachable!("the strand is at a join");
        };
        let calls = strand.stack.par.offers.last_mut().and_then(|it| it.handed_over.take());
        let mut run = Run::new(&self.instances, &mut strand.stack);
        run.withdraw(&mut self.state.heap);
        if let Some(((_, mut failure), call)) =
            calls.and_then(|it| it.failure).zip(strand.paused.as_ref())
        {
            run.trace(&mut failure, call.paused.entry, call.paused.cursor);
            run.stack.hold(base, failed, *failure);
        }
        strand.is_joining = false;
    }

    /// Unwinds every strand, and gives the failure of the one that is to blame.
    pub(in crate::vm) fn fail_strands(
        &mut self,
        strands: &mut Strands,
        blamed: StrandId,
        fault: Fault,
    ) -> Outcome {
        let mut outcome = None;
        for (&id, strand) in strands.all.iter_mut().rev() {
            let heap = &mut self.state.heap;
            let offers = strand.stack.par.offers.iter_mut();
            for call in offers.filter_map(|it| it.handed_over.take()).flat_map(|it| it.calls) {
                heap.refund(CALL_BYTES);
                if let Call::Ended(value, printed) = call {
                    heap.release(value);
                    heap.refund(State::held_bytes(printed.as_deref()));
                }
            }
            let own = if id == FIRST { 0 } else { STRAND_BYTES };
            heap.refund(own + State::held_bytes(strand.held_output.take().as_deref()));
            strand.stack.may_pause = false;
            if let Some(mut call) = strand.paused.take() {
                call.fail(heap, fault.report().to_fault().into_fatal());
                let env = &Environment::default();
                let failed = self.run_strand(strand, |machine| machine.resume_call(env, *call));
                outcome = if id == blamed { Some(failed) } else { outcome };
            }
        }
        self.reunite(strands);
        outcome.unwrap_or_else(|| Outcome::Failed(Failure::new(fault)))
    }
}

impl Strands {
    fn get(&mut self, id: StrandId) -> &mut Strand {
        self.all.get_mut(&id).expect("a strand stays until it has ended")
    }

    fn note_source(&mut self, id: StrandId) {
        if !std::mem::replace(&mut self.get(id).is_source, true) {
            self.sources.push(id);
        }
    }

    /// A strand that has calls left on offer, with the position of its innermost such offer.
    fn next_offer(&mut self, heap: &Heap) -> Option<(StrandId, usize)> {
        while let Some(&id) = self.sources.last() {
            if let Some(strand) = self.all.get_mut(&id) {
                let offers = &strand.stack.par.offers;
                let found = offers.iter().rposition(|offer| !offer.open.is_empty());
                let searched = offers.len() - found.unwrap_or(0);
                heap.meter.slice.update(|fuel| fuel - searched as i64);
                if let Some(position) = found {
                    return Some((id, position));
                }
                strand.is_source = false;
            }
            self.sources.pop();
        }
        None
    }

    /// Removes a strand that has ended, and leaves its result with the one that it came from.
    fn end(
        &mut self,
        heap: &mut Heap,
        id: StrandId,
        result: Result<Word, Box<Failure>>,
    ) -> StrandId {
        let ended = self.all.remove(&id).expect("a strand ends once");
        let Origin { strand, offer, call } = ended.origin.expect("the first strand ends last");
        heap.refund(STRAND_BYTES);
        self.active -= 1;
        let calls = self.get(strand).stack.par.offers[offer].handed_over.as_mut();
        let calls = calls.expect("an offer stays open until its calls have ended");
        let value = result.unwrap_or_else(|failure| {
            if calls.failure.as_ref().is_none_or(|(earliest, _)| call < *earliest) {
                calls.failure = Some((call, failure));
            }
            Word::UNIT
        });
        calls.calls[call - calls.first] = Call::Ended(value, ended.held_output);
        strand
    }
}

/// Adds text that was held back to what another strand holds back, or with `None` to the output.
fn pass_on(
    state: &mut State,
    text: Option<String>,
    held: &mut Option<String>,
) -> Result<(), Fault> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(()) };
    state.heap.refund(State::held_bytes(Some(&text)));
    state.held_output = held.take();
    let printed = state.print(&text);
    *held = state.held_output.take();
    printed
}
