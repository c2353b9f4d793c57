//! The `regex` module, on the regex crate.
//!
//! Neither compiling a pattern nor one search can be stopped halfway, so both are capped. A search
//! takes at worst a step for each part of the pattern at each byte of the text.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::hash::Hasher;
use std::sync::Arc;
use std::time::Duration;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{HostKind, ImplTarget, Library, Owner, TypeBody, TypeDecl};
use lozenge_lang::store::{Call, Fault, Heap, IntoValue, Opaque, Word};
use regex::{Captures, RegexBuilder};
use regex_syntax::ast::{self, Ast, ClassSetItem};
use regex_syntax::hir::{Hir, HirKind};

use crate::declare::{Argument, Owned, Part, Str, count, fill, gather, natives};
use crate::search::{Side, between};

const MAX_PATTERN: usize = 4096;
/// The engine's working memory grows with the number of groups times the size of the program.
const MAX_GROUPS: usize = 64;
/// Ignoring case makes the compiler visit each character of each class, so their total is capped.
const MAX_FOLDED: u32 = 2_500_000;
/// The sizes of program that are tried in turn. The crate does not tell how much memory a program
/// takes, so it is charged by the first size that it fits.
const PROGRAM_SIZES: [usize; 3] = [32 << 10, 256 << 10, 2 << 20];
/// What the engine may use to remember where it has been, whatever the pattern.
const SCRATCH: usize = 256 << 10;
/// The most steps that one search may need, when there is no deadline to bound it.
const MAX_STEPS: u64 = 1 << 31;
/// The time of one step in the slowest of the crate's engines.
const STEP_NANOSECONDS: u64 = 10;
/// How long a search may run past the deadline.
const GRACE: Duration = Duration::from_millis(25);

pub fn declare(library: &mut Library) {
    let doc = "A compiled pattern, in the syntax of Rust's regex crate. A search fails with `timeout` \
               if the text is so long that at worst it could overrun the time limit, or take 2³¹ steps.";
    library
        .add_type(TypeDecl::new("Regex", doc, TypeBody::Host(HostKind::Opaque)).in_module("regex"));
    natives! { library, Module("regex");
        /// A pattern that matches exactly `text`.
        fn escape(text: String) -> String => read |heap: &Heap, text: &str|
            crate::unicode::convert(heap, text, regex::escape)?;
    }
    natives! { library, Impl(Owner::new("Regex", "impl regex::Regex", ImplTarget::Named));
        /// Compiles a pattern of at most 4,096 bytes and 64 groups, or says what is wrong with it.
        fn new(pattern: String) -> Result<regex::Regex> => read |heap: &Heap, pattern: &str|
            compile(heap, pattern)?;
        /// The pattern.
        fn as_str(self) -> String => read |regex: &Regex| regex.compiled.as_str().to_owned();
        /// Whether it matches anywhere in `text`.
        fn is_match(self, text: String) -> Bool => read |heap: &Heap, regex: &Regex, text: &str|
            regex.first(heap, text, || regex.compiled.is_match(text))?;
        /// The text of the first match.
        fn find(self, text: String) -> Option<String> => read |heap: &Heap, regex: &Regex, text: Str|
            regex.first(heap, &text, || regex.compiled.find(&text))?.map(|it| text.part(it.as_str()));
        /// The bytes at which the first match starts and ends.
        fn find_span(self, text: String) -> Option<(Int, Int)> =>
            read |heap: &Heap, regex: &Regex, text: &str|
                regex.first(heap, text, || regex.compiled.find(text))?.map(|it| (it.start(), it.end()));
        /// The text of each match.
        fn find_iter(self, text: String) -> List<String> => read |heap: &Heap, regex: &Regex, text: Str|
            text.parts(heap, regex.spans(heap, &text)?.map(|span| Ok(&text.text[span?])))?;
        /// The first match, and then each of its groups. A group that took no part is empty.
        fn captures(self, text: String) -> Option<List<String>> =>
            read |heap: &Heap, regex: &Regex, text: Str|
                regex.first(heap, &text, || regex.compiled.captures(&text))?.map(|it| groups(text, &it));
        /// As `captures`, for each match.
        fn captures_iter(self, text: String) -> List<List<String>> =>
            read |heap: &Heap, regex: &Regex, text: Str| all_groups(heap, regex, text)?;
        /// The named groups that took part in the first match.
        fn named_captures(self, text: String) -> Option<Map<String, String>> =>
            read |heap: &Heap, regex: &Regex, text: Str| named_groups(heap, regex, text)?;
        /// The parts between the matches.
        fn split(self, text: String) -> List<String> => read |heap: &Heap, regex: &Regex, text: Str|
            text.parts(heap, between(&text, regex.spans(heap, &text)?, Side::Start))?;
        /// Replaces the first match. In `to`, `$1` and `${name}` stand for groups, and `$$` for `$`.
        fn replace(self, text: String, to: String) -> String =>
            read |heap: &Heap, regex: &Regex, text: &str, to: &str| replace(heap, regex, text, to, 1)?;
        /// As `replace`, for every match.
        fn replace_all(self, text: String, to: String) -> String =>
            read |heap: &Heap, regex: &Regex, text: &str, to: &str| replace(heap, regex, text, to, 0)?;
        /// As `replace`, for the first `n` matches, or all if `n` is 0.
        fn replacen(self, text: String, n: Int, to: String) -> String =>
            read |heap: &Heap, regex: &Regex, text: &str, n: i64, to: &str|
                replace(heap, regex, text, to, count(n, "the number of replacements")?)?;
    }
}

