//! Infers what has to be known of lent names, and of the hidden variables of a split call.
//!
//! A use of a lent name is a use of its place, so that needs no rule. The name itself is a root that
//! only closures reach, which keeps those inside the scope of the loan. The module `exclusive` judges
//! the loan itself.

use foldhash::HashMap;

use super::finding::{Blame, Mistake, Role, Root};
use super::memory::share;
use super::names::{Assumptions, Kind, NameId};
use super::places::Place;
use super::set::{Member, Qualifier};
use super::types::{Qualified, Type};
use super::walk::Checker;
use crate::hir::{ExprId, ExprKind, VarId, VarKind};

#[derive(Default)]
pub struct Splits {
    /// The place that each hidden variable stands for, with that variable as its root.
    places: HashMap<VarId, Place>,
    /// The places that are lent around a call, by its callee, until that call is checked.
    pub around: HashMap<ExprId, Vec<(ExprId, Place)>>,
    pub cells: Cells,
}

/// For each lent name that lies in a `Ref`, what the content of that reaches. One in a web has no
/// entry: all of a web reaches each of its cells, so only a use by the same name can be told apart.
pub type Cells = HashMap<VarId, Qualifier>;

impl Checker<'_> {
    pub fn declare_lent_name(&mut self, var: VarId) {
        let (name, declared) = (NameId::of_var(var), &self.program.lent_names.names[&var]);
        let parent: Qualifier = declared.parent.map(NameId::of_var).into_iter().collect();
        self.names[name].depth = self.scope.depth;
        self.names.define_as(name, &parent.with(Member::Fresh), self.program[var].span);
        let root = self.program.path(declared.place).root;
        if let ExprKind::Deref(_) = self.program[root].kind {
            let place = self.place(root);
            match self.lends_from_web(Some(root), &place) {
                true => self.splits.cells.remove(&var),
                false => self.splits.cells.insert(var, place.value.qualifier),
            };
        }
    }

    /// If this variable is the root of a place that a lent name stands for, observes that name.
    pub fn observe_lent_name(&mut self, variable: ExprId) {
        let through = &self.program.lent_names.through;
        if !through.is_empty() && !self.frames.is_empty() {
            let name = through.get(&variable).map(|&name| NameId::of_var(name));
            self.observe(name, self.program[variable].span);
        }
    }

    /// Refuses a function value that takes one of these names out of its scope, if that is lent.
    pub fn refuse_carried_loans(&mut self, carried: impl IntoIterator<Item = NameId>) {
        let lent = carried.into_iter().filter_map(|name| match self.names[name].kind {
            Kind::Variable(var) | Kind::Parameter(var) => {
                matches!(self.program[var].kind, VarKind::LentName | VarKind::LentPart)
                    .then_some(var)
            }
            _ => None,
        });
        if let Some(var) = lent.max() {
            self.refuse(Mistake::LoanOutlived(var));
        }
    }

    /// The place of a variable. That of a hidden one is written to as the part that it stands for.
    pub fn named_place(&mut self, var: VarId) -> Place {
        match self.program[var].kind {
            VarKind::LentPart if let Some(place) = self.splits.places.get(&var) => place.clone(),
            _ => self.variable_place(NameId::of_var(var)),
        }
    }

    pub fn split(
        &mut self,
        parts: &[(VarId, ExprId)],
        call: ExprId,
        expected: Option<&Type>,
    ) -> Qualified {
        let program = self.program;
        let ExprKind::Call { callee, .. } = program[call].kind else { return Qualified::never() };
        self.blaming(Blame::new(program[call].span, Role::Call(callee), None), |this| {
            this.scoped(|this| {
                let lent = parts.iter().filter_map(|&(var, argument)| {
                    let ExprKind::Lend(place) = program[argument].kind else { return None };
                    let place = this.place(place);
                    this.declare_part(var, place.clone());
                    // The sides of a `par` must be separate, whatever the machine would notice.
                    let is_checked =
                        program.is_par(callee) || !this.lends_from_web(Some(argument), &place);
                    is_checked.then_some((argument, place))
                });
                let lent = lent.collect();
                this.splits.around.insert(callee, lent);
                this.expr(call, expected)
            })
        })
    }

    /// To the code that names it, a hidden variable is a `&mut` parameter.
    fn declare_part(&mut self, var: VarId, mut place: Place) {
        let (name, value) = (NameId::of_var(var), place.value.clone());
        (self.names[name].kind, self.names[name].depth) = (Kind::Parameter(var), self.scope.depth);
        let assumptions =
            Assumptions { content: Some(value.qualifier.clone()), ..Assumptions::default() };
        self.names.set(name, |name| &mut name.assumptions, Some(share(assumptions)));
        self.names.set_type(name, value.ty);
        self.names.define_as(name, &value.qualifier.with(Member::Fresh), self.program[var].span);
        (place.root, place.is_newly_made) = (Root::Variable(name), false);
        self.splits.places.insert(var, place);
    }
}
