//! `unused`: a variable, a function, a type or an import that nothing uses.

use foldhash::HashSet;

use super::effects::reachable;
use super::trace::Trace;
use super::{Warnings, is_inspected, is_silenced, quote};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    ExprKind, FnId, FnKind, Mode, Module, Program, QualifierName, Stmt, Table, UnusedItem, VarId,
    VarKind,
};
use crate::source::Span;

pub fn check(program: &Program, trace: &Trace, warnings: &mut Warnings) {
    let qualifiers = program.written.values().filter_map(|written| written.qualifier.as_ref());
    let in_qualifiers = qualifiers.flat_map(|it| it.names.iter().chain(&it.kept_in));
    let (mut vars, mut functions) = (HashSet::default(), Vec::new());
    vars.extend(program.matched_constants.iter().copied());
    let lent_names = program.lent_names.names.iter();
    vars.extend(lent_names.filter(|(_, it)| !it.mentions.is_empty()).map(|(&var, _)| var));
    for &(name, span) in in_qualifiers {
        match name {
            QualifierName::Var(var) => _ = vars.insert(var),
            QualifierName::Function(id) if !program[id].span.contains(span) => functions.push(id),
            _ => {}
        }
    }
    check_functions(program, trace, functions, warnings);
    check_variables(program, trace, &vars, warnings);
    check_types_and_imports(program, warnings);
}

fn warning(program: &Program, what: &str, name: Span, help: &str) -> Diagnostic {
    let message = format!("the {what} {} is never used", quote(program, name, "here"));
    Diagnostic::warning(Code::Unused, name, message).with_help(help)
}

/// Whether code outside the script may call the function.
fn is_exported(program: &Program, id: FnId) -> bool {
    program.is_entry_point(id) || program[id].declaration.is_some()
}

/// A function is used if a top level, an exported function or one of `roots` leads to it.
fn check_functions(
    program: &Program,
    trace: &Trace,
    mut roots: Vec<FnId>,
    warnings: &mut Warnings,
) {
    let is_root = |&id: &FnId| is_exported(program, id) || is_silenced(&program[id].name);
    roots.extend(program.functions.ids().filter(is_root));
    let mut edges = Vec::new();
    for mention in &trace.mentions {
        match mention.within {
            Some(within) => edges.push((within, mention.function)),
            None => roots.push(mention.function),
        }
    }
    let is_used = reachable(program, roots, edges);
    for (id, function) in program.functions.iter().filter(|it| is_inspected(program, it.0)) {
        // A function inside an unused function is not reported separately.
        if is_used[id] || function.parent.is_some_and(|parent| !is_used[parent]) {
            continue;
        }
        let help = "remove it, make it `pub`, or begin its name with `_`";
        let (what, help) = match function.kind {
            FnKind::Item => ("function", help),
            FnKind::Method => ("method", help),
            FnKind::Local => ("function", "remove it, or begin its name with `_`"),
            FnKind::Closure => continue,
        };
        warnings.add(|| warning(program, what, function.name_span, help));
    }
}

fn check_variables(
    program: &Program,
    trace: &Trace,
    used: &HashSet<VarId>,
    warnings: &mut Warnings,
) {
    let mut is_value = program.functions.map(|_| false);
    trace.mentions.iter().for_each(|mention| is_value[mention.function] |= !mention.is_call);
    for (id, facts) in trace.vars.iter().filter(|(_, it)| it.body.is_some() && !it.is_named) {
        let var = &program[id];
        if var.public
            || is_silenced(&var.name)
            || used.contains(&id)
            || trace.is_unfinished(var.function)
        {
            continue;
        }
        let (what, help) = match (var.function.zip(facts.param), facts.value) {
            (Some((function, position)), _)
                if is_required_parameter(program, &is_value, function, position) =>
            {
                continue;
            }
            (Some(_), _) if var.kind != VarKind::Local => {
                ("parameter", "remove it, or begin its name with `_`")
            }
            // A resource stays open to the end of its variable's block, so the variable may be a
            // guard.
            _ if program.types.holds(var.ty).capability => continue,
            (_, Some(_)) => ("variable", "remove it, or begin its name with `_`"),
            (_, None) => {
                ("variable", "write `_` in its place, or `field: _` for a field of a struct")
            }
        };
        warnings.add(|| warning(program, what, var.span, help));
    }
}

/// Whether a parameter has a reason to be there, even if the body does not name it.
fn is_required_parameter(
    program: &Program,
    is_value: &Table<FnId, bool>,
    id: FnId,
    position: u32,
) -> bool {
    let (function, param) = (&program[id], &program[id].params[position as usize]);
    let is_empty = function.body.is_some_and(|body| {
        matches!(&program[body].kind, ExprKind::Block { statements, tail: None } if statements.is_empty())
    });
    let has_contract = param.mode == Mode::Move
        || param.written.is_some_and(|written| program[written].qualifier.is_some())
        // A capability parameter makes the caller prove that it has that authority, even if the
        // body does not use it.
        || program.types.holds(program[param.var].ty).resource;
    is_exported(program, id)
        || is_value[id]
        || is_empty
        || has_contract
        || &*program[param.var].name == "self"
}

fn check_types_and_imports(program: &Program, warnings: &mut Warnings) {
    let only_declares_names = program.modules.map(|module| only_declares_names(program, module));
    for &(name, kind) in &program.unused_items {
        let (what, help) = match kind {
            _ if is_silenced(program.sources.text(name)) => continue,
            UnusedItem::Import(Some(module)) if !only_declares_names[module] => continue,
            UnusedItem::Import(_) => ("import", "remove it"),
            UnusedItem::Type => ("type", "remove it, make it `pub`, or begin its name with `_`"),
        };
        warnings.add(|| warning(program, what, name, help));
    }
}

/// Whether importing the module does nothing but make its names available. Any other module may be
/// imported for the effects of its top level, for the methods that it adds, or for the modules that
/// it imports.
fn only_declares_names(program: &Program, module: &Module) -> bool {
    let is_constant = |statement: &Stmt| matches!(*statement, Stmt::Let { value, .. } if matches!(program[value].kind, ExprKind::Literal(_)));
    module.statements.iter().all(is_constant)
        && module.functions.iter().all(|&id| program[id].kind == FnKind::Item)
        && module.functions.len() + module.vars.len() > 0
}
