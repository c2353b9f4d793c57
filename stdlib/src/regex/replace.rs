//! Replaces matches with a template, in which `$1` and `${name}` stand for groups.

use lozenge_lang::store::{Fault, Heap};
use regex_automata::PatternID;

use super::nfa::Slots;
use super::program::Program;
use super::searcher::Searcher;
use crate::search::find;

/// How far the end of a group's name is looked for.
const MAX_NAME: usize = 4096;

/// Replaces the first `most` matches, or all if that is 0.
pub fn replace(
    heap: &Heap,
    searcher: &mut Searcher<'_>,
    text: &str,
    template: &str,
    most: usize,
) -> Result<String, Fault> {
    let (program, mut out, mut copied) = (searcher.program, String::new(), 0);
    let names_groups = find(heap, template.as_bytes(), b"$")?.is_some();
    for _ in 0..if most == 0 { usize::MAX } else { most } {
        let Some(span) = searcher.next_match()? else { break };
        heap.write(&mut out, &text[copied..span.start])?;
        copied = span.end;
        if names_groups {
            expand(heap, (program, searcher.groups(span)?), text, template, &mut out)?;
        } else {
            heap.write(&mut out, template)?;
        }
    }
    heap.write(&mut out, &text[copied..]).map(|()| out)
}

/// Writes `template` with its groups filled in. The crate's own `expand` knows no memory limit.
fn expand(
    heap: &Heap,
    (program, slots): (&Program, &Slots),
    text: &str,
    mut template: &str,
    out: &mut String,
) -> Result<(), Fault> {
    let group = |name: &str| {
        let named = || program.nfa.group_info().to_index(PatternID::ZERO, name);
        let index = name.parse().ok().or_else(named);
        index.and_then(|index| slots.group(index)).map_or("", |span| &text[span])
    };
    while let Some(at) = find(heap, template.as_bytes(), b"$")? {
        heap.write(out, &template[..at])?;
        let rest = &template[at + 1..];
        let near = &rest[..rest.floor_char_boundary(MAX_NAME)];
        let word =
            near.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or("");
        let braced = near.strip_prefix('{').and_then(|inner| inner.split_once('}'));
        heap.meter
            .charge(4 + if near.starts_with('{') { near.len() / 16 } else { word.len() } as u64)?;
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
