//! Places: what can be assigned to, or lent through `&mut`. This includes the rule t-assgn.
//!
//! A write to a part is checked as a write of a whole value that has only that part, so it needs no
//! rule of its own.

use super::calls::Operand;
use super::containers::Selector;
use super::finding::{Blame, Role, Root};
use super::names::{Facet, Kind, NameId, Site};
use super::types::{Qualified, Type};
use super::walk::Checker;
use super::written::head_of;
use crate::hir::{ExprId, ExprKind, Ty, VarId};
use crate::stack;

#[derive(Clone)]
pub struct Place {
    /// What reading it gives.
    pub value: Qualified,
    pub root: Root,
    /// The root is a `Ref` that was newly made for the variable that names it here. Two different
    /// variables of that kind never name the same cell.
    pub is_newly_made: bool,
    /// Whether its plain type is data, so that no write to it can matter.
    is_data: bool,
    /// What the root may hold.
    capacity: Qualified,
    /// The path from the root inwards: the type of each container, and the part that is selected.
    path: Vec<(Ty, Selector)>,
}

impl Checker<'_> {
    /// What a `let mut` variable or a `&mut` parameter may hold.
    pub fn content_of(&mut self, var: VarId) -> Qualified {
        match &self.program[var] {
            declared if self.program.is_data(declared.ty) => Qualified::data(),
            declared if declared.is_lent() => self.variable_place(NameId::of_var(var)).capacity,
            _ => Qualified::region(self.names.content_of(var)),
        }
    }

    pub fn variable_place(&mut self, cell: NameId) -> Place {
        let capacity = match self.names[cell].kind {
            Kind::Cell(var) => self.content_of(var),
            _ => {
                let name = self.names.read(cell, Facet::Type);
                let content =
                    name.assumptions.as_ref().and_then(|assumptions| assumptions.content.clone());
                Qualified::new(name.ty.clone(), content.unwrap_or_default())
            }
        };
        let value = Qualified::new(self.resolve(&capacity.ty), capacity.qualifier.clone());
        Place {
            value,
            is_data: capacity.ty.is_data(),
            root: Root::Variable(cell),
            is_newly_made: false,
            capacity,
            path: Vec::new(),
        }
    }

    pub fn place(&mut self, expr: ExprId) -> Place {
        let program = self.program;
        let span = program[expr].span;
        let mut place = stack::grow(|| match program[expr].kind {
            ExprKind::Var(var) => {
                self.mention(NameId::of_var(var), span);
                self.observe_lent_name(expr);
                self.named_place(var)
            }
            ExprKind::Field { base, index, variant } => {
                self.part_place(base, self.field_selector(program[base].ty, variant, index))
            }
            ExprKind::Index { base, index } => {
                let place = self.part_place(base, self.element_selector(program[base].ty));
                self.expr(index, None);
                place
            }
            ExprKind::Coerce(inner) => self.place(inner),
            ExprKind::Deref(cell) => self.ref_place(expr, cell),
            ExprKind::HostPlace { receiver, key, .. } => {
                let place = self.host_place(expr, receiver);
                key.into_iter().for_each(|key| self.discard(key));
                place
            }
            // The only other place that the first pass accepts is an expression that yields no
            // value.
            _ => self.ref_place(expr, expr),
        });
        place.is_data = program.is_data(program[expr].ty);
        if place.is_data {
            place.value = Qualified::data();
        }
        self.observe(place.value.qualifier.names(), span);
        place
    }

    fn part_place(&mut self, base: ExprId, selector: Selector) -> Place {
        let mut place = self.place(base);
        place.value = self.part(&place.value, selector);
        place.path.push((self.program.upper_bound(self.program[base].ty), selector));
        place
    }

    fn ref_place(&mut self, expr: ExprId, cell: ExprId) -> Place {
        let is_newly_made = match self.program[cell].kind {
            ExprKind::Var(var) => self.names.read(NameId::of_var(var), Facet::Type).owned,
            _ => false,
        };
        let cell = self.expr(cell, None);
        let cell = self.at_site(Site::Expr(expr), |this| this.name_if_fresh(cell, Kind::Scrutinee));
        let cell = Qualified::new(self.upper_bound(&cell.ty), cell.qualifier);
        let capacity = match &cell.ty {
            Type::Ref(content) => {
                Qualified::new(content.ty.clone(), content.qualifier.without_marks())
            }
            // No cell has flowed to this point, so the write cannot happen.
            _ => Qualified::data(),
        };
        Place {
            value: self.deref(&cell),
            is_data: false,
            root: Root::Ref(cell.qualifier),
            is_newly_made,
            capacity,
            path: Vec::new(),
        }
    }

    /// A resource is like a `Ref` of plain data: the root is all that it reaches.
    fn host_place(&mut self, expr: ExprId, receiver: ExprId) -> Place {
        let resource = self.expr(receiver, None);
        let resource =
            self.at_site(Site::Expr(expr), |this| this.name_if_fresh(resource, Kind::Scrutinee));
        Place {
            value: Qualified::data(),
            is_data: true,
            root: Root::Ref(resource.qualifier),
            is_newly_made: false,
            capacity: Qualified::data(),
            path: Vec::new(),
        }
    }

    pub fn write(&mut self, place: &Place, mut value: Qualified) {
        if place.is_data {
            return;
        }
        for &(whole, selector) in place.path.iter().rev() {
            let only = |count, index| {
                (0..count)
                    .map(|at| if at == index { value.clone() } else { Qualified::never() })
                    .collect::<Vec<_>>()
            };
            let type_args = self.type_arguments_of(whole);
            value = match (selector, head_of(&self.program[whole])) {
                (Selector::Field(variant, index), _) => {
                    let fields = only(self.program[variant].fields.len(), index);
                    self.construct(
                        variant,
                        type_args,
                        fields.into_iter().map(Operand::Value).collect(),
                    )
                }
                (Selector::Part(index), Some(head)) => {
                    self.pack(head, only(type_args.len(), index))
                }
                (Selector::Part(_), None) => return,
            };
        }
        self.fit(&value, &place.capacity);
    }

    pub fn assign(&mut self, expr: ExprId, target: ExprId, source: ExprId) {
        let blame = Blame::new(self.program[expr].span, Role::Store(target), Some(source));
        self.blaming(blame, |this| {
            let place = this.place(target);
            let expected = matches!(place.value.ty, Type::Function(_)).then_some(&place.value.ty);
            let value = this.expr(source, expected);
            this.write(&place, value);
        });
    }
}
