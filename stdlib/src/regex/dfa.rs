//! Steps the crate's lazy DFA over a text, paying for each byte and for each transition it learns.
//!
//! A lazy DFA works out a transition when it first needs it, and keeps it in a cache. It gives up
//! if that cache keeps filling, and at a character outside ASCII if the pattern has a Unicode word
//! boundary. It reports a match one byte late, since an assertion may look ahead.

use std::ops::Range;

use foldhash::HashMap;
use lozenge_lang::store::{Fault, Meter};
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{self, DFA};
use regex_automata::nfa::thompson::NFA;
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

use super::prefilter::Prefilter;
use super::work::{FREE_LEARNING, STEPS_PER_VISIT, Work};

/// The steps that it takes to learn a transition, beside visiting the NFA's states.
const STEPS_TO_LEARN: usize = 128;
/// The steps that it takes to enter or leave a state that has a tag.
const STEPS_PER_TAG: usize = 3;

/// Why a scan has no answer.
pub enum Stop {
    GaveUp,
    Fault(Fault),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Stop {
        Stop::Fault(fault)
    }
}

pub struct Dfa {
    lazy: DFA,
    /// The most steps that learning one transition takes.
    price: usize,
}

/// What a DFA has learnt.
#[derive(Default)]
pub struct Cache {
    learnt: Option<Box<Learnt>>,
    /// How much of [`FREE_LEARNING`] is used up.
    free_steps_used: usize,
}

struct Learnt {
    states: dfa::Cache,
    /// The crate tells whether a transition is known only if it is on a byte, and from a state that
    /// has no tag. Match states have one, and start states may. These are the others that are known.
    known: HashMap<LazyStateID, Known>,
    /// The memory usage and the count of clearings that `states` had when it last learnt.
    seen: (usize, usize),
    /// The most bytes that `states` has used. It keeps its vectors when it is cleared.
    peak: usize,
}

/// A bit for each class of bytes, and one more for the end of the text.
#[derive(Clone, Copy, Default)]
struct Known([u64; 5]);

impl Known {
    const END: usize = 256;

    fn has(&self, class: usize) -> bool {
        self.0[class / 64] & 1 << (class % 64) != 0
    }

    fn add(&mut self, class: usize) {
        self.0[class / 64] |= 1 << (class % 64);
    }
}

impl Cache {
    pub fn memory_usage(&self) -> usize {
        self.learnt.as_deref().map_or(0, Learnt::memory_usage)
    }

    pub fn forget(&mut self) {
        self.learnt = None;
    }
}

impl Learnt {
    /// The crate counts the lengths of its vectors, which may have as much again to spare.
    fn memory_usage(&self) -> usize {
        let known = self.known.capacity() * size_of::<(LazyStateID, Known)>();
        size_of::<Learnt>() + 2 * self.peak + known
    }
}

impl Dfa {
    /// `visits` is the most states of the NFA that one transition can visit. With `tags_starts`, a
    /// scan notices when it is back in a start state.
    pub fn new(nfa: &NFA, kind: MatchKind, tags_starts: bool, visits: u64) -> Option<Dfa> {
        let config = DFA::config()
            .match_kind(kind)
            .specialize_start_states(tags_starts)
            .unicode_word_boundary(true)
            .skip_cache_capacity_check(true)
            .minimum_cache_clear_count(Some(3))
            .minimum_bytes_per_state(Some(10));
        let lazy = DFA::builder().configure(config).build_from_nfa(nfa.clone()).ok()?;
        Some(Dfa { lazy, price: STEPS_TO_LEARN + STEPS_PER_VISIT * visits as usize })
    }

    pub fn nfa(&self) -> &NFA {
        self.lazy.get_nfa()
    }

    #[inline]
    pub fn scan<'a, 'h>(
        &'a self,
        cache: &'a mut Cache,
        work: &'a mut Work<'h>,
    ) -> Result<Scan<'a, 'h>, Stop> {
        let is_new = cache.learnt.is_none();
        let learnt = cache.learnt.get_or_insert_with(|| {
            let states = self.lazy.create_cache();
            Box::new(Learnt { states, known: HashMap::default(), seen: (0, 0), peak: 0 })
        });
        let mut scan =
            Scan { dfa: self, learnt, free_steps_used: &mut cache.free_steps_used, work };
        if is_new {
            scan.has_learnt(4 * STEPS_TO_LEARN + self.nfa().states().len())?;
        }
        Ok(scan)
    }
}

/// One pass over a text.
pub struct Scan<'a, 'h> {
    dfa: &'a Dfa,
    learnt: &'a mut Learnt,
    free_steps_used: &'a mut usize,
    work: &'a mut Work<'h>,
}

impl Scan<'_, '_> {
    /// Where the leftmost match from `at` on ends. With `earliest`, where any match ends.
    pub fn forward(
        mut self,
        text: &[u8],
        mut at: usize,
        prefilter: Option<&Prefilter>,
        earliest: bool,
    ) -> Result<Option<usize>, Stop> {
        let (mut state, mut end) = (self.start(Anchored::No, text[..at].last(), at)?, None);
        loop {
            let (moved, passed) = self.run(state, &text[at..], at, |bytes, n| bytes[n])?;
            (state, at) = (moved, at + passed);
            if state.is_match() {
                end = Some(at - 1);
            }
            if state.is_dead() || at > text.len() || earliest && end.is_some() {
                break;
            }
            if let Some(prefilter) = prefilter.filter(|_| state.is_start() && end.is_none()) {
                let Some(next) = prefilter.skip(self.work, text, at)? else { break };
                if next > at {
                    at = next;
                    state = self.start(Anchored::No, text[..at].last(), at)?;
                }
            }
        }
        self.learnt.states.search_finish(at);
        Ok(end)
    }

