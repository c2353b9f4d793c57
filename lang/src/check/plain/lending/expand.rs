//! Replaces each use of a lent name by its place.

use super::super::Checker;
use super::start_of;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Expr, ExprId, ExprKind, Id, VarId, VarKind};
use crate::source::Span;

/// The most lent names that may be taken from one another. Each use repeats the places of them all.
const MAX_LINEAGE: usize = 100;

impl Checker<'_> {
    pub(super) fn expand_lent_names(&mut self) {
        if self.program.lent_names.names.is_empty() {
            return;
        }
        let mut names: Vec<VarId> = self.program.lent_names.names.keys().copied().collect();
        names.sort_unstable();
        names.iter().for_each(|&name| self.find_parent(name));
        for &name in &names {
            if self.program.lent_names.lineage(Some(name)).nth(MAX_LINEAGE).is_some() {
                let message = format!("this is lent through more than {MAX_LINEAGE} other names");
                let diagnostic = Diagnostic::error(Code::Limit, self.program[name].span, message);
                return self.report(diagnostic.with_help("move the inner code into a function"));
            }
        }
        for id in self.program.exprs.ids() {
            if let Some(name) = self.lent_name(id) {
                self.note_mention(name, self.span(id));
                self.expand_use(id, name);
            }
        }
    }

    fn lent_name(&self, expr: ExprId) -> Option<VarId> {
        match self.program[expr].kind {
            ExprKind::Var(var) if self.program[var].kind == VarKind::LentName => Some(var),
            _ => None,
        }
    }

    fn find_parent(&mut self, name: VarId) {
        let place = self.program.lent_names.names[&name].place;
        let parent = self.lent_name(self.program.path(place).root);
        self.program.lent_names.names.entry(name).and_modify(|name| name.parent = parent);
    }

    fn note_mention(&mut self, name: VarId, span: Span) {
        let declared = &self.program[name];
        if declared.span.source != span.source {
            let message = format!("`{}` was lent only until the end of its line", declared.name);
            let help = "write the `let` on the same line as its uses, or name the place itself";
            self.report(Diagnostic::error(Code::Name, span, message).with_help(help));
        }
        let mut next = Some(name);
        while let Some(lent) = next.and_then(|it| self.program.lent_names.names.get_mut(&it)) {
            lent.mentions.extend((next == Some(name)).then_some(span));
            (lent.end, next) = (lent.end.max(span.end), lent.parent);
        }
    }

    fn expand_use(&mut self, id: ExprId, name: VarId) {
        let (span, first) = (self.span(id), self.program.exprs.len());
        self.budget.span = span;
        let copy = self.copy_place(self.program.lent_names.names[&name].place);
        for inner in (first..self.program.exprs.len()).map(ExprId::from_index) {
            if let Some(parent) = self.lent_name(inner) {
                self.expand_use(inner, parent);
            }
        }
        self.program[id] = Expr { span, ..self.program[copy].clone() };
        // Whatever is said of the root is said of this use.
        let holder = self.program.holder(self.program.path(id).root);
        if holder != id {
            self.program[holder].span = start_of(span);
        }
        self.program.lent_names.through.insert(holder, name);
    }

    /// Refuses a function that names a lent name of the top level.
    pub(in super::super) fn refuse_shared_lent_name(&mut self, name: VarId, used: Span) {
        let declared = &self.program[name];
        let message = format!("`{}` is lent, so only the top level can use it", declared.name);
        let help = "pass it to a function as a `&mut` parameter, or name the place itself";
        let diagnostic = Diagnostic::error(Code::Name, used, message).with_help(help);
        self.report(diagnostic.with_label(declared.span, "lent here"));
    }
}
