//! The `regex` module, on the automata of the regex crate.
//!
//! The crate's own searches cannot be stopped halfway, and do not tell how much work they did. So
//! its automata are run here, in steps that pay fuel and watch the deadline.
//!
//! | Module | Does |
//! |---|---|
//! | `parse`, `program` | compile a pattern |
//! | `searcher` | chooses among the engines below |
//! | `prefilter`, `dfa` | find matches quickly, but not for every pattern and text |
//! | `pike`, `backtrack`, `nfa` | find the other matches, and the groups |
//! | `replace` | fills in a template |
//! | `work` | counts the steps |
//!
//! Invariant: every result is the one that the regex crate gives.

mod backtrack;
mod dfa;
mod nfa;
mod parse;
mod pike;
mod prefilter;
mod program;
mod replace;
mod searcher;
mod work;

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::hash::Hasher;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use lozenge_lang::library::{HostKind, ImplTarget, Library, Owner, TypeBody, TypeDecl};
use lozenge_lang::store::{Fault, Heap, IntoValue, Opaque, Word};
use regex_automata::PatternID;

use crate::declare::{Owned, Part, Str, count, fill, gather, natives};
use crate::search::{Side, between};
use parse::Error;
use program::Program;
use replace::replace;
use searcher::{Scratch, Searcher};

/// A pattern keeps its working memory only if that is at most one part in this many of what is left.
const SCRATCH_SHARE: usize = 16;

pub fn declare(library: &mut Library) {
    let doc = "A compiled pattern, in the syntax of Rust's regex crate and with the same results.";
    library
        .add_type(TypeDecl::new("Regex", doc, TypeBody::Host(HostKind::Opaque)).in_module("regex"));
    natives! { library, Module("regex");
        /// A pattern that matches exactly `text`.
        fn escape(text: String) -> String => read |heap: &Heap, text: &str|
            crate::unicode::convert(heap, text, regex_syntax::escape)?;
    }
    natives! { library, Impl(Owner::new("Regex", "impl regex::Regex", ImplTarget::Named));
        /// Compiles a pattern of at most 16 KiB, or says what is wrong with it.
        fn new(pattern: String) -> Result<regex::Regex> => read |heap: &Heap, pattern: &str|
            compile(heap, pattern)?;
        /// The pattern.
        fn as_str(self) -> String => read |heap: &Heap, regex: Word|
            heap.copy_str(&Regex::of(heap, regex).program.pattern)?;
        /// Whether it matches anywhere in `text`.
        fn is_match(self, text: String) -> Bool => edit |heap, regex, text: Word|
            search(heap, *regex, text, |_, searcher, _| searcher.is_match())?;
        /// The text of the first match.
        fn find(self, text: String) -> Option<String> => edit |heap, regex, text: Word|
            search(heap, *regex, text, |_, searcher, text| {
                Ok(searcher.next_match()?.map(|span| text.part(&text[span])))
            })?;
        /// The bytes at which the first match starts and ends.
        fn find_span(self, text: String) -> Option<(Int, Int)> => edit |heap, regex, text: Word|
            search(heap, *regex, text, |_, searcher, _| searcher.next_match())?
                .map(|span| (span.start, span.end));
        /// The text of each match.
        fn find_iter(self, text: String) -> List<String> => edit |heap, regex, text: Word|
            search(heap, *regex, text, |heap, searcher, text| {
                text.parts(heap, searcher.matches().map(|span| Ok(&text.text[span?])))
            })?;
        /// The first match, and then each of its groups. A group that took no part is empty.
        fn captures(self, text: String) -> Option<List<String>> => edit |heap, regex, text: Word|
            search(heap, *regex, text, |_, searcher, text| next_groups(searcher, text))?;
        /// As `captures`, for each match.
        fn captures_iter(self, text: String) -> List<List<String>> => edit |heap, regex, text: Word|
            search(heap, *regex, text, all_groups)?;
        /// The named groups that took part in the first match.
        fn named_captures(self, text: String) -> Option<Map<String, String>> =>
            edit |heap, regex, text: Word| search(heap, *regex, text, named_groups)?;
        /// The parts between the matches.
        fn split(self, text: String) -> List<String> => edit |heap, regex, text: Word|
            search(heap, *regex, text, |heap, searcher, text| {
                text.parts(heap, between(&text, searcher.matches(), Side::Start))
            })?;
        /// Replaces the first match. In `to`, `$1` and `${name}` stand for groups, and `$$` for `$`.
        fn replace(self, text: String, to: String) -> String =>
            edit |heap, regex, text: Word, to: Word| replacen(heap, *regex, text, 1, to)?;
        /// As `replace`, for every match.
        fn replace_all(self, text: String, to: String) -> String =>
            edit |heap, regex, text: Word, to: Word| replacen(heap, *regex, text, 0, to)?;
        /// As `replace`, for the first `n` matches, or all if `n` is 0.
        fn replacen(self, text: String, n: Int, to: String) -> String =>
            edit |heap, regex, text: Word, n: i64, to: Word|
                replacen(heap, *regex, text, count(n, "the number of replacements")?, to)?;
    }
}

fn compile(heap: &Heap, pattern: &str) -> Result<Result<Regex, String>, Fault> {
    match Program::compile(heap, pattern) {
        Ok(program) => Ok(Ok(Regex::new(Arc::new(program), Scratch::default()))),
        Err(Error::Refused(message)) => Ok(Err(message)),
        Err(Error::Fault(fault)) => Err(fault),
    }
}

pub fn restore(heap: &mut Heap, pattern: &str) -> Result<Result<Word, String>, Fault> {
    compile(heap, pattern)?.map_or_else(|why| Ok(Err(why)), |regex| regex.into_value(heap).map(Ok))
}

