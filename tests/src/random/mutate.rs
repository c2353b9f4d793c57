//! Makes new programs of the script cases, by splicing two and by rewriting parts of one.
//!
//! A refused case lies next to the edge of what the checker accepts, so a small change of one is
//! likelier to fall into a hole than a program that is drawn from nothing.

use std::collections::HashSet;

use fastrand::Rng;
use lozenge_lang::hir::{FnId, PatternKind, Program};
use lozenge_lang::source::Span;

use super::edit::{Edit, apply, balanced};
use super::outline::{Spot, each_site, is_authors};
use super::synthesis::{Position, Type, Writer};
use crate::case::Case;

/// The case without its comments, and without the `needs` that random programs cannot be granted.
pub fn stripped(case: &Case) -> Case {
    let strip = |text: &str| {
        let lines = text.lines().map(|line| line.split("//").next().unwrap_or(line).trim());
        let code = lines.filter(|line| !line.is_empty() && !line.starts_with("needs "));
        code.flat_map(|line| [line, "\n"]).collect()
    };
    let modules = case.files[1..].iter().map(|(name, text)| (name.clone(), strip(text)));
    Case::of_files(strip(case.source()), modules.collect())
}

/// One script after the other. The names that the second declares are changed, so that none clash.
pub fn splice(first: &Case, second: &Case, tree_of_second: &Program) -> Case {
    let program = tree_of_second;
    let names = (program.vars.values().map(|it| (&it.name, it.span)))
        .chain(
            program
                .functions
                .values()
                .filter(|it| it.owner.is_none())
                .map(|it| (&it.name, it.span)),
        )
        .chain(program.adts.values().map(|it| (&it.name, it.span)));
    let declared: HashSet<&str> =
        names.filter(|&(_, span)| is_authors(program, span)).map(|(name, _)| &**name).collect();
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut spliced = first.clone();
    for piece in second.source().split_inclusive(|c| !is_in_word(c)) {
        let (word, rest) = piece.split_at(piece.trim_end_matches(|c| !is_in_word(c)).len());
        let is_renamed = declared.contains(word) && !matches!(word, "_" | "self" | "");
        spliced.files[0].1.extend([word, if is_renamed { "2" } else { "" }, rest]);
    }
    spliced
}

/// The case with a few random changes. `program` is its tree.
pub fn mutate(case: &Case, program: &Program, rng: Rng) -> Case {
    let mut writer = Writer::new(rng, "m");
    writer.import_adts(program);
    let is_candidate = |spot| match spot {
        Spot::Expr(expr) => !program.is_data(program[expr].ty),
        Spot::Gap { .. } => true,
        Spot::Body(_) => false,
    };
    let mut candidates = 0;
    each_site(program, &mut |site| candidates += u32::from(is_candidate(site.spot)));
    let changes = writer.rng.u32(1..=5);

    let mut edits: Vec<Edit> = Vec::new();
    each_site(program, &mut |site| {
        if !is_candidate(site.spot) || writer.rng.u32(0..candidates) >= changes {
            return;
        }
        writer.import_scope(program, site.names, site.function);
        edits.extend(match site.spot {
            Spot::Gap { at, .. } => Some((at, format!("\n{}", writer.statement(1)))),
            Spot::Expr(expr) | Spot::Body(expr) => {
                let text = writer.expression(&Type::of(program, program[expr].ty), 2);
                text.map(|text| (balanced(program, program[expr].span), text))
            }
        });
        if let Some(function) = site.function.filter(|_| writer.rng.bool()) {
            edits.extend(respelt(&mut writer, program, function));
        }
    });
    for pattern in program.patterns.values().filter(|it| is_authors(program, it.span)) {
        if let PatternKind::Bind { var, inner: None } = pattern.kind
            && !program[var].mutable
            && writer.chance(5)
        {
            edits.push((Span { end: pattern.span.start, ..pattern.span }, "mut ".into()));
        }
    }
    apply(case, program, edits)
}

/// New qualifiers for the type of one parameter of the function, or for its result.
fn respelt(writer: &mut Writer, program: &Program, function: FnId) -> Option<Edit> {
    let function = &program[function];
    let params = function.params.iter().filter(|it| &*program[it.var].name != "self");
    let params = params.filter_map(|param| Some((param.written?, Position::Parameter)));
    let types = params.chain(function.written_result.map(|result| (result, Position::Value)));
    let tracked = types.filter(|&(written, _)| !program.is_data(program[written].ty));
    let (written, position) = writer.rng.choice(tracked.collect::<Vec<_>>())?;
    let text = writer.spell(&Type::of(program, program[written].ty), position);
    Some((balanced(program, program[written].span), text))
}
