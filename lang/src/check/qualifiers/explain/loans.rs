//! Explains what goes wrong with a name that stands for a place, or with a field that is lent to a
//! closure.

use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Anchor, ExprId, ExprKind, TyKind, VarId, VarKind};
use crate::source::Span;

impl Explainer<'_> {
    /// The name, or the hidden one of its loop if that is what it takes its place from.
    fn loop_of(&self, name: VarId) -> Option<VarId> {
        let names = &self.program.lent_names;
        names.lineage(Some(name)).take(2).find(|it| names.names[it].is_hidden)
    }

    /// `by` may touch the place of `name`, which `used` needs afterwards.
    pub fn loan_broken(&self, span: Span, name: VarId, by: ExprId, used: ExprId) -> Diagnostic {
        let (program, names) = (self.program, &self.program.lent_names.names);
        let hidden = self.loop_of(name);
        let origin = names[&hidden.unwrap_or(name)].origin;
        let (ours, theirs) = (program.path(names[&name].place), program.path(by));
        let place = self.text(origin).filter(|text| !text.is_empty());
        let lent = place.map_or("a place".into(), |text| format!("`{text}`"));
        let borrower = match hidden {
            Some(hidden) if hidden == name => "this loop".to_string(),
            _ => format!("`{}`", program[name].name),
        };
        let user = self.quoted(Some(by), "this");
        let message = match program[by].kind {
            _ if ours.anchor == theirs.anchor && user == lent => {
                format!("{lent} is used while it is lent to {borrower}")
            }
            _ if ours.anchor == theirs.anchor => {
                format!("{user} is used while {lent} is lent to {borrower}")
            }
            ExprKind::Function(_) => {
                format!("{user} can reach {lent}, which is lent to {borrower}")
            }
            _ => format!("{user} may lead to {lent}, which is lent to {borrower}"),
        };
        let mut diagnostic = Diagnostic::error(Code::Overlap, span, message).with_label(
            if place.is_some() { program[origin].span } else { program[name].span },
            "lent here",
        );
        if program[used].span.start < program[used].span.end && used != by {
            diagnostic =
                diagnostic.with_label(program[used].span, "and the loan is still needed here");
        }
        let collection = place.unwrap_or("xs");
        let help = match (hidden, program.type_of(origin)) {
            (Some(_), TyKind::Map(..)) => format!(
                "loop with `for key in {collection}.keys()`, and change `{collection}[key]`, which lends nothing"
            ),
            (Some(_), _) => format!(
                "loop with `for i in 0..{collection}.len()`, and change `{collection}[i]`, which lends nothing"
            ),
            _ if matches!(ours.anchor, Some(Anchor::Resource(_))) => format!(
                "a resource cannot be used while a field of it is lent: finish with {borrower} first, or write the field out at each use"
            ),
            _ => format!("finish with {borrower} first, or lend the place again after this"),
        };
        diagnostic.with_help(help)
    }

    /// A closure that uses a lent name or a hidden variable outlives that.
    pub fn loan_outlived(&self, span: Span, var: VarId) -> Diagnostic {
        let declared = &self.program[var];
        let (message, label) = match declared.kind {
            VarKind::LentPart => (
                format!(
                    "a closure that uses `{}` outlives the call that it is lent for",
                    declared.name
                ),
                "lent for the call, since another field of its variable is",
            ),
            _ => (
                format!("a closure that uses `{}` outlives that loan", declared.name),
                "lent until the end of its block",
            ),
        };
        let help = format!(
            "if the closure only reads `{0}`, let it use a copy; to change it later, keep the value in a `Ref`",
            declared.name
        );
        Diagnostic::error(Code::Escape, span, message)
            .with_label(declared.span, label)
            .with_help(help)
    }

    /// The variable, if the name is a lent name or the hidden variable of a split call.
    pub fn loan_of(&self, name: super::NameId) -> Option<VarId> {
        self.var_of(name)
            .filter(|&var| matches!(self.program[var].kind, VarKind::LentName | VarKind::LentPart))
    }
}