struct Regex {
    program: Arc<Program>,
    scratch: Mutex<Scratch>,
    /// What the heap is charged for the scratch, which never holds more between two searches.
    scratch_bytes: usize,
}

impl Regex {
    fn new(program: Arc<Program>, scratch: Scratch) -> Regex {
        Regex { program, scratch_bytes: scratch.memory_usage(), scratch: Mutex::new(scratch) }
    }

    fn of(heap: &Heap, value: Word) -> &Regex {
        let opaque: &dyn Any = &**heap.opaque(value);
        opaque.downcast_ref().expect("the checker vouches for the type of an argument")
    }
}

/// Runs the searches of one call. The size of a value cannot change, so if the scratch grows, an
/// equal value of the new size takes this one's place. The same gives a forked branch a scratch of
/// its own, when it finds another thread using the one that they share.
fn search<T>(
    heap: &mut Heap,
    value: Word,
    text: Word,
    body: impl FnOnce(&Heap, &mut Searcher<'_>, Str<'_>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let (regex, text) = (Regex::of(heap, value), Str::of(heap, text));
    let (mut kept, mut own) = (regex.scratch.try_lock().ok(), None);
    let is_kept = kept.is_some();
    let scratch = kept.as_deref_mut().unwrap_or_else(|| own.insert(Scratch::default()));
    let mut searcher = Searcher::new(heap, &regex.program, scratch, &text);
    let result = body(heap, &mut searcher, text).and_then(|it| searcher.finish().map(|()| it));
    if is_kept && scratch.memory_usage() <= regex.scratch_bytes {
        return result;
    }
    if scratch.memory_usage() > heap.memory_left() / SCRATCH_SHARE {
        scratch.forget();
    }
    let resized = Regex::new(regex.program.clone(), std::mem::take(scratch));
    drop(kept);
    let replaced = heap.replace_opaque(value, Arc::new(resized));
    result.and_then(|it| replaced.map(|()| it))
}

fn replacen(
    heap: &mut Heap,
    regex: Word,
    text: Word,
    most: usize,
    to: Word,
) -> Result<String, Fault> {
    search(heap, regex, text, |heap, searcher, text| {
        replace(heap, searcher, &text, heap.str(to), most)
    })
}

fn next_groups(searcher: &mut Searcher<'_>, text: Str) -> Result<Option<Vec<Part>>, Fault> {
    let Some(span) = searcher.next_match()? else { return Ok(None) };
    let (groups, slots) = (searcher.program.groups(), searcher.groups(span)?);
    let group = |index| text.part(&text[slots.group(index).unwrap_or(0..0)]);
    Ok(Some((0..groups).map(group).collect()))
}

fn all_groups(
    heap: &Heap,
    searcher: &mut Searcher<'_>,
    text: Str,
) -> Result<Vec<Vec<Part>>, Fault> {
    let bytes = (searcher.program.groups() + 1) * size_of::<Part>();
    let each = std::iter::from_fn(|| next_groups(searcher, text).transpose()).enumerate();
    let paid = each.map(|(index, groups)| {
        heap.meter.charge_bytes(bytes)?;
        heap.ensure(2 * index * bytes)?;
        groups
    });
    gather(heap, paid)
}

struct NamedGroups(Vec<(String, Part)>);

fn named_groups(
    heap: &Heap,
    searcher: &mut Searcher<'_>,
    text: Str,
) -> Result<Option<NamedGroups>, Fault> {
    /// Making a key, and adding it to a map, take about as long as this many instructions.
    const FUEL_PER_NAME: u64 = 4;
    let Some(span) = searcher.next_match()? else { return Ok(None) };
    let (program, slots) = (searcher.program, searcher.groups(span)?);
    let named = program.nfa.group_info().pattern_names(PatternID::ZERO).enumerate();
    let found = named.filter_map(|(index, name)| name.zip(slots.group(index)));
    let entry = |(name, span): (&str, Range<usize>)| {
        heap.meter.charge(FUEL_PER_NAME + name.len() as u64 / 16)?;
        Ok((name.to_owned(), text.part(&text[span])))
    };
    gather(heap, found.map(entry)).map(NamedGroups).map(Some)
}

impl IntoValue for NamedGroups {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        let map = heap.new_map()?;
        let filled = fill(heap, map, |heap, map| {
            self.0.into_iter().try_for_each(|(name, part)| {
                let key = name.into_value(heap)?;
                let inserted = part.into_value(heap).and_then(|it| heap.map_insert(map, key, it));
                heap.release(key);
                inserted.map(drop)
            })
        });
        filled.map(|Owned(map)| map)
    }
}

impl IntoValue for Regex {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        heap.new_opaque(Arc::new(self))
    }
}

impl fmt::Debug for Regex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Regex({:?})", self.program.pattern)
    }
}

/// Patterns are compared as text.
impl Opaque for Regex {
    fn equals(&self, other: &dyn Opaque) -> bool {
        self.compare(other) == Some(Ordering::Equal)
    }

    fn compare(&self, other: &dyn Opaque) -> Option<Ordering> {
        let other: &Regex = (other as &dyn Any).downcast_ref()?;
        Some(self.program.pattern.cmp(&other.program.pattern))
    }

    fn hash(&self, hasher: &mut dyn Hasher) {
        hasher.write(self.program.pattern.as_bytes());
    }

    fn save(&self) -> Option<String> {
        Some(self.program.pattern.to_string())
    }

    fn compared_bytes(&self) -> usize {
        self.program.pattern.len()
    }

    fn size(&self) -> usize {
        size_of::<Regex>() + self.program.memory_usage() + self.scratch_bytes
    }
}