struct Regex {
    compiled: regex::Regex,
    /// How many parts of the pattern a search may have to try at one byte.
    weight: u64,
    size: usize,
}

fn compile(heap: &Heap, pattern: &str) -> Result<Result<Regex, String>, Fault> {
    if pattern.len() > MAX_PATTERN {
        return Ok(Err(format!("a pattern may have at most {MAX_PATTERN} bytes")));
    }
    heap.meter.charge(100 * pattern.len() as u64)?;
    let hir = match parse(pattern) {
        Ok(hir) => hir,
        Err(message) => return Ok(Err(message)),
    };
    let groups = hir.properties().explicit_captures_len();
    if groups > MAX_GROUPS {
        return Ok(Err(format!("a pattern may have at most {MAX_GROUPS} groups")));
    }
    for program in PROGRAM_SIZES {
        let size = program * (4 + groups / 2) + SCRATCH;
        heap.meter.charge(program as u64 / 4)?;
        heap.ensure(size)?;
        match RegexBuilder::new(pattern).size_limit(program).dfa_size_limit(program).build() {
            Ok(compiled) => return Ok(Ok(Regex { compiled, weight: weight(&hir), size })),
            Err(regex::Error::CompiledTooBig(_)) => {}
            Err(error) => return Ok(Err(error.to_string())),
        }
    }
    Ok(Err("the pattern is too large once its repetitions are written out".to_owned()))
}

fn parse(pattern: &str) -> Result<Hir, String> {
    let tree = ast::parse::Parser::new().parse(pattern).map_err(|error| error.to_string())?;
    ast::visit(&tree, Folding::default())?;
    let translated = regex_syntax::hir::translate::Translator::new().translate(pattern, &tree);
    translated.map_err(|error| error.to_string())
}

/// Bounds the characters that ignoring case will visit. A class is visited again for each pair of
/// brackets around it.
#[derive(Default)]
struct Folding {
    ignores_case: bool,
    brackets: u32,
    characters: u32,
}

impl Folding {
    /// No class of letters is larger than this, and the few larger classes are one range.
    const PROPERTY: u32 = 150_000;

    fn add(&mut self, characters: u32) -> Result<(), String> {
        self.characters += characters * (self.brackets + 1) * u32::from(self.ignores_case);
        match self.characters {
            ..=MAX_FOLDED => Ok(()),
            _ => Err("the pattern has too many large classes to ignore case".to_owned()),
        }
    }
}

impl ast::Visitor for Folding {
    type Output = ();
    type Err = String;

