//! Reads from the typed tree what the new modules of a session use.

use std::collections::{BTreeSet, HashMap, HashSet};

use lozenge_lang::hir::{ExprKind, FnId, ModuleId, Program, VarId};
use lozenge_lang::library::OPERATOR_METHODS;

#[derive(Default)]
pub(super) struct Uses {
    /// The variables, local or not, that it uses anywhere.
    pub vars: BTreeSet<VarId>,
    /// Those that its functions and closures use.
    pub vars_in_functions: BTreeSet<VarId>,
    /// The functions of the script that it names.
    pub functions: BTreeSet<FnId>,
    /// The offsets of the words that declare or name something of its own.
    pub own_words: HashSet<usize>,
}

impl Uses {
    pub fn of(program: &Program, modules: &[ModuleId]) -> Vec<Uses> {
        let mut all: Vec<Uses> = modules.iter().map(|_| Uses::default()).collect();
        let positions: HashMap<_, _> =
            modules.iter().enumerate().map(|(at, &id)| (program[id].source, at)).collect();
        // A variable that the checker has made up has the place of an expression.
        let is_written = |span, name: &str| program.sources.text(span) == name;
        for var in program.vars.values().filter(|var| is_written(var.span, &var.name)) {
            if let Some(&at) = positions.get(&var.span.source) {
                all[at].own_words.insert(var.span.start as usize);
            }
        }
        for expr in program.exprs.values() {
            let Some(uses) = positions.get(&expr.span.source).map(|&at| &mut all[at]) else {
                continue;
            };
            match expr.kind {
                ExprKind::Var(var) => {
                    uses.vars.insert(var);
                    if program[var].span.source == expr.span.source
                        && is_written(expr.span, &program[var].name)
                    {
                        uses.own_words.insert(expr.span.start as usize);
                    }
                }
                ExprKind::Function(id) if program[id].module.is_some() => {
                    uses.functions.insert(id);
                }
                _ => {}
            }
        }
        for function in program.functions.values() {
            let Some(uses) = positions.get(&function.span.source).map(|&at| &mut all[at]) else {
                continue;
            };
            if !function.name.is_empty() && is_written(function.name_span, &function.name) {
                uses.own_words.insert(function.name_span.start as usize);
            }
            let mut todo = Vec::from_iter(function.body);
            while let Some(expr) = todo.pop() {
                if let ExprKind::Var(var) = program[expr].kind {
                    uses.vars_in_functions.insert(var);
                }
                program[expr].kind.each_child(|child| todo.push(child));
            }
        }
        all
    }
}

/// Each method by which a script defines an operator or a bare `..`, with the symbol that calls it.
fn operators() -> impl Iterator<Item = (&'static str, &'static str)> {
    OPERATOR_METHODS
        .into_iter()
        .map(|(method, symbol, _)| (method, symbol))
        .chain([("default", ".")])
}

/// The words that may call a method: its name, and the symbol of the operator that it defines.
pub(super) fn words_for_method(name: &str) -> impl Iterator<Item = &str> {
    operators().filter(move |it| it.0 == name).map(|it| it.1).chain([name])
}

/// Each word of the text that could be a name or call a method, with its offset. Texts and comments
/// count like code, which can only add words.
pub(super) fn words(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_between = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && c != '_';
    // In `{x:0width$}` a name follows a digit.
    let words =
        text.split(is_between).map(|it| it.trim_start_matches(|c: char| c.is_ascii_digit()));
    let symbols = text.matches(|c| operators().any(|(_, symbol)| symbol.starts_with(c)));
    let all = words.filter(|it| !it.is_empty()).chain(symbols);
    all.map(|it| (it.as_ptr().addr() - text.as_ptr().addr(), it))
}