    /// Where the longest match that lies in `span`, and ends with it, starts.
    pub fn reverse(mut self, text: &[u8], span: Range<usize>) -> Result<Option<usize>, Stop> {
        let mut state = self.start(Anchored::Yes, text.get(span.end), span.end)?;
        // The byte before the span is read too, as what an assertion looks ahead to.
        let (first, mut at, mut start) = (span.start.saturating_sub(1), span.end, None);
        loop {
            let last = |bytes: &[u8], n: usize| bytes[bytes.len() - 1 - n];
            let (moved, passed) = self.run(state, &text[first..at], at, last)?;
            let before_last = at + 1 - passed;
            if moved.is_match() {
                start = Some(before_last);
            }
            if moved.is_dead() || before_last == span.start {
                break;
            }
            (state, at) = (moved, before_last - 1);
        }
        self.learnt.states.search_finish(at);
        Ok(start)
    }

    #[inline(always)]
    fn start(
        &mut self,
        anchored: Anchored,
        behind: Option<&u8>,
        at: usize,
    ) -> Result<LazyStateID, Stop> {
        let states = &mut self.learnt.states;
        let config = start::Config::new().anchored(anchored).look_behind(behind.copied());
        states.search_start(at);
        let state = self.dfa.lazy.start_state(states, &config).map_err(|_| Stop::GaveUp);
        if (states.memory_usage(), states.clear_count()) != self.learnt.seen {
            self.has_learnt(self.dfa.price)?;
        }
        state
    }

    /// Makes at least one transition, and gives the new state and how many it made. If there are no
    /// `bytes`, it is on the end of the text. No state on the way has a tag that the last one lacks.
    #[inline(always)]
    fn run(
        &mut self,
        mut state: LazyStateID,
        bytes: &[u8],
        at: usize,
        nth: impl Fn(&[u8], usize) -> u8,
    ) -> Result<(LazyStateID, usize), Stop> {
        let (lazy, Learnt { states, known, .. }) = (&self.dfa.lazy, &mut *self.learnt);
        let (most, mut passed) = (bytes.len().min(Meter::CHUNK), 0);
        if state.is_tagged() || bytes.is_empty() {
            let (from, known) = (state, known.get(&state).copied().unwrap_or_default());
            if bytes.is_empty() && known.has(Known::END) {
                (state, passed) =
                    (lazy.next_eoi_state(states, state).map_err(|_| Stop::GaveUp)?, 1);
            }
            while passed < most && known.has(lazy.byte_classes().get(nth(bytes, passed)).into()) {
                let next =
                    lazy.next_state(states, from, nth(bytes, passed)).map_err(|_| Stop::GaveUp)?;
                // The caller has to see the last of a run of matches.
                if next != from && passed > 0 {
                    break;
                }
                (state, passed) = (next, passed + 1);
                if next != from || from.is_start() {
                    break;
                }
            }
        } else {
            while passed < most && !state.is_tagged() {
                let next = lazy.next_state_untagged(states, state, nth(bytes, passed));
                if next.is_unknown() {
                    break;
                }
                (state, passed) = (next, passed + 1);
            }
        }
        self.work.add(STEPS_PER_TAG + passed)?;
        if passed == 0 {
            (state, passed) = (self.learn(state, (most > 0).then(|| nth(bytes, 0)), at)?, 1);
        }
        if state.is_quit() { Err(Stop::GaveUp) } else { Ok((state, passed)) }
    }

    /// Works out a new transition: on a byte, or else on the end of the text.
    #[cold]
    fn learn(
        &mut self,
        state: LazyStateID,
        byte: Option<u8>,
        at: usize,
    ) -> Result<LazyStateID, Stop> {
        let (lazy, Learnt { states, known, .. }) = (&self.dfa.lazy, &mut *self.learnt);
        states.search_update(at);
        let (next, class) = match byte {
            Some(byte) => {
                (lazy.next_state(states, state, byte), lazy.byte_classes().get(byte).into())
            }
            None => (lazy.next_eoi_state(states, state), Known::END),
        };
        if next.is_ok() && (state.is_tagged() || byte.is_none()) {
            known.entry(state).or_default().add(class);
        }
        self.has_learnt(self.dfa.price)?;
        next.map_err(|_| Stop::GaveUp)
    }

    /// Pays for what the cache has gained. The DFA gives up if that has outgrown the memory limit.
    #[cold]
    fn has_learnt(&mut self, steps: usize) -> Result<(), Stop> {
        let Learnt { states, known, seen, peak } = &mut *self.learnt;
        if states.clear_count() != seen.1 {
            known.clear();
        }
        *seen = (states.memory_usage(), states.clear_count());
        *peak = seen.0.max(*peak);
        let free = steps.min(FREE_LEARNING - *self.free_steps_used);
        *self.free_steps_used += free;
        self.work.add(steps - free)?;
        self.work.heap.ensure(self.learnt.memory_usage()).map_err(|_| Stop::GaveUp)
    }
}
