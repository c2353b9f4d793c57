//! Adds probes to a program: questions to the checker whose answers the audit holds against the heap.
//!
//! At the end of a block, the values in scope are projected, looked through, called and passed to
//! each other. Then each pair of all those is given to a function that demands separate arguments.
//! The probes that the checker refuses are removed again, so each that stays is a claim.

use fastrand::Rng;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::hir::{FnId, Program};
use lozenge_lang::source::Span;

use super::edit::{Edit, apply, balanced};
use super::outline::{Site, Spot, each_site};
use super::synthesis::{Value, Writer};
use crate::case::Case;

/// The most values whose pairs are probed at the end of the script, and in any other block.
const MAX_AT_THE_END: usize = 7;
const MAX_IN_A_BLOCK: usize = 4;
/// The most blocks of one program that get probes, on average.
const MAX_BLOCKS: u32 = 5;

/// Whatever a probe stores here has left every loan.
const KEPT: &str = "let mut kept_: List<Top> = [];\n";

/// `program` is the tree of `case`.
pub fn probe(case: &Case, program: &Program, rng: Rng) -> Case {
    let mut writer = Writer::new(rng, "p");
    writer.import_adts(program);
    let entry = program.entry().expect("a program has an entry script").source;
    let keeps = writer.chance(15);
    let mut blocks = 0;
    each_site(program, &mut |site| blocks += u32::from(is_end(site.spot)));

    let mut edits: Vec<Edit> = Vec::new();
    each_site(program, &mut |site| {
        let is_script = site.function.is_none_or(|id| &*program[id].name == "main");
        if !is_end(site.spot) || !is_script && writer.rng.u32(0..blocks) >= MAX_BLOCKS {
            return;
        }
        let span = match site.spot {
            Spot::Gap { at, .. } => at,
            Spot::Body(body) | Spot::Expr(body) => balanced(program, program[body].span),
        };
        let names = visible(&site, program, writer.rng.u32(0..5));
        writer.import_scope(program, &names, site.function);
        let most = if is_script { MAX_AT_THE_END } else { MAX_IN_A_BLOCK };
        let probes = probes(&mut writer, most, keeps && span.source == entry);
        if let Spot::Body(_) = site.spot {
            edits.push((Span { end: span.start, ..span }, format!("{{\n{probes}")));
            edits.push((Span { start: span.end, ..span }, " }".into()));
        } else {
            edits.push((span, format!("\n{probes}")));
        }
    });
    edits.extend(keeps.then(|| (Span::new(entry, 0, 0), KEPT.into())));
    apply(case, program, edits)
}

fn is_end(spot: Spot) -> bool {
    matches!(spot, Spot::Gap { is_last: true, .. } | Spot::Body(_))
}

/// The names that the probes of a site may use. A function reaches each outside name that it uses,
/// which gets more of its calls refused, so most probes keep to the nearest names.
fn visible(site: &Site<'_>, program: &Program, choice: u32) -> Vec<Binder> {
    let parent = site.function.and_then(|id| program[id].parent);
    let is_near = |owner: Option<FnId>| match choice {
        0 => owner == site.function,
        1..4 => owner == site.function || owner.is_some() && owner == parent,
        _ => true,
    };
    let names = site.names.iter().copied().filter(|&name| match name {
        Binder::Var(var) => is_near(program[var].function),
        Binder::Function(id) => {
            let name = &*program[id].name;
            is_near(program[id].parent) && !matches!(name, "erase_" | "apart")
        }
    });
    names.collect()
}

fn probes(writer: &mut Writer, most: usize, keeps: bool) -> String {
    let mut text = String::new();
    for _ in 0..writer.rng.usize(0..=most / 2) {
        let variables = writer.tracked_variables();
        let derived = match writer.rng.u32(0..3) {
            0 => writer.call_in_scope(1).map(|value| writer.bind(value)),
            1 => step_from_any(writer, &variables).map(|value| writer.bind(value)),
            _ => writer.rng.choice(variables).map(|value| writer.bind_parts(value, 2)),
        };
        text.extend(derived);
    }
    let mut values = writer.tracked_variables();
    while values.len() > most - 1 {
        // The outermost names are the likeliest to go.
        let among = writer.rng.usize(1..=values.len());
        values.remove(writer.rng.usize(..among));
    }
    // A step changes what the function around it is seen to use, so some blocks get none.
    for _ in values.len()..if writer.chance(75) { most } else { 0 } {
        let part = step_from_any(writer, &values).filter(|part| !part.ty.is_data());
        let is_new = |part: &Value| values.iter().all(|value| value.text != part.text);
        values.extend(part.filter(is_new));
    }
    for (position, first) in values.iter().enumerate() {
        // A value is separate from itself only if it reaches nothing.
        let from = position + usize::from(writer.chance(70));
        for second in &values[from..] {
            text += &format!("probe_({}, {});\n", first.text, second.text);
        }
        if keeps && writer.chance(30) {
            text += &format!("kept_.push({});\n", first.text);
        }
    }
    text
}

fn step_from_any(writer: &mut Writer, values: &[Value]) -> Option<Value> {
    let value = writer.rng.choice(values)?.clone();
    writer.step_from(value, 0)
}

/// How many pairs the program probes.
pub fn count(case: &Case) -> u64 {
    let lines = case.files.iter().flat_map(|(_, text)| text.lines());
    lines.filter(|line| line.starts_with("probe_(")).count() as u64
}
