//! Searches one text, with the fastest engine that can answer.
//!
//! The forward DFA finds where a match ends, and the reverse one where it starts. Only then are its
//! groups worked out, if they are wanted. The Pike VM takes over whatever the others cannot do.

use std::ops::Range;

use lozenge_lang::store::{Fault, Heap};

use super::backtrack::Trail;
use super::dfa::{Cache, Stop};
use super::nfa::Slots;
use super::pike::PikeVm;
use super::program::Program;
use super::work::Work;

/// The steps that it takes to begin a search, whatever the text.
const STEPS_TO_SEARCH: usize = 16;

/// The working memory of searches, which a pattern keeps from one to the next.
#[derive(Default)]
pub struct Scratch {
    forward: Cache,
    reverse: Cache,
    pike: PikeVm,
    trail: Trail,
    slots: Slots,
}

impl Scratch {
    /// The bytes that it holds outside itself.
    pub fn memory_usage(&self) -> usize {
        let caches = self.forward.memory_usage() + self.reverse.memory_usage();
        let slots = self.slots.0.capacity() * size_of::<usize>();
        caches + self.pike.memory_usage() + self.trail.memory_usage() + slots
    }

    /// Frees all those bytes.
    pub fn forget(&mut self) {
        self.forward.forget();
        self.reverse.forget();
        (self.pike, self.trail, self.slots) = Default::default();
    }
}

pub struct Searcher<'a> {
    pub program: &'a Program,
    scratch: &'a mut Scratch,
    work: Work<'a>,
    text: &'a str,
    /// Where the last match ended.
    last_end: Option<usize>,
}

impl<'a> Searcher<'a> {
    pub fn new(
        heap: &'a Heap,
        program: &'a Program,
        scratch: &'a mut Scratch,
        text: &'a str,
    ) -> Searcher<'a> {
        Searcher { program, scratch, work: Work::new(heap), text, last_end: None }
    }

    /// Pays for the last of the work.
    pub fn finish(mut self) -> Result<(), Fault> {
        self.work.settle()
    }

    pub fn is_match(&mut self) -> Result<bool, Fault> {
        let Some(from) = self.first_candidate(0)? else { return Ok(false) };
        match self.end_by_dfa(from, true) {
            Ok(None) => Ok(false),
            Ok(Some(end)) if self.text.is_char_boundary(end) => Ok(true),
            Ok(Some(_)) => Ok(self.find(from)?.is_some()),
            Err(Stop::GaveUp) => Ok(self.find_by_pike(from..self.text.len())?.is_some()),
            Err(Stop::Fault(fault)) => Err(fault),
        }
    }

    /// The first match, and at each later call the next. An empty match cannot touch the one before.
    pub fn next_match(&mut self) -> Result<Option<Range<usize>>, Fault> {
        let mut found = self.find(self.last_end.unwrap_or(0))?;
        if let Some(end) = self.last_end.filter(|&end| found == Some(end..end)) {
            found = self.find_after(end)?;
        }
        self.last_end = found.as_ref().map(|span| span.end).or(self.last_end);
        Ok(found)
    }

    pub fn matches(&mut self) -> impl Iterator<Item = Result<Range<usize>, Fault>> {
        std::iter::from_fn(|| self.next_match().transpose())
    }

    /// The groups of a match that `next_match` gave.
    pub fn groups(&mut self, span: Range<usize>) -> Result<&Slots, Fault> {
        let (program, work) = (self.program, &mut self.work);
        let Scratch { pike, trail, slots, .. } = &mut *self.scratch;
        work.add(STEPS_TO_SEARCH + program.groups())?;
        slots.reset(program.groups());
        if program.groups() == 1 {
            slots.0.copy_from_slice(&[span.start, span.end]);
        } else if program.backtracker.takes(span.len()) {
            program.backtracker.search(
                work,
                (&program.nfa, trail),
                (self.text.as_bytes(), span),
                slots,
            )?;
        } else {
            pike.search(work, program, (self.text, span), true, slots)?;
        }
        Ok(slots)
    }

    fn find_after(&mut self, at: usize) -> Result<Option<Range<usize>>, Fault> {
        if at == self.text.len() {
            Ok(None)
        } else {
            self.find(self.text.ceil_char_boundary(at + 1))
        }
    }

    fn find(&mut self, mut from: usize) -> Result<Option<Range<usize>>, Fault> {
        let end = loop {
            let Some(candidate) = self.first_candidate(from)? else { return Ok(None) };
            from = candidate;
            match self.end_by_dfa(from, false) {
                Ok(None) => return Ok(None),
                Ok(Some(end)) if self.text.is_char_boundary(end) => break end,
                // A DFA reads bytes, so it can find an empty match inside a character.
                Ok(Some(end)) => from = self.text.ceil_char_boundary(end),
                Err(Stop::GaveUp) => return self.find_by_pike(from..self.text.len()),
                Err(Stop::Fault(fault)) => return Err(fault),
            }
        };
        let Program { lengths, nfa, .. } = self.program;
        from = from.max(end.saturating_sub(*lengths.end()));
        if end - from == *lengths.start() || nfa.is_always_start_anchored() {
            return Ok(Some(from..end));
        }
        match self.start_by_dfa(from..end) {
            Ok(Some(start)) => Ok(Some(start..end)),
            Ok(None) | Err(Stop::GaveUp) => self.find_by_pike(from..end),
            Err(Stop::Fault(fault)) => Err(fault),
        }
    }

    fn first_candidate(&mut self, from: usize) -> Result<Option<usize>, Fault> {
        self.work.add(STEPS_TO_SEARCH)?;
        match &self.program.prefilter {
            Some(prefilter) => prefilter.skip(&mut self.work, self.text.as_bytes(), from),
            None => Ok(Some(from)),
        }
    }

    fn end_by_dfa(&mut self, from: usize, earliest: bool) -> Result<Option<usize>, Stop> {
        let scan = self.program.forward.scan(&mut self.scratch.forward, &mut self.work)?;
        scan.forward(self.text.as_bytes(), from, self.program.prefilter.as_ref(), earliest)
    }

    fn start_by_dfa(&mut self, span: Range<usize>) -> Result<Option<usize>, Stop> {
        let dfa = self.program.reverse.as_ref().ok_or(Stop::GaveUp)?;
        dfa.scan(&mut self.scratch.reverse, &mut self.work)?.reverse(self.text.as_bytes(), span)
    }

    fn find_by_pike(&mut self, span: Range<usize>) -> Result<Option<Range<usize>>, Fault> {
        let Scratch { pike, slots, .. } = &mut *self.scratch;
        slots.reset(1);
        pike.search(&mut self.work, self.program, (self.text, span), false, slots)?;
        Ok(slots.group(0))
    }
}
