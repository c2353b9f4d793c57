//! Lends several places at once, some of which may be different fields of one value.
//!
//! What their paths have in common is moved out once, and each field is then moved out of that.

use smallvec::{SmallVec, smallvec};

use super::place::{InOutArgument, Place, Slot};
use super::{Destination, Lowering};
use crate::compile::body::{Class, Variable};
use crate::hir::{ExprId, ExprKind, VarId};
use crate::stack;

/// The variables that hold the values of some places, and what has to be written back, last first.
pub struct Lent {
    pub variables: SmallVec<[Variable; 2]>,
    in_out: Vec<InOutArgument>,
}

impl Lowering<'_> {
    pub(super) fn lend_all(&mut self, places: &[&Place]) -> Lent {
        let mut lent = Lent { variables: smallvec![Variable(0); places.len()], in_out: Vec::new() };
        let mut left: Vec<(usize, Place)> =
            places.iter().map(|&it| it.clone()).enumerate().collect();
        while !left.is_empty() {
            let mut group = vec![left.remove(0)];
            while let Some(next) = left.iter().position(|it| self.is_apart(&it.1, &group)) {
                group.push(left.remove(next));
            }
            self.lend_disjoint(group, &mut lent);
        }
        lent
    }

    fn is_apart(&self, place: &Place, others: &[(usize, Place)]) -> bool {
        let path = |place: &Place| place.written.map(|it| self.source.path(it));
        path(place).is_some_and(|ours| {
            others
                .iter()
                .all(|other| path(&other.1).is_some_and(|theirs| ours.is_disjoint(&theirs)))
        })
    }

    fn lend_disjoint(&mut self, mut group: Vec<(usize, Place)>, lent: &mut Lent) {
        let (position, first) = &group[0];
        let is_common =
            |&depth: &usize| group.iter().all(|it| it.1.field(depth) == first.field(depth));
        let common = (0..first.depth()).take_while(is_common).count();
        let argument = self.lend(&first.prefix(common));
        let whole = argument.variable;
        lent.in_out.push(argument);
        if group.len() == 1 {
            lent.variables[*position] = whole;
            return;
        }
        group.iter_mut().for_each(|it| it.1 = it.1.within(Slot::Variable(whole), common));
        while let Some(field) = group.first().map(|it| it.1.field(0)) {
            let same = group.extract_if(.., |it| it.1.field(0) == field).collect();
            stack::grow(|| self.lend_disjoint(same, lent));
        }
    }

    pub(super) fn write_all_back(&mut self, lent: Lent) {
        lent.in_out.into_iter().rev().for_each(|argument| self.write_back(argument));
    }

    /// Lowers a call around which `parts` are lent to hidden variables.
    pub(super) fn split_call(
        &mut self,
        parts: &[(VarId, ExprId)],
        call: ExprId,
        class: Class,
        destination: Destination,
    ) {
        if destination == Destination::Return {
            let result = self.gather(class, |this, to| this.split_call(parts, call, class, to));
            return self.deliver(result, destination);
        }
        self.check_arity(parts.len());
        let source = self.source;
        let place = |&(_, part): &(VarId, ExprId)| match source[part].kind {
            ExprKind::Lend(place) => self.lent_place(place),
            _ => unreachable!("each part of a split call is lent"),
        };
        let places: Vec<Place> = parts.iter().map(place).collect();
        let lent = self.lend_all(&places.iter().collect::<Vec<_>>());
        let mut captured = Vec::new();
        for ((&(var, _), place), &value) in parts.iter().zip(&places).zip(&lent.variables) {
            captured.extend(self.bind_lent(var, &Place::at(Slot::Variable(value), place.class)));
        }
        self.lower_to(call, destination);
        self.close_cells(captured);
        self.write_all_back(lent);
    }
}
