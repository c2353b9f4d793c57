//! Explains the two kinds of `overlap` that come from exclusive access: a place that is lent
//! through `&mut` while something else reaches it, and branches of `par` that share state.

use super::super::finding::{Blame, Party, Root, Who, Witness};
use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::tree::{closure_in_place, named_function};
use super::Explainer;
use super::fields::LINK_BY_INDEX;
use super::overlap::callee_of;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, Ty, TyKind};
use crate::source::Span;

impl Explainer<'_> {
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
            Some(Party { who: Who::TypeArgument(_), .. }) => format!(
                "{lent} is lent to {function} only for the call, but a closure over it may come out as a type argument"
            ),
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
        // Whatever else is wrong with the call, it stays refused while the content reaches the root.
        let is_held = other.is_none()
            || matches!(root, Root::Variable(_))
                && self.path(place.qualifier.names(), witness.0).is_some();
        if is_held && other.is_some() {
            diagnostic = self.chain(diagnostic, None, &place.qualifier, witness.0);
        }
        let changes = |expr, party: &Party| self.changes(expr, &party.qualifier, witness.0);
        let help = match (other, other_place) {
            (_, Some(second)) => self.two_places_help(place.expr, second),
            (Some(Party { who: Who::TypeArgument(_), .. }), _) => {
                "call the closure inside the callback, and hand on only the data that it gives"
                    .into()
            }
            _ if !is_held && self.overlaps_task(witness) => format!(
                "other calls may use {cell} during a pause: lend a copy in a `let mut`, and assign it back afterwards"
            ),
            _ if !is_held && let Some(help) = self.make_fresh_help(witness) => help,
            (Some(other), _) if !is_held => match other_expr {
                _ if other.who == Who::Callee => self.callee_help(&function, place.expr, witness.0),
                _ if changes(other_expr, other) => {
                    self.deferring_help(&self.party(other), witness.0)
                }
                Some(expr) if closure_in_place(self.program, expr).is_some() => {
                    self.copy_help(other_expr, witness.0, "the closure")
                }
                _ => self.lent_copy_help(&self.party(other), place.expr, witness.0),
            },
            _ => self.held_function_help(witness.0, changes(None, place)),
        };
        self.why_shared(diagnostic, witness).with_help(help)
    }

    /// The help for a variable that holds a function which uses that same variable.
    pub fn held_function_help(&self, cell: NameId, is_changed: bool) -> String {
        let (program, owner) = (self.program, self.owner(cell));
        let holder = format!("a function that {owner} holds");
        let Some(mut ty) = self.var_of(cell).map(|var| program[var].ty) else {
            return self.deferring_help(&holder, cell);
        };
        while let TyKind::Ref(content) = program[ty] {
            ty = content;
        }
        let may_be_function = |ty: Ty| matches!(program[ty], TyKind::Fn(_) | TyKind::Top);
        match self.adt_of(ty) {
            _ if !self.types_within([ty], true).into_iter().any(may_be_function) => {
                LINK_BY_INDEX.into()
            }
            Some(_) => format!(
                "{holder} cannot name it while it is lent: let the method take `self`, and keep what it changes in a `Ref`; or give such functions a parameter of type `{0}`, or `&mut {0}` to change it, and pass {owner} to them when they are called",
                program.show(ty)
            ),
            None if is_changed => self.deferring_help(&holder, cell),
            None => self.lent_copy_help(&holder, None, cell),
        }
    }

    /// The help for a function that is lent a place, and also names that place's variable.
    fn callee_help(&self, function: &str, place: Option<ExprId>, cell: NameId) -> String {
        let owner = self.owner(cell);
        let is_whole = self.quoted(place, "").replace('*', "") == owner;
        let first =
            if is_whole { "let".to_string() } else { format!("lend all of {owner}, and let") };
        format!(
            "{first} {function} and the functions that it calls use a parameter in place of {owner}"
        )
    }

    /// The help for code that changes a variable while that is lent.
    fn deferring_help(&self, user: &str, cell: NameId) -> String {
        format!(
            "{} is changed by {user}, and a copy would lose that: note the change in another variable, and make it after this call",
            self.owner(cell)
        )
    }

    /// The copy is made inside a block, since what it comes to hold cannot outlive a named one.
    fn lent_copy_help(&self, user: &str, place: Option<ExprId>, cell: NameId) -> String {
        let place = place.and_then(|it| self.text(it)).or(self.spelling(cell)).unwrap_or("place");
        format!(
            "if {user} only reads {}, lend a copy and store it back: `{place} = {{ let mut copy = {place}; ..; copy }};`",
            self.owner(cell)
        )
    }

    fn two_places_help(&self, first: Option<ExprId>, second: ExprId) -> String {
        let element = |expr: ExprId| match self.program[self.bare(expr)].kind {
            ExprKind::Index { base, index }
                if matches!(self.program.type_of(base), TyKind::List(_)) =>
            {
                Some((self.text(base)?, self.text(index).filter(|it| !it.is_empty())?))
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

    /// Suggests taking a copy of the variable, or of the first of its fields that `code` names.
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
        format!("if {user} only reads it, let it use a copy, which is free: `{copy}`")
    }

    fn is_cell(&self, name: NameId) -> bool {
        matches!(self.names[name].kind, Kind::Cell(_) | Kind::Parameter(_))
            && self
                .var_of(name)
                .is_some_and(|var| self.program[var].mutable || self.program[var].is_lent())
    }

    /// The call that finds out at run time whether two variables are separate, if their type has one.
    fn split_call(&self, vars: [Option<crate::hir::VarId>; 2]) -> Option<String> {
        let [a, b] = [vars[0]?, vars[1]?].map(|var| &self.program[var]);
        let function = self.splitter([a.ty, b.ty]).filter(|_| a.name != b.name)?;
        Some(format!("`{function}({0}, {1}, |{0}, {1}| ..)`", a.name, b.name))
    }

    /// The function that splits two values of these types.
    pub fn splitter(&self, [a, b]: [crate::hir::Ty; 2]) -> Option<&'static str> {
        let TyKind::Resource { id, view: false } = self.program[a] else { return None };
        match &*self.program[id].name {
            "File" if a == b => Some("split_files"),
            "Dir" if a == b => Some("split_dirs"),
            _ => None,
        }
    }

    /// How to share a function among parallel calls, if the name is a parameter for one.
    pub fn pure_function_help(&self, name: NameId) -> Option<String> {
        let Kind::Parameter(var) = self.names[name].kind else { return None };
        matches!(self.program[self.program[var].ty], TyKind::Fn(_)).then(|| {
            format!("ask for a function that has no state, with {}", self.declaration(var, "{}"))
        })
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
        let is_changed =
            sides.iter().any(|&(expr, name)| self.changes(Some(expr), &name.into(), witness.0));
        let help = match self.var_of(witness.0).map(|var| &self.program[self.program[var].ty]) {
            _ if let Some(help) = self.make_fresh_help(witness) => help,
            _ if let Some(help) = self.pure_function_help(witness.0) => help,
            _ if self.is_cell(witness.0) && !is_changed => {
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
                    format!(
                        "to write, let each call return its data, and write that after `par_map`; {view}"
                    )
                } else if let Some(split) =
                    self.split_call(sides.map(|(_, name)| self.var_of(name)))
                {
                    format!("to write in parallel, put the `par` in {split}; {view}")
                } else {
                    format!("to write in parallel, ask the host for two separate grants; {view}")
                }
            }
            _ => "let each compute a value of its own, and combine those afterwards".to_string(),
        };
        self.why_shared(diagnostic, witness).with_help(help)
    }
}
