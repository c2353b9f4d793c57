//! Lowers `par` and `par_map`: each branch is called under a handler that holds its failure until
//! the other branches have run.

use super::call::Given;
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Variable};
use crate::hir::Ty;

impl Lowering<'_> {
    pub(super) fn par(&mut self, sides: [Variable; 2], types: &[Ty], destination: Destination) {
        let failed = self.copy(Operand::Constant(0), Class::Scalar);
        let results = [0, 1].map(|side| {
            self.run_branch(sides[side], Vec::new(), self.resolved_class(types[side]), failed)
        });
        self.raise_if(failed);
        let pair = self.record(0, &results);
        self.deliver(pair, destination);
    }

    pub(super) fn par_map(&mut self, elements: Variable, function: Variable, types: &[Ty], destination: Destination) {
        let (failed, done) = (self.copy(Operand::Constant(0), Class::Scalar), self.label());
        let list = self.compute(Class::Boxed, |dst| NewList { dst, capacity: 0 });
        self.each(elements, self.resolved_class(types[0]), done, |this, element| {
            let class = this.resolved_class(types[1]);
            let src = this.run_branch(function, vec![Given::Value(element)], class, failed);
            this.run(Push { list, src });
        });
        self.place_label(done);
        self.raise_if(failed);
        self.deliver(Operand::Variable(list), destination);
    }

    /// The result of one branch, or `()` after setting `failed`.
    fn run_branch(&mut self, function: Variable, given: Vec<Given>, class: Class, failed: Variable) -> Variable {
        let (result, outer) = (self.variable(class), self.begin_guard());
        let returned = self.call_value(Operand::Variable(function), given, Vec::new(), class);
        self.end_guard(
            outer,
            |this| this.assign(result, returned),
            |this| {
                this.run(Hold { failed });
                this.assign(result, UNIT);
            },
        );
        result
    }

    fn raise_if(&mut self, failed: Variable) {
        let fine = self.label();
        self.test(Operand::Variable(failed), false, fine);
        self.run(RaiseHeld {});
        self.place_label(fine);
    }
}