    fn finish(self) -> Result<(), String> {
        Ok(())
    }

    fn visit_pre(&mut self, tree: &Ast) -> Result<(), String> {
        let flags = match tree {
            Ast::Flags(set) => Some(&set.flags),
            Ast::Group(group) => group.flags(),
            Ast::ClassUnicode(_) => return self.add(Folding::PROPERTY),
            _ => None,
        };
        let sets = |flags: &ast::Flags| flags.flag_state(ast::Flag::CaseInsensitive) == Some(true);
        self.ignores_case |= flags.is_some_and(sets);
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), String> {
        match item {
            ClassSetItem::Range(range) => {
                self.add(u32::from(range.end.c) - u32::from(range.start.c))
            }
            ClassSetItem::Unicode(_) | ClassSetItem::Perl(_) => self.add(Folding::PROPERTY),
            ClassSetItem::Bracketed(inner) => {
                self.brackets += 1;
                self.add(if inner.negated { Folding::PROPERTY } else { 0 })
            }
            _ => Ok(()),
        }
    }

    fn visit_class_set_item_post(&mut self, item: &ClassSetItem) -> Result<(), String> {
        self.brackets -= u32::from(matches!(item, ClassSetItem::Bracketed(_)));
        Ok(())
    }
}

/// The number of parts in a pattern, with its repetitions written out. The parser bounds the depth.
fn weight(hir: &Hir) -> u64 {
    let inner = hir.kind().subs().iter().map(weight).fold(0, u64::saturating_add);
    match hir.kind() {
        HirKind::Literal(literal) => literal.0.len() as u64,
        HirKind::Repetition(it) => inner.saturating_mul(it.max.unwrap_or(it.min).max(1).into()),
        _ => inner.saturating_add(1),
    }
}

impl Regex {
    /// Checks that a search of `len` bytes will end in time, and pays one unit for that many steps.
    fn admit(&self, heap: &Heap, len: usize, steps_per_unit: u64) -> Result<(), Fault> {
        let steps = self.weight.saturating_mul(len as u64);
        heap.meter.charge(10 + steps / steps_per_unit)?;
        let worst = Duration::from_nanos(steps.saturating_mul(STEP_NANOSECONDS));
        let overruns = || heap.meter.time_left().is_some_and(|left| worst > left + GRACE);
        if steps > MAX_STEPS || worst > GRACE && overruns() {
            let message = format!("searching {len} bytes for this pattern could take too long");
            return Err(Fault::new(Code::Timeout, message + "; search each line instead"));
        }
        if worst > GRACE / 100 { heap.meter.poll() } else { Ok(()) }
    }

    fn first<T>(&self, heap: &Heap, text: &str, search: impl FnOnce() -> T) -> Result<T, Fault> {
        self.admit(heap, text.len(), 16).map(|()| search())
    }

    /// Each later search may scan all the rest again but hardly ever does, so it pays far less.
    fn each<T>(
        &self,
        heap: &Heap,
        text: &str,
        mut matches: impl Iterator<Item = T>,
        end: impl Fn(&T) -> usize,
    ) -> Result<impl Iterator<Item = Result<T, Fault>>, Fault> {
        let mut left = self.first(heap, text, || text.len())?;
        Ok(std::iter::from_fn(move || {
            let found = self.admit(heap, left, 1 << 14).map(|()| matches.next()).transpose()?;
            Some(found.inspect(|found| left = text.len() - end(found)))
        }))
    }

    fn spans(
        &self,
        heap: &Heap,
        text: &str,
    ) -> Result<impl Iterator<Item = Result<std::ops::Range<usize>, Fault>>, Fault> {
        self.each(heap, text, self.compiled.find_iter(text).map(|it| it.range()), |span| span.end)
    }

    fn captures<'t>(
        &self,
        heap: &Heap,
        text: &'t str,
    ) -> Result<impl Iterator<Item = Result<Captures<'t>, Fault>>, Fault> {
        self.each(heap, text, self.compiled.captures_iter(text), |found| found.get_match().end())
    }
}

