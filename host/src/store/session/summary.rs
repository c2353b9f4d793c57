//! Writes the summary of a line that declares only plain data: a text that declares the same
//! variables with the same types, and uses no other variable.
//!
//! Invariant: a summary is checked in place of its line, and never runs.

use std::fmt::Write;

use lozenge_lang::hir::{Module, Program, Ty, TyKind, VarId};

use super::uses::words;

pub(super) struct Summary {
    pub text: String,
    /// The part of the text that earlier lines give a meaning to.
    pub types: String,
}

impl Summary {
    /// The summary of the last line of a program. A type's name may have come to mean another type,
    /// so the result must be tested with [`declares_the_same`].
    pub fn of(program: &Program) -> Option<Summary> {
        let line = program.entry().filter(|line| declares_only_data(program, line))?;
        let mut summary = Summary { text: String::new(), types: String::new() };
        for var in named(line).map(|var| &program[var]) {
            let (mutable, ty) = (if var.mutable { "mut " } else { "" }, program.show(var.ty));
            _ = write!(summary.text, "let {mutable}{}: {ty} = [][0];", var.name);
            _ = write!(summary.types, "{ty} ");
        }
        (!summary.text.is_empty()).then_some(summary)
    }
}

/// Whether all that later lines can name of this one is variables of plain data, of known types.
pub(super) fn declares_only_data(program: &Program, line: &Module) -> bool {
    const DECLARING: [&str; 6] = ["const", "enum", "needs", "struct", "type", "use"];
    let is_data = |var: VarId| {
        program.is_data(program[var].ty)
            && line.undetermined.binary_search(&var).is_err()
            // Earlier lines decide whether a capitalised name in a pattern is a new variable.
            && !program[var].name.starts_with(char::is_uppercase)
    };
    line.functions.is_empty()
        && named(line).all(is_data)
        && !words(&program.sources.get(line.source).text).any(|(_, it)| DECLARING.contains(&it))
}

/// Whether the last lines of two programs declare the same variables.
pub(super) fn declares_the_same(one: &Program, other: &Program) -> bool {
    let declared = |program: &Program| -> Vec<_> {
        let vars = program.entry().into_iter().flat_map(named).map(|var| &program[var]);
        vars.map(|var| (var.name.clone(), var.mutable, identity(program, var.ty))).collect()
    };
    declared(one) == declared(other)
}

/// The variables of a line, less the one that holds its answer.
pub(super) fn named(line: &Module) -> impl Iterator<Item = VarId> {
    line.vars.iter().copied().filter(|&var| line.answer != Some(var))
}

/// A text that is the same for one type in all the programs of a session. It tells apart two
/// structs of one name.
pub(super) fn identity(program: &Program, ty: Ty) -> String {
    let (mut text, mut todo) = (String::new(), vec![ty]);
    while let Some(ty) = todo.pop() {
        let kind = &program[ty];
        _ = match *kind {
            TyKind::Adt(adt, _) => {
                let (name, span) = (&program[adt].name, program[adt].span);
                write!(text, "{name} {} {}", program.sources.get(span.source).name, span.start)
            }
            TyKind::Opaque(id) => write!(text, "{}", program[id].name),
            TyKind::Resource { id, view } => write!(text, "{} {view}", program[id].name),
            _ => write!(text, "{:?}", std::mem::discriminant(kind)),
        };
        let before = todo.len();
        kind.each_child(|part| todo.push(part));
        _ = write!(text, "/{};", todo.len() - before);
    }
    text
}
