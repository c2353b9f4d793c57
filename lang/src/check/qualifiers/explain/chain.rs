//! Labels each step by which a value reaches a name.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::tree::closure_in_place;
use super::Explainer;
use crate::diagnostic::{Diagnostic, Label};
use crate::hir::{ExprId, ExprKind};
use crate::source::Span;

/// The most steps of a chain that are labelled. A longer chain is shown by its two ends.
const MAX_STEPS: usize = 6;

impl Explainer<'_> {
    /// A shortest path in the reachability graph from one of `starts` to `goal`, with both ends
    /// included.
    pub fn path(&self, starts: impl Iterator<Item = NameId>, goal: NameId) -> Option<Vec<NameId>> {
        let mut todo: VecDeque<NameId> = starts.collect();
        let mut came_from: HashMap<NameId, Option<NameId>> =
            todo.iter().map(|&start| (start, None)).collect();
        while !came_from.contains_key(&goal) {
            let name = todo.pop_front()?;
            for next in self.names[name].reaches() {
                came_from.entry(next).or_insert_with(|| {
                    todo.push_back(next);
                    Some(name)
                });
            }
        }
        let mut path: Vec<NameId> =
            std::iter::successors(Some(goal), |name| came_from[name]).collect();
        path.reverse();
        Some(path)
    }

    pub fn cause(&self, from: NameId, to: Member) -> Option<Span> {
        self.names[from].cause(to)
    }

    /// Shows how the value of `expr`, which has this qualifier, reaches `goal`.
    pub fn chain(
        &self,
        mut diagnostic: Diagnostic,
        expr: Option<ExprId>,
        qualifier: &Qualifier,
        goal: NameId,
    ) -> Diagnostic {
        let closure = expr.and_then(|expr| closure_in_place(self.program, expr));
        let path = (closure
            .and_then(|closure| self.path([self.names.of_function(closure)].into_iter(), goal)))
        .or_else(|| self.path(expr.iter().flat_map(|&expr| self.qualifiers[expr].names()), goal))
        .or_else(|| self.path(qualifier.names(), goal));
        let Some(path) = path else { return diagnostic };
        let mut labels = self.steps(expr, &path);
        if labels.len() > MAX_STEPS {
            let skipped = labels.drain(MAX_STEPS / 2..labels.len() - MAX_STEPS / 2).count();
            diagnostic.notes.push(format!("{skipped} more steps of this chain are not shown"));
        }
        diagnostic.labels.extend(labels);
        diagnostic
    }

    /// Labels a path, with one label from each name that appears in the source to the next such
    /// name.
    fn steps(&self, expr: Option<ExprId>, path: &[NameId]) -> Vec<Label> {
        let is_known = |at: &usize| {
            self.spelling(path[*at]).is_some()
                || matches!(self.names[path[*at]].kind, Kind::Function(_) | Kind::Host)
        };
        let mut stops: Vec<usize> = (0..path.len()).filter(is_known).collect();
        if stops.last() != Some(&(path.len() - 1)) {
            stops.push(path.len() - 1);
        }
        let mut labels = Vec::new();
        if let Some(expr) = expr {
            labels.extend(self.first_step(expr, path[stops[0]]));
        }
        if let Some(span) = self.last_store(&path[..=stops[0]]) {
            labels.push(Label {
                span,
                message: format!("{} is stored in a `Ref` here", self.noun(path[stops[0]])),
            });
        }
        labels.extend(stops.windows(2).filter_map(|stops| self.step(&path[stops[0]..=stops[1]])));
        labels
    }

    fn first_step(&self, expr: ExprId, name: NameId) -> Option<Label> {
        let word = self.spelling(name)?;
        let is_plain =
            matches!(self.program[self.bare(expr)].kind, ExprKind::Var(_) | ExprKind::Function(_));
        let is_obvious = is_plain || self.text(expr) == Some(word);
        (!is_obvious).then(|| Label {
            span: self.program[expr].span,
            message: format!("this reaches {}", self.noun(name)),
        })
    }

    /// If the path leads through a cell, the code that stored into the last such cell.
    fn last_store(&self, way: &[NameId]) -> Option<Span> {
        let is_cell = |name: NameId| {
            matches!(self.names[name].kind, Kind::Content(_) | Kind::RefContent | Kind::Host)
                || self.names[name].kind == Kind::Web && self.names[name].is_root()
        };
        let hop = way.windows(2).rfind(|hop| is_cell(hop[0]))?;
        self.cause(hop[0], Member::Name(hop[1]))
    }

    fn step(&self, way: &[NameId]) -> Option<Label> {
        let (from, to) = (way[0], *way.last()?);
        if self.var_of(from).is_some() && self.var_of(from) == self.var_of(to) {
            // Only a function can lead from what a variable holds back to the variable.
            let span =
                self.last_store(way).filter(|_| matches!(self.names[to].kind, Kind::Cell(_)))?;
            let message = format!("this uses {0}, and is stored in {0}", self.owner(to));
            return Some(Label { span, message });
        }
        let (subject, object) = (self.owner(from), self.noun(to));
        let span = self.cause(from, Member::Name(way[1]))?;
        let (span, message) = match (self.names[from].kind, self.last_store(way)) {
            (Kind::Host, _) => (span, format!("the host keeps this, which reaches {object}")),
            (Kind::Function(_), _) => (span, format!("{subject} uses {} here", self.owner(to))),
            (_, Some(store)) => (store, format!("{subject} reaches {object} once this is stored")),
            _ if self.names[to].kind == Kind::Web => {
                (span, format!("{subject} reaches {}", self.group(to, from)))
            }
            (Kind::TrialArgument(_), _) => {
                (span, format!("this is called with values that reach {object}"))
            }
            (kind, _) if kind.is_abstract() => (span, format!("{subject} may reach {object}")),
            _ if self.spelling(to).is_none() => (span, format!("{subject} comes from this value")),
            _ => (span, format!("{subject} reaches {object} through this")),
        };
        Some(Label { span, message })
    }
}
