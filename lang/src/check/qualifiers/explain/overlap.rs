//! Explains `overlap`: which value is shared, and how each side reaches it.

use foldhash::HashSet;

use super::super::finding::{Blame, Party, Role, Who, Witness};
use super::super::knots::Knot;
use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::tree::library_function;
use super::super::types::Origin;
use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, TyKind, VarId, VarKind};
use crate::library::core::Intrinsic;
use crate::source::Span;

pub fn callee_of(blame: Blame) -> Option<ExprId> {
    match blame.role {
        _ if blame.trial => blame.value,
        Role::Call(callee) | Role::Argument(callee, _) | Role::Bound(callee, _) => Some(callee),
        _ => None,
    }
}

impl Explainer<'_> {
    pub fn knot(&self, span: Span, Witness(carried, place): Witness, knot: Knot) -> Diagnostic {
        let is_known = |name| self.spelling(name).is_some() || self.is_web(name);
        let name = |name| is_known(name).then(|| self.owner(name));
        let local = name(carried).unwrap_or_else(|| "a new value".into());
        let outer = name(place).unwrap_or_else(|| "what the function is given".into());
        let message = match self.names[place].kind {
            Kind::Generic(Origin::Declared(_)) => {
                format!("{local} must be separate from {outer} here, but such a value may reach it")
            }
            _ if knot.is_passed => {
                format!("{local} must be separate from {outer} here, but {outer} may reach it")
            }
            _ => format!(
                "{local} must be separate from {outer} here, but {outer} may come to hold it"
            ),
        };
        let owner = name(knot.owner).unwrap_or_else(|| "this value".into());
        let how = match knot.is_passed {
            true => format!("{owner} may hold that function, and can be passed to it"),
            false => format!("{owner} may hold that function, which can also read from it"),
        };
        let apart = match knot.is_passed {
            true => format!("pass that function nothing that comes from {owner}"),
            false => format!("keep that function where {outer} cannot reach it"),
        };
        let help = format!(
            "use {local} and {outer} one after the other instead of in one call, or {apart}"
        );
        Diagnostic::error(Code::Overlap, span, message)
            .with_label(
                self.names[carried].span,
                "a function value captures this and outlives its scope",
            )
            .with_label(self.names[knot.owner].span, how)
            .with_help(help)
    }

    /// Chooses the witness to show: of all the roots that the two qualifiers share, the one that is
    /// the fewest steps from `first`.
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
        let is_each_other = witness.0 != witness.1
            && (&first, &second) == (&self.noun(witness.0), &self.noun(witness.1));
        let shared = if is_each_other { "they may be the same".to_string() } else { shared };
        let message = match other.who {
            Who::Callee
                if !blame.trial && witness.0 == witness.1 && first == self.noun(witness.0) =>
            {
                format!(
                    "{function} needs its argument to be separate from all that it uses, but it uses {first} too"
                )
            }
            Who::Callee if blame.trial => format!(
                "{function} needs its argument to be separate from all that it uses, but here it may be given something that reaches {}",
                self.noun(witness.1)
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
        diagnostic = match fresh.who {
            Who::Parameter(Some(var)) => self.why_separate(diagnostic, var),
            Who::TypeArgument(Some(param)) => diagnostic
                .with_label(self.program[param].span, "its bound is `fresh`, which means separate"),
            _ => diagnostic,
        };
        let help = self.overlap_help(callee, [fresh, other], witness);
        diagnostic.with_help(help)
    }

    fn is_variable(&self, expr: ExprId) -> bool {
        matches!(self.program[self.bare(expr)].kind, ExprKind::Var(_))
    }

    pub fn party(&self, party: &Party) -> String {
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
    pub fn shared(&self, Witness(first, second): Witness) -> String {
        match self.spelling(first) {
            _ if first != second && self.noun(first) != self.noun(second) => {
                format!("{} may be the same as {}", self.noun(first), self.noun(second))
            }
            Some(_) => format!("both may reach {}", self.noun(first)),
            None => "both may reach the same value".to_string(),
        }
    }

    /// If two different names overlap only because one is a parameter that is declared to allow
    /// that, returns that parameter.
    fn overlapping_parameter(&self, Witness(first, second): Witness) -> Option<NameId> {
        // A parameter that is not `fresh` overlaps even a generic that is, so it comes first.
        [first, second]
            .into_iter()
            .filter(|&name| self.may_overlap(name))
            .max_by_key(|&name| (self.names[name].depth, !self.is_declared_generic(name)))
            .filter(|_| first != second)
    }

    /// Whether two names overlap only because one is a `Task`, which cannot be made `fresh`.
    pub fn overlaps_task(&self, witness: Witness) -> bool {
        let var = self.overlapping_parameter(witness).and_then(|name| self.var_of(name));
        var.is_some_and(|var| self.program.is_task(self.program[var].ty))
    }

    fn may_overlap(&self, name: NameId) -> bool {
        self.names[name].assumptions.as_ref().is_some_and(|it| !it.overlaps.is_empty())
    }

    fn is_declared_generic(&self, name: NameId) -> bool {
        matches!(self.names[name].kind, Kind::Generic(Origin::Declared(_)))
    }

    pub fn why_shared(&self, diagnostic: Diagnostic, witness: Witness) -> Diagnostic {
        if let Some(parameter) = self.overlapping_parameter(witness) {
            let span = self
                .var_of(parameter)
                .map_or(self.names[parameter].span, |var| self.program[var].span);
            return match (self.names[parameter].kind, self.var_of(parameter)) {
                (Kind::TrialArgument(_), _) => diagnostic.with_note(
                    "the function type that is expected here lets callers pass anything",
                ),
                _ if self.overlaps_task(witness) => {
                    diagnostic.with_label(span, "any other code may run while this pauses")
                }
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

    /// If the overlap comes from a parameter that is declared to allow it, the advice to make that
    /// parameter `fresh`.
    pub fn make_fresh_help(&self, witness: Witness) -> Option<String> {
        let parameter = self.overlapping_parameter(witness)?;
        if self.overlaps_task(witness) {
            return None;
        }
        // Of two generics of one function, either overlaps the other until both are `fresh`.
        let is_open_generic = |name| self.is_declared_generic(name) && self.may_overlap(name);
        let Witness(first, second) = witness;
        if is_open_generic(first)
            && is_open_generic(second)
            && self.names[first].depth == self.names[second].depth
        {
            let (first, second) = (self.fresh_declaration(first)?, self.fresh_declaration(second)?);
            return Some(format!(
                "write {first} and {second}, so that they have to be given separate values"
            ));
        }
        let declaration = self.fresh_declaration(parameter)?;
        Some(format!("write {declaration}, so that it has to be given a separate value"))
    }

    fn fresh_declaration(&self, name: NameId) -> Option<String> {
        match (self.names[name].kind, self.spelling(name)?) {
            (Kind::Parameter(var) | Kind::Argument(var), _) => Some(self.declaration(var, "fresh")),
            (Kind::Generic(Origin::Declared(param)), word) => {
                let bound = self.qualifiable(self.program[param].bound);
                Some(format!("`{word} <: {bound}^fresh`"))
            }
            _ => None,
        }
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
        if let Some(help) = self.make_fresh_help(witness) {
            return help;
        }
        let library = callee.and_then(|callee| library_function(program, callee));
        if let Some(help) = library.and_then(|it| self.parts_help(it, [fresh, other], witness)) {
            return help;
        }
        match (library.map(|function| &*function.name), own_parameter) {
            (Some("with_file"), _) if self.holds_resource(witness.0) => {
                format!(
                    "read what you need from {} before this call, or open the file with `create`",
                    self.owner(witness.0)
                )
            }
            _ if library.and_then(|it| it.intrinsic()) == Some(Intrinsic::Par) => {
                "write both closures in the call itself, where they may share what they only read"
                    .to_string()
            }
            (Some(_), _) if is_closure(fresh) || is_closure(other) => {
                format!(
                    "do what needs {} before or after this call, not inside it",
                    self.owner(witness.0)
                )
            }
            (_, Some(var)) => {
                let mut sharing = self.declaration(var, "any");
                if let Who::Parameter(Some(other)) = other.who
                    && self.var_name(other).is_some()
                    && self.is_fresh(other)
                {
                    sharing += &format!(" and {}", self.declaration(other, "any"));
                }
                match self.has_written_qualifier(var) {
                    _ if self.overlaps_task(witness) => {
                        format!(
                            "other calls may use it during a pause; if that is fine, write {sharing}"
                        )
                    }
                    true => format!("pass a separate value, or write {sharing} if sharing is fine"),
                    false => {
                        // Two values that are made in the call are not mere aliases.
                        let made = |party: &Party| {
                            let expr = &program[party.expr?];
                            (!matches!(expr.kind, crate::hir::ExprKind::Var(_))).then_some(expr.ty)
                        };
                        let splitter =
                            made(fresh).zip(made(other)).and_then(|it| self.splitter(it.into()));
                        let split =
                            splitter.map(|it| format!("; if not, make the call through `{it}`"));
                        format!(
                            "they may be one and the same; if that is fine, write {sharing}{}",
                            split.unwrap_or_default()
                        )
                    }
                }
            }
            _ if matches!(fresh.who, Who::TypeArgument(_)) => {
                "pass a separate value, or take `fresh` off the bound of each if sharing is fine"
                    .to_string()
            }
            _ => "pass values that have nothing in common".to_string(),
        }
    }
}
