//! Skips to where a match could start, by searching for the literals that every match begins with.

use lozenge_lang::store::{Fault, Meter};
use regex_automata::MatchKind;
use regex_automata::util::prefilter;
use regex_syntax::hir::Hir;
use regex_syntax::hir::literal::Extractor;

use super::work::Work;

/// Finding the literals cannot be stopped, and these keep it to milliseconds.
const MAX_PATTERN: usize = 4096;
const MAX_LITERALS: usize = 64;
const MAX_LITERAL: usize = 16;
/// The steps that it takes to start a search.
const STEPS_TO_START: usize = 12;

pub struct Prefilter {
    searcher: prefilter::Prefilter,
    /// A search for several literals meets more false starts than a search for one.
    steps_per_byte: usize,
}

impl Prefilter {
    /// There is none unless it is faster than a DFA.
    pub fn of(pattern: &str, hir: &Hir) -> Option<Prefilter> {
        if pattern.len() > MAX_PATTERN {
            return None;
        }
        let mut extractor = Extractor::new();
        let mut prefixes =
            extractor.limit_total(MAX_LITERALS).limit_literal_len(MAX_LITERAL).extract(hir);
        prefixes.optimize_for_prefix_by_preference();
        let searcher = prefilter::Prefilter::new(MatchKind::LeftmostFirst, prefixes.literals()?)?;
        let steps_per_byte = prefixes.len()?.min(2);
        searcher.is_fast().then_some(Prefilter { searcher, steps_per_byte })
    }

    pub fn memory_usage(&self) -> usize {
        self.searcher.memory_usage()
    }

    /// The first position from `at` on where a match could start.
    pub fn skip(
        &self,
        work: &mut Work<'_>,
        text: &[u8],
        mut at: usize,
    ) -> Result<Option<usize>, Fault> {
        while at < text.len() {
            let end = text.len().min(at + Meter::CHUNK);
            let window = at..text.len().min(end + self.searcher.max_needle_len());
            let found =
                self.searcher.find(text, window.into()).map(|it| it.start).filter(|&it| it < end);
            work.add(STEPS_TO_START + self.steps_per_byte * (found.unwrap_or(end) - at))?;
            if found.is_some() {
                return Ok(found);
            }
            at = end;
        }
        Ok(None)
    }
}
