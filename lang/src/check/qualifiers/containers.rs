//! Puts values into tuples, collections, structs and cells, and takes them out again.

use super::calls::{Application, Form, Operand, TypeArgument};
use super::finding::{Blame, Mistake, Role};
use super::memory::share;
use super::names::Kind;
use super::set::{Member, Qualifier};
use super::types::{Head, Qualified, Type};
use super::walk::Checker;
use crate::hir::{ExprId, Ty, TyKind, VariantId};

/// One part of a value.
#[derive(Clone, Copy)]
pub enum Selector {
    /// A part of a tuple, or what a type argument stands for: the elements, values or payload.
    Part(usize),
    Field(VariantId, usize),
}

impl Checker<'_> {
    /// The selector for field `index` of a tuple or struct of this type, or of an enum's variant.
    pub fn field_selector(&self, ty: Ty, variant: Option<VariantId>, index: u32) -> Selector {
        match self.program[self.program.upper_bound(ty)] {
            TyKind::Adt(adt, _) => {
                Selector::Field(variant.unwrap_or(self.program[adt].variants[0]), index as usize)
            }
            _ => Selector::Part(index as usize),
        }
    }

    /// The selector for the elements of a list, or the values of a map.
    pub fn element_selector(&self, ty: Ty) -> Selector {
        Selector::Part(usize::from(matches!(
            self.program[self.program.upper_bound(ty)],
            TyKind::Map(..)
        )))
    }

    /// A container reaches the union of its parts, and a part that is fresh reaches the container.
    pub fn pack(&mut self, head: Head, parts: Vec<Qualified>) -> Qualified {
        let whole = Qualifier::union_of(parts.iter().map(|part| &part.qualifier));
        let parts = parts.into_iter().map(|part| match part.qualifier.has_fresh() {
            true => Qualified::new(part.ty, Member::SELF),
            false => part,
        });
        Qualified::new(self.layouts.container(head, parts), whole)
    }

    /// Selects a part of a value whose qualifier has no `fresh`. See also [`Checker::project`].
    pub fn part(&mut self, whole: &Qualified, selector: Selector) -> Qualified {
        let container = match self.upper_bound(&whole.ty) {
            Type::Container(container) => container,
            Type::Data => return Qualified::data(),
            other => return self.unusable(&other),
        };
        let mut parts = container.parts.iter().map(|part| part.content.open_self(&whole.qualifier));
        let (variant, index) = match selector {
            Selector::Part(index) => return parts.nth(index).unwrap_or_default(),
            Selector::Field(variant, index) => (variant, index),
        };
        let Type::Function(constructor) = self.constructors[variant].clone() else {
            return Qualified::never();
        };
        let declared = &constructor.params[index].value;
        let declared = &container
            .web()
            .map_or_else(|| declared.clone(), |web| self.field_in_web(declared, web));
        let mut field = declared.clone();
        if !container.parts.is_empty() {
            let mut slots = vec![Qualified::never(); constructor.generic_slots().start];
            slots.extend(parts);
            slots.resize(constructor.slot_count(), Qualified::never());
            if !self.survives_forgetting(declared, &slots) {
                let blame = Blame::new(self.budget.at, Role::Other, None);
                self.blaming(blame, |this| this.refuse(Mistake::ForgottenArgument(variant, index)));
                return Qualified::never();
            }
            field = declared.open(&slots).taken_from(&whole.qualifier);
        }
        if declared.qualifier.has(Member::Any) {
            field.qualifier = whole.qualifier.clone();
        }
        field
    }

    /// Handles a value whose type does not support the operation on it. If the type is `Never`, no
    /// value has reached this point, so the operation cannot run. Otherwise it cannot be checked,
    /// and is refused.
    pub fn unusable(&mut self, ty: &Type) -> Qualified {
        if *ty != Type::Never {
            let blame = Blame::new(self.budget.at, Role::Other, None);
            self.blaming(blame, |this| this.refuse(Mistake::Incomparable));
        }
        Qualified::never()
    }

    /// Selects a part of any value. A fresh value first gets a hidden name.
    pub fn project(&mut self, whole: Qualified, selector: Selector) -> Qualified {
        if !whole.qualifier.has_fresh() {
            return self.part(&whole, selector);
        }
        self.scoped(|this| {
            let whole = this.name_if_fresh(whole, Kind::Scrutinee);
            this.part(&whole, selector)
        })
    }

    /// What is expected of each part, given what is expected of the whole.
    pub fn expected_part(expected: Option<&Type>, index: usize) -> Option<Type> {
        let Some(Type::Container(container)) = expected else { return None };
        Some(container.parts.get(index)?.content.open_self(&Member::Unknown.into()).ty)
    }

    /// The join of the elements of a list or the values of a map.
    pub fn elements(&mut self, whole: ExprId, values: &[Qualified]) -> Qualified {
        self.blaming(Blame::new(self.program[whole].span, Role::Join, Some(whole)), |this| {
            this.join_all(values)
        })
    }

    pub fn make(
        &mut self,
        expr: ExprId,
        (variant, fields, base): (VariantId, &[(u32, ExprId)], Option<ExprId>),
        expected: Option<&Type>,
    ) -> Qualified {
        let program = self.program;
        let mut type_args = self.type_arguments_of(program[expr].ty);
        for (index, argument) in type_args.iter_mut().enumerate() {
            if let TypeArgument::Inferred(hint) = argument {
                *hint = Self::expected_part(expected, index);
            }
        }
        self.blaming(Blame::new(program[expr].span, Role::Other, Some(expr)), |this| {
            this.scoped(|this| {
                let base = base.map(|base| {
                    let base = this.expr(base, expected);
                    this.name_if_fresh(base, Kind::Temporary)
                });
                let mut written = vec![None; program[variant].fields.len()];
                fields.iter().for_each(|&(index, field)| written[index as usize] = Some(field));
                let operands =
                    written.into_iter().enumerate().map(|(index, field)| match (field, &base) {
                        (Some(field), _) => Operand::Expr(field),
                        (None, Some(base)) => {
                            Operand::Value(this.part(base, Selector::Field(variant, index)))
                        }
                        (None, None) => Operand::Value(Qualified::never()),
                    });
                let operands = operands.collect();
                this.construct(variant, type_args, operands)
            })
        })
    }

    pub fn type_arguments_of(&self, ty: Ty) -> Vec<TypeArgument> {
        let mut arguments = Vec::new();
        self.program[ty].each_child(|argument| arguments.push(self.inferred_argument(argument)));
        arguments
    }

    pub fn constructor(&mut self, variant: VariantId) -> Qualified {
        let value = Qualified::new(self.constructors[variant].clone(), Qualifier::empty());
        self.with_own_webs(value, 0)
    }

    pub fn construct(
        &mut self,
        variant: VariantId,
        type_args: Vec<TypeArgument>,
        operands: Vec<Operand>,
    ) -> Qualified {
        let constructor = self.constructor(variant);
        self.apply(Application {
            type_args,
            ..Application::new(constructor, operands, Form::Make(variant))
        })
    }

    /// The rule t-ref. A cell reaches all that it may ever hold.
    pub fn new_ref(&mut self, expr: ExprId, content: ExprId, expected: Option<&Type>) -> Qualified {
        let program = self.program;
        let expected =
            if let Some(Type::Ref(expected)) = expected { Some(&***expected) } else { None };
        let in_web = self.content_in_web(program[expr].ty, expected);
        let expected = in_web.as_ref().or(expected);
        let value = self.expr(content, expected.map(|expected| &expected.ty));
        if matches!(program.type_of(expr), TyKind::Ref(content) if program.is_data(*content)) {
            return Qualified::new(Type::Ref(share(Qualified::data())), Member::Fresh);
        }
        self.blaming(Blame::new(program[expr].span, Role::Store(expr), Some(content)), |this| {
            let content = match expected.filter(|expected| !expected.ty.has_unknown()) {
                Some(expected) if !expected.qualifier.has(Member::Unknown) => expected.clone(),
                expected => {
                    let region = this.hidden(Kind::RefContent, this.scope.block);
                    this.names[region].span = program[expr].span;
                    // The expected type may mention names that a hoisted region outlives, so such a
                    // region ignores it.
                    let expected = expected.filter(|_| !this.names[region].hoisted);
                    this.fix_region(region, expected.map(|expected| expected.ty.clone()), None);
                    Qualified::region(region)
                }
            };
            this.fit(&value, &content);
            // A cell that is made in a web belongs to the web from the start.
            let own = in_web.is_none().then_some(Member::Fresh);
            let whole = own.into_iter().fold(content.qualifier.clone(), Qualifier::with);
            Qualified::new(Type::Ref(share(content)), whole)
        })
    }

    /// The rule t-deref.
    pub fn deref(&mut self, cell: &Qualified) -> Qualified {
        let content = match self.upper_bound(&cell.ty) {
            Type::Ref(content) => content,
            other => return self.unusable(&other),
        };
        let content = Qualified::new(self.resolve(&content.ty), content.qualifier.clone());
        if !cell.qualifier.has_fresh() || !content.ty.has_unknown() {
            return content.taken_from(&cell.qualifier);
        }
        self.scoped(|this| {
            content.taken_from(&this.name_if_fresh(cell.clone(), Kind::Scrutinee).qualifier)
        })
    }
}
