//! Lowers `par` and `par_map`.
//!
//! The generated code runs the branches in order, each under a landing pad that holds back its
//! failure until the others have run. Meanwhile the later branches are offered to other threads,
//! and the code skips any that was forked: see `vm::par`.
//!
//! So that fuel does not depend on forking, a forked branch is charged for the jumps here that it
//! skips. If these jumps change, so must their count in `vm::par`.

use super::call::Given;
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Variable};
use crate::hir::Ty;

impl Lowering<'_> {
    pub(super) fn par(
        &mut self,
        [left, right]: [Variable; 2],
        types: &[Ty],
        destination: Destination,
    ) {
        let failed = self.copy(Operand::Constant(0), Class::Scalar);
        self.run(Offer { left, right });
        let first = self.run_branch(left, Vec::new(), self.resolved_class(types[0]), failed);
        let class = self.resolved_class(types[1]);
        let second = self.variable(class);
        self.choose(
            |this, still_here| {
                let is_here = this.compute(Class::Scalar, |dst| Reclaim { dst });
                this.test(Operand::Variable(is_here), true, still_here);
            },
            |this, ()| this.run(Join { dst: second, failed }),
            |this| {
                let result = this.run_branch(right, Vec::new(), class, failed);
                this.assign(second, Operand::Variable(result));
            },
        );
        self.raise_if(failed);
        let pair = self.record(0, &[first, second]);
        self.deliver(pair, destination);
    }

    pub(super) fn par_map(
        &mut self,
        elements: Variable,
        function: Variable,
        types: &[Ty],
        destination: Destination,
    ) {
        let (failed, position) = (
            self.copy(Operand::Constant(0), Class::Scalar),
            self.copy(Operand::Constant(0), Class::Scalar),
        );
        let (top, done) = (self.label(), self.label());
        let results = self.compute(Class::Boxed, |dst| OfferEach { dst, elements, function });
        self.place_label(top);
        let is_here = self.compute(Class::Scalar, |dst| ClaimNext { dst });
        self.test(Operand::Variable(is_here), false, done);
        let element = self.compute(self.resolved_class(types[0]), |dst| GetIndex {
            dst,
            list: elements,
            index: position,
        });
        self.run(AddInt { dst: position, a: position, value: 1 });
        let given = vec![Given::Value(Operand::Variable(element))];
        let src = self.run_branch(function, given, self.resolved_class(types[1]), failed);
        self.run(Push { list: results, src });
        self.jump(top);
        self.place_label(done);
        self.run(JoinEach { results, failed });
        self.raise_if(failed);
        self.deliver(Operand::Variable(results), destination);
    }

    /// Calls one branch and returns its result. If it fails, `failed` is set and the result is
    /// `()`.
    fn run_branch(
        &mut self,
        function: Variable,
        given: Vec<Given>,
        class: Class,
        failed: Variable,
    ) -> Variable {
        let (result, outer) = (self.variable(class), self.begin_try());
        let returned = self.call_value(Operand::Variable(function), given, Vec::new(), class);
        self.end_try(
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