fn groups(text: Str, found: &Captures<'_>) -> Vec<Part> {
    found.iter().map(|group| text.part(group.map_or(&text[..0], |it| it.as_str()))).collect()
}

fn all_groups(heap: &Heap, regex: &Regex, text: Str) -> Result<Vec<Vec<Part>>, Fault> {
    let bytes = (regex.compiled.captures_len() + 1) * size_of::<Part>();
    let each = regex.captures(heap, &text)?.enumerate().map(|(index, found)| {
        heap.meter.charge_bytes(bytes)?;
        heap.ensure(2 * index * bytes)?;
        Ok(groups(text, &found?))
    });
    gather(heap, each)
}

struct NamedGroups(Vec<(String, Part)>);

fn named_groups(heap: &Heap, regex: &Regex, text: Str) -> Result<Option<NamedGroups>, Fault> {
    Ok(regex.first(heap, &text, || regex.compiled.captures(&text))?.map(|found| {
        let group = |name: &str| Some((name.to_owned(), text.part(found.name(name)?.as_str())));
        NamedGroups(regex.compiled.capture_names().flatten().filter_map(group).collect())
    }))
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

fn replace(heap: &Heap, regex: &Regex, text: &str, to: &str, most: usize) -> Result<String, Fault> {
    let (mut out, mut copied) = (String::new(), 0);
    for found in regex.captures(heap, text)?.take(if most == 0 { usize::MAX } else { most }) {
        let found = found?;
        heap.write(&mut out, &text[copied..found.get_match().start()])?;
        expand(heap, &found, to, &mut out)?;
        copied = found.get_match().end();
    }
    heap.write(&mut out, &text[copied..]).map(|()| out)
}

/// Writes `template` with its groups filled in. The crate's own `expand` knows no memory limit.
fn expand(
    heap: &Heap,
    found: &Captures<'_>,
    mut template: &str,
    out: &mut String,
) -> Result<(), Fault> {
    while let Some(at) = crate::search::find(heap, template.as_bytes(), b"$")? {
        heap.write(out, &template[..at])?;
        let rest = &template[at + 1..];
        let near = &rest[..rest.floor_char_boundary(MAX_PATTERN)];
        let word =
            near.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or("");
        let braced = near.strip_prefix('{').and_then(|inner| inner.split_once('}'));
        heap.meter
            .charge(4 + if near.starts_with('{') { near.len() / 16 } else { word.len() } as u64)?;
        let group = |name: &str| {
            let group = name.parse().map_or_else(|_| found.name(name), |index| found.get(index));
            group.map_or("", |group| group.as_str())
        };
        let (text, used) = match braced {
            Some((name, _)) => (group(name), name.len() + 2),
            None if word.is_empty() => ("$", usize::from(rest.starts_with('$'))),
            None => (group(word), word.len()),
        };
        heap.write(out, text)?;
        template = &rest[used..];
    }
    heap.write(out, template)
}

impl<'c> Argument<'c> for &'c Regex {
    fn take(call: &'c Call<'_>, next: &mut usize) -> Self {
        let opaque: &dyn Any = &**call.heap().opaque(Word::take(call, next));
        opaque.downcast_ref().expect("the checker vouches for the type of an argument")
    }
}

impl IntoValue for Regex {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        heap.new_opaque(Arc::new(self))
    }
}

impl fmt::Debug for Regex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Regex({:?})", self.compiled.as_str())
    }
}

/// Patterns are compared as text.
impl Opaque for Regex {
    fn equals(&self, other: &dyn Opaque) -> bool {
        self.compare(other) == Some(Ordering::Equal)
    }

    fn compare(&self, other: &dyn Opaque) -> Option<Ordering> {
        let other: &Regex = (other as &dyn Any).downcast_ref()?;
        Some(self.compiled.as_str().cmp(other.compiled.as_str()))
    }

    fn hash(&self, hasher: &mut dyn Hasher) {
        hasher.write(self.compiled.as_str().as_bytes());
    }

    fn size(&self) -> usize {
        self.size
    }
}
