//! Explains `overlap`: which value is shared, and how each side gets to it.

use foldhash::HashSet;

use super::super::builtins::{closure_in_place, library_function, named_function};
use super::super::finding::{Blame, Party, Role, Root, Who, Witness};
use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::types::Origin;
use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, TyKind, VarId, VarKind};
use crate::source::Span;

fn callee_of(blame: Blame) -> Option<ExprId> {
    match blame.role {
        _ if blame.trial => blame.value,
        Role::Call(callee) | Role::Argument(callee, _) | Role::Bound(callee, _) => Some(callee),
        _ => None,
    }
}

impl Explainer<'_> {
    /// Of all that the two share, the name that is the fewest steps from the first.
    pub fn nearest(
        &self,
        first: &Qualifier,
        second: &Qualifier,
        permitted: &Qualifier,
        witness: Witness,
    ) -> Witness {
        let saturate = |qualifier: &Qualifier| self.names.saturate(qualifier.names(), |_| false);
        let [second, permitted] =
            [second, permitted].map(|set| saturate(set).into_iter().collect::<HashSet<_>>());
        let is_shared = |name: &NameId| {
            self.names[*name].is_root() && second.contains(name) && !permitted.contains(name)
        };
        saturate(first).into_iter().find(is_shared).map_or(witness, |name| Witness(name, name))
    }

    pub fn overlap(
        &self,
        span: Span,
        blame: Blame,
        [fresh, other]: [&Party; 2],
        witness: Witness,
    ) -> Diagnostic {
        let callee = callee_of(blame);
        let (function, shared) = (self.callee(callee), self.shared(witness));
        let (first, second) = (self.party(fresh), self.party(other));
        let message = match other.who {
            Who::Callee
                if !blame.trial && witness.0 == witness.1 && first == self.noun(witness.0) =>
            {
                format!(
                    "{function} needs its argument to be separate from all that it uses, but it uses {first} too"
                )
            }
            Who::Callee if blame.trial => format!(
                "{function} needs its argument to be separate from all that it uses, but here {shared}"
            ),
            Who::Callee => format!(
                "{function} needs {first} to be separate from all that it uses, but {shared}"
            ),
            _ if blame.trial => format!("{function} needs separate arguments, but here {shared}"),
            _ if first == second && fresh.expr.is_some_and(|expr| self.is_variable(expr)) => {
                format!("{function} needs two separate values, but is given {first} twice")
            }
            _ if first == second => format!("{function} needs two separate values, but {shared}"),
            _ => format!("{function} needs {first} and {second} to be separate, but {shared}"),
        };
        let mut diagnostic = Diagnostic::error(Code::Overlap, span, message);
        let other_expr = if other.who == Who::Callee { callee } else { other.expr };
        diagnostic = self.chain(diagnostic, fresh.expr, &fresh.qualifier, witness.0);
        diagnostic = self.chain(diagnostic, other_expr, &other.qualifier, witness.1);
        for expr in [fresh.expr, other.expr].into_iter().flatten() {
            let span = self.program[expr].span;
            if other.who != Who::Callee
                && !diagnostic.labels.iter().any(|label| span.contains(label.span))
            {
                diagnostic = diagnostic.with_label(span, "");
            }
        }
        diagnostic = self.why_shared(diagnostic, witness);
        if blame.trial
            && let Role::Argument(outer, _) = blame.role
        {
            let giver = self.callee(Some(outer));
            diagnostic =
                diagnostic.with_note(format!("{giver} decides what {function} is called with"));
        }
        if let Who::Parameter(Some(var)) = fresh.who {
            diagnostic = self.why_separate(diagnostic, var);
        }
        let help = self.overlap_help(callee, [fresh, other], witness);
        diagnostic.with_help(help)
    }

    fn is_variable(&self, expr: ExprId) -> bool {
        matches!(self.program[self.bare(expr)].kind, ExprKind::Var(_))
    }

    fn party(&self, party: &Party) -> String {
        match party.who {
            Who::Parameter(Some(var)) if &*self.program[var].name == "self" => {
                self.quoted(party.expr, "its receiver")
            }
            Who::Parameter(Some(var)) if let Some(name) = self.var_name(var) => {
                self.quoted(party.expr, &format!("the argument for `{name}`"))
            }
            Who::TypeArgument(_) if party.expr.is_none() => "what the callback returns".to_string(),
            _ => self.quoted(party.expr, "an argument"),
        }
    }

    /// The end of a sentence that says what two things have in common.
    fn shared(&self, Witness(first, second): Witness) -> String {
        match self.spelling(first) {
            _ if first != second && self.noun(first) != self.noun(second) => {
                format!("{} may be the same as {}", self.noun(first), self.noun(second))
            }
            Some(_) => format!("both may reach {}", self.noun(first)),
            None => "both may reach the same value".to_string(),
        }
    }

    /// The parameter that is declared to overlap the other name, if that is why they do.
    fn loose_name(&self, Witness(first, second): Witness) -> Option<NameId> {
        let is_loose = |&name: &NameId| {
            self.names[name].assumptions.as_ref().is_some_and(|it| !it.overlaps.is_empty())
        };
        [first, second]
            .into_iter()
            .filter(is_loose)
            .max_by_key(|&name| self.names[name].depth)
            .filter(|_| first != second)
    }

    fn why_shared(&self, diagnostic: Diagnostic, witness: Witness) -> Diagnostic {
        if let Some(loose) = self.loose_name(witness) {
            let span =
                self.var_of(loose).map_or(self.names[loose].span, |var| self.program[var].span);
            return match (self.names[loose].kind, self.var_of(loose)) {
                (Kind::TrialArgument(_), _) => diagnostic.with_note(
                    "the function type that is expected here lets callers pass anything",
                ),
                (_, Some(var)) if self.program[var].kind == VarKind::Needs => {
                    diagnostic.with_label(span, "the host may grant anything for this")
                }
                _ => diagnostic.with_label(span, "a caller may pass anything for this"),
            };
        }
        match (self.names[witness.0].kind, self.cause(witness.0, Member::Fresh)) {
            (Kind::Content(_) | Kind::RefContent, Some(store)) => diagnostic
                .with_label(store, "the new values that are stored here cannot be told apart"),
            _ => diagnostic,
        }
    }

    fn why_separate(&self, diagnostic: Diagnostic, var: VarId) -> Diagnostic {
        let Some(name) = self.var_name(var) else { return diagnostic };
        let declared = &self.program[var];
        let is_default =
            !self.has_written_qualifier(var) && self.program.types.holds(declared.ty).capability;
        diagnostic.with_label(
            declared.span,
            match is_default {
                true => format!(
                    "`{name}` is a capability, so the function expects to have the only way to it"
                ),
                false => format!("`{name}` is declared `fresh`, which means separate"),
            },
        )
    }

    fn overlap_help(
        &self,
        callee: Option<ExprId>,
        [fresh, other]: [&Party; 2],
        witness: Witness,
    ) -> String {
        let program = self.program;
        let is_closure = |party: &Party| {
            party.expr.is_some_and(|expr| matches!(program.type_of(expr), TyKind::Fn(_)))
        };
        let own_parameter = match fresh.who {
            Who::Parameter(Some(var)) if self.var_name(var).is_some() => Some(var),
            _ => None,
        };
        if let Some(loose) = self.loose_name(witness) {
            match (self.names[loose].kind, self.spelling(loose)) {
                (Kind::Parameter(var) | Kind::Argument(var), Some(_)) => {
                    return format!(
                        "write {}, so that each caller has to pass a separate value",
                        self.declaration(var, "fresh")
                    );
                }
                (Kind::Generic(Origin::Declared(_)), Some(name)) => {
                    return format!(
                        "write `{name} <: Top^fresh`, so that each caller has to pass separate values"
                    );
                }
                _ => {}
            }
        }
        let library = callee.and_then(|callee| library_function(program, callee));
        match (library.map(|function| &*function.name), own_parameter) {
            (Some("with_file"), _) if self.holds_resource(witness.0) => {
                format!(
                    "read what you need from {} before this call, or open the file with `create`",
                    self.owner(witness.0)
                )
            }
            (Some("par"), _) => {
                "write both closures in the call itself, where they may share what they only read"
                    .to_string()
            }
            (Some(_), _) if is_closure(fresh) || is_closure(other) => {
                format!(
                    "do what needs {} before or after this call, not inside it",
                    self.owner(witness.0)
                )
            }
            (_, Some(var)) if !self.has_written_qualifier(var) => {
                let both = match other.who {
                    Who::Parameter(Some(other))
                        if program.types.holds(program[other].ty).capability =>
                    {
                        format!(" and {}", self.declaration(other, "any"))
                    }
                    _ => String::new(),
                };
                format!(
                    "they may be one and the same; if that is fine, write {}{both}",
                    self.declaration(var, "any")
                )
            }
            (_, Some(var)) => format!(
                "pass a separate value, or write {} if sharing is fine",
                self.declaration(var, "any")
            ),
            _ => "pass values that have nothing in common".to_string(),
        }
    }

    pub fn lent_within_reach(
        &self,
        span: Span,
        blame: Blame,
        (root, place): (&Root, &Party),
        other: Option<&Party>,
        witness: Witness,
    ) -> Diagnostic {
        let callee = callee_of(blame);
        let (function, lent) = (self.callee(callee), self.quoted(place.expr, "a place"));
        let cell = self.owner(witness.0);
        let other_expr =
            other.and_then(|other| if other.who == Who::Callee { callee } else { other.expr });
        let other_place =
            other_expr.filter(|&expr| matches!(self.program[expr].kind, ExprKind::Lend(_)));
        let reached = if lent == cell { "it".to_string() } else { cell.clone() };
        let message = match other {
            _ if other_place.is_some() => {
                format!("{function} borrows two places that may both lie in {cell}")
            }
            Some(other) if other.who == Who::Callee => {
                format!("{lent} is lent to {function}, which can also reach {reached} by itself")
            }
            Some(other) => format!(
                "{lent} is lent to {function}, while {} can still reach {reached}",
                self.party(other)
            ),
            None => format!(
                "{lent} is lent to {function}, while something that it holds can still reach {reached}"
            ),
        };
        let mut diagnostic = Diagnostic::error(Code::Overlap, span, message);
        if let Some(expr) = place.expr {
            diagnostic = diagnostic.with_label(self.program[expr].span, "lent for the whole call");
        }
        diagnostic = self.chain(diagnostic, None, &root.qualifier(), witness.0);
        diagnostic = match other_place {
            Some(expr) => self.chain(
                diagnostic.with_label(self.program[expr].span, "lent again"),
                None,
                &other.unwrap_or(place).qualifier,
                witness.1,
            ),
            None => {
                self.chain(diagnostic, other_expr, &other.unwrap_or(place).qualifier, witness.1)
            }
        };
        let help =
            match (other_place, other_expr.and_then(|expr| closure_in_place(self.program, expr))) {
                (Some(second), _) => self.two_places_help(place.expr, second),
                (_, Some(_)) => self.copy_help(other_expr, witness.0, "the closure"),
                _ if other.is_none() => {
                    format!("work on a copy, which is free, and then assign the result to {lent}")
                }
                _ => format!("lend a copy, which is free, and then assign it to {lent}"),
            };
        self.why_shared(diagnostic, Witness(witness.0, witness.1)).with_help(help)
    }

    fn two_places_help(&self, first: Option<ExprId>, second: ExprId) -> String {
        let element = |expr: ExprId| match self.program[self.bare(expr)].kind {
            ExprKind::Index { base, index }
                if matches!(self.program.type_of(base), TyKind::List(_)) =>
            {
                Some((self.text(base)?, self.text(index)?))
            }
            _ => None,
        };
        let general = "copy one of them into a `let mut`, lend that, and assign it back";
        match (first.and_then(element), element(second)) {
            (Some((list, i)), Some((same, j))) if list == same => {
                format!(
                    "to exchange two elements, write `{list}.swap({i}, {j})`; otherwise {general}"
                )
            }
            _ => general.to_string(),
        }
    }

    /// Proposes a copy of the variable, or of the one field of it that `code` names first.
    fn copy_help(&self, code: Option<ExprId>, cell: NameId, user: &str) -> String {
        let Some(name) = self.spelling(cell).filter(|_| self.is_cell(cell)) else {
            return format!("read what {user} needs before the call");
        };
        let text = code.map_or("", |code| self.program.sources.text(self.program[code].span));
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let field = text
            .match_indices(name)
            .filter(|&(at, _)| !text[..at].ends_with(is_word))
            .find_map(|(at, _)| {
                let rest = text[at + name.len()..].strip_prefix('.')?;
                let (field, after) =
                    rest.split_at(rest.find(|c| !is_word(c)).unwrap_or(rest.len()));
                (field.starts_with(char::is_alphabetic) && !after.starts_with('(')).then_some(field)
            });
        let copy = field.map_or_else(
            || format!("let copy = {name};"),
            |field| format!("let {field} = {name}.{field};"),
        );
        format!("if {user} only reads it, take a copy first, which is free: `{copy}`")
    }

    fn is_cell(&self, name: NameId) -> bool {
        matches!(self.names[name].kind, Kind::Cell(_) | Kind::Parameter(_))
            && self
                .var_of(name)
                .is_some_and(|var| self.program[var].mutable || self.program[var].is_lent())
    }

    pub fn race(&self, span: Span, sides: [(ExprId, NameId); 2], witness: Witness) -> Diagnostic {
        let witness =
            self.nearest(&sides[0].1.into(), &sides[1].1.into(), &Qualifier::empty(), witness);
        let is_map = sides[0].0 == sides[1].0;
        let message = match is_map {
            true => format!(
                "`par_map` runs its calls at the same time, and each could change {}",
                self.owner(witness.0)
            ),
            false => {
                format!("`par` runs its two sides at the same time, and {}", self.shared(witness))
            }
        };
        let mut diagnostic = Diagnostic::error(Code::Overlap, span, message);
        let labels = [
            if is_map { "each call" } else { "one side" },
            if is_map { "each call" } else { "the other side" },
        ];
        for (((expr, name), goal), label) in
            sides.into_iter().zip([witness.0, witness.1]).zip(labels)
        {
            let closure =
                closure_in_place(self.program, expr).map(|closure| self.names.of_function(closure));
            if let Some(span) = closure.and_then(|closure| self.cause(closure, Member::Name(name)))
            {
                diagnostic =
                    diagnostic.with_label(span, format!("{label} uses {}", self.owner(name)));
            }
            diagnostic = self.chain(diagnostic, None, &name.into(), goal);
        }
        let code = named_function(self.program, sides[0].0).is_none().then_some(sides[0].0);
        let help = match self.var_of(witness.0).map(|var| &self.program[self.program[var].ty]) {
            _ if self.is_cell(witness.0) => {
                let user = if is_map { "each call" } else { "each side" };
                format!(
                    "{}; to change it, return the values and combine them afterwards",
                    self.copy_help(code, witness.0, user)
                )
            }
            Some(TyKind::Resource { id, view: false }) => {
                let (ty, name) =
                    (&self.program[*id].name, self.spelling(witness.0).unwrap_or("it"));
                let view =
                    format!("to read in parallel, use a view: `let reader: &{ty} = {name};`");
                if is_map {
                    view
                } else {
                    format!("to write in parallel, ask the host for two separate grants; {view}")
                }
            }
            _ => "let each compute a value of its own, and combine those afterwards".to_string(),
        };
        self.why_shared(diagnostic, witness).with_help(help)
    }
}
