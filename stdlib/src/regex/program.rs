//! Compiles a pattern to the automata that search for it.
//!
//! Building one automaton cannot be stopped. So it is paid for beforehand by the size of the
//! pattern with its repetitions written out, and that size is capped.

use std::ops::RangeInclusive;

use lozenge_lang::stack;
use lozenge_lang::store::{Fault, Heap};
use regex_automata::MatchKind;
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_syntax::hir::{Class, Hir, HirKind};
use regex_syntax::utf8::Utf8Sequences;

use super::backtrack::Backtracker;
use super::dfa::Dfa;
use super::parse::{Error, parse};
use super::prefilter::Prefilter;

/// The most memory that building an automaton may take, which is the regex crate's own default.
const MAX_BYTES: usize = 10 << 20;
/// The most that [`Size::states`] may be, which bounds the time to build an automaton.
const MAX_STATES: u64 = 330_000;
/// A larger pattern gets no reverse DFA, which would be slow to learn and take megabytes.
const MAX_REVERSED_STATES: u64 = 32_000;
/// A class outside ASCII takes as long to begin as this many states do.
const STATES_PER_CLASS: u64 = 6;
/// What the compiler needs beside the automaton, whatever the pattern.
const COMPILER_BYTES: usize = 384 << 10;
/// The price of the smallest pattern, which includes [`super::work::FREE_LEARNING`].
const BASE_FUEL: u64 = 8192;
const FUEL_PER_STATE: u64 = 3;

/// A compiled pattern, which never changes and which all threads share.
pub struct Program {
    pub pattern: Box<str>,
    pub nfa: NFA,
    pub prefilter: Option<Prefilter>,
    /// Finds where a match ends.
    pub forward: Dfa,
    /// Finds where that match starts. A pattern that begins with `^` needs none, and a
    /// large one has none.
    pub reverse: Option<Dfa>,
    pub backtracker: Backtracker,
    /// How many bytes a match can have.
    pub lengths: RangeInclusive<usize>,
}

impl Program {
    pub fn compile(heap: &Heap, pattern: &str) -> Result<Program, Error> {
        heap.meter.charge(BASE_FUEL)?;
        let hir = parse(heap, pattern)?;
        let size = Size::of(heap, &hir)?;
        if size.states > MAX_STATES {
            return Err(Error::too_large());
        }
        let nfa = build(heap, &hir, size, thompson::Config::new())?.ok_or_else(Error::too_large)?;
        let is_anchored = nfa.is_always_start_anchored();
        let prefilter = if is_anchored { None } else { Prefilter::of(pattern, &hir) };
        let forward = Dfa::new(&nfa, MatchKind::LeftmostFirst, prefilter.is_some(), size.parts)
            .ok_or_else(Error::too_large)?;
        let mut reverse = None;
        if !is_anchored && size.states <= MAX_REVERSED_STATES {
            let config = thompson::Config::new().reverse(true).which_captures(WhichCaptures::None);
            let reversed = build(heap, &hir, size, config)?;
            reverse = reversed.and_then(|nfa| Dfa::new(&nfa, MatchKind::All, false, size.states));
        }
        let backtracker = Backtracker::new(&nfa);
        let (shortest, longest) = (hir.properties().minimum_len(), hir.properties().maximum_len());
        let lengths = shortest.unwrap_or(0)..=longest.unwrap_or(usize::MAX);
        let pattern = pattern.into();
        Ok(Program { pattern, nfa, prefilter, forward, reverse, backtracker, lengths })
    }

    /// How many groups there are, counting the whole match.
    pub fn groups(&self) -> usize {
        self.nfa.group_info().all_group_len()
    }

    pub fn memory_usage(&self) -> usize {
        let reverse = self.reverse.as_ref().map_or(0, |dfa| dfa.nfa().memory_usage());
        let prefilter = self.prefilter.as_ref().map_or(0, Prefilter::memory_usage);
        let automata = self.nfa.memory_usage() + reverse + self.backtracker.memory_usage();
        size_of::<Program>() + self.pattern.len() + prefilter + automata
    }
}

/// Builds an automaton, unless it is too large.
fn build(
    heap: &Heap,
    hir: &Hir,
    size: Size,
    config: thompson::Config,
) -> Result<Option<NFA>, Fault> {
    heap.meter.charge(FUEL_PER_STATE * size.states)?;
    heap.meter.poll()?;
    heap.ensure(COMPILER_BYTES)?;
    // The compiler holds the automaton in two forms at once, in vectors that have room to spare.
    let limit = MAX_BYTES.min(heap.memory_left() / 3);
    let mut compiler = thompson::Compiler::new();
    let built =
        stack::grow(|| compiler.configure(config.nfa_size_limit(Some(limit))).build_from_hir(hir));
    heap.meter.poll()?;
    if built.is_err() && limit < MAX_BYTES { Err(heap.out_of_memory()) } else { Ok(built.ok()) }
}

/// The size of a pattern with its repetitions written out.
#[derive(Clone, Copy)]
struct Size {
    /// A class counts as one part. A forward search visits no more states than this at one byte.
    parts: u64,
    /// A class counts once for each sequence of byte ranges in its UTF-8 form. That is the work of
    /// compiling it, and a reverse search can visit as many states at one byte.
    states: u64,
}

impl Size {
    fn of(heap: &Heap, hir: &Hir) -> Result<Size, Fault> {
        let (parts, states) = match hir.kind() {
            HirKind::Literal(literal) => (literal.0.len() as u64, literal.0.len() as u64),
            HirKind::Class(Class::Unicode(class)) => {
                heap.meter.charge(class.ranges().len() as u64)?;
                let sequences =
                    class.iter().flat_map(|it| Utf8Sequences::new(it.start(), it.end()));
                (1, sequences.count() as u64 + if class.is_ascii() { 0 } else { STATES_PER_CLASS })
            }
            HirKind::Capture(_) => (2, 2),
            HirKind::Concat(_) => (0, 0),
            HirKind::Repetition(it) if it.max == Some(it.min) => (0, 0),
            _ => (1, 1),
        };
        let mut size = Size { parts, states };
        for sub in hir.kind().subs() {
            let sub = stack::grow(|| Size::of(heap, sub))?;
            size.parts = size.parts.saturating_add(sub.parts);
            size.states = size.states.saturating_add(sub.states);
        }
        let times = match hir.kind() {
            HirKind::Repetition(it) => it.max.unwrap_or(it.min).max(1).into(),
            _ => 1,
        };
        Ok(Size {
            parts: size.parts.saturating_mul(times),
            states: size.states.saturating_mul(times),
        })
    }
}
