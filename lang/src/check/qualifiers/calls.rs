//! Applies a function to its arguments: the rules t-app and t-tapp, with and without `fresh`.
//!
//! The same code handles calls, constructors and the comparison of function types. It makes a
//! region for each type argument, gives each fresh argument a hidden name, fits the arguments to
//! the parameters, and lets the module `separation` record what must be separate.
//! [`Checker::assume`] states what the body may assume in return.

use super::finding::{Blame, Mistake, NotOwned, Party, Role, Who};
use super::memory::Shared;
use super::names::{Kind, NameId, Site};
use super::places::Place;
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Parameter, Qualified, Signature, Type, Variance};
use super::walk::Checker;
use crate::hir::{ExprId, ExprKind, Mode, Program, VariantId};

pub enum Operand {
    Expr(ExprId),
    Value(Qualified),
    /// A value that has been moved.
    Owned(Qualified),
    /// The cell for a `&mut` parameter in a trial call.
    Cell(NameId),
}

#[derive(Clone)]
pub enum TypeArgument {
    Data,
    /// Holds the type that the context expects, which is only a hint for closures and cells.
    Inferred(Option<Type>),
    Written(Option<Type>, Option<Qualifier>),
}

#[derive(Clone, Copy)]
pub enum Form {
    /// A call of this expression.
    Call(ExprId),
    Make(VariantId),
    /// A hypothetical call, which compares a function value with a function type.
    Trial,
}

/// A check that is skipped for a built-in that does not need it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiver {
    None,
    /// The built-in runs no script code, so nothing can access the lent place during the call.
    Reentry,
    /// The check in the module `readers` replaces the separation that the signature demands.
    Separation,
}

pub struct Application {
    pub callee: Qualified,
    pub operands: Vec<Operand>,
    pub form: Form,
    /// One for each declared generic, or none at all.
    pub type_args: Vec<TypeArgument>,
    pub waiver: Waiver,
}

impl Application {
    pub fn new(callee: Qualified, operands: Vec<Operand>, form: Form) -> Application {
        Application { callee, operands, form, type_args: Vec::new(), waiver: Waiver::None }
    }
}

/// An application that is under way.
pub struct Call<'a> {
    pub signature: &'a Shared<Signature>,
    pub form: Form,
    pub waiver: Waiver,
    type_args: &'a [TypeArgument],
    /// What each slot of the signature stands for.
    pub slots: Vec<Qualified>,
    /// Each tracked argument that is not lent, with the position of its parameter.
    pub arguments: Vec<(usize, Qualified)>,
    /// The expression for each parameter that has one.
    pub exprs: Vec<Option<ExprId>>,
    /// The position of each `&mut` parameter, and its place.
    pub lent: Vec<(usize, Place)>,
}

impl Call<'_> {
    pub fn party(&self, slot: usize) -> Party {
        let (who, expr) =
            match (self.signature.param_at(slot), self.signature.generic_at(slot), self.form) {
                (Some(param), ..) => (Who::Parameter(param.var), self.exprs[slot - 1]),
                (_, Some(generic), _) => {
                    let typed_so = |param: &Parameter| {
                        param.value.qualifier.members().any(|member| member.slot() == Some(slot))
                    };
                    let expr = self
                        .signature
                        .params
                        .iter()
                        .position(typed_so)
                        .and_then(|index| self.exprs[index]);
                    (Who::TypeArgument(generic.origin.declared()), expr)
                }
                (.., Form::Call(callee)) => (Who::Callee, Some(callee)),
                _ => (Who::Callee, None),
            };
        Party { who, expr, qualifier: self.slots[slot].qualifier.clone() }
    }

    fn blame(&self, index: usize, around: Blame) -> Blame {
        let value = self.exprs[index].or(around.value);
        match self.form {
            Form::Call(callee) => Blame {
                role: Role::Argument(callee, self.signature.params[index].var),
                value,
                ..around
            },
            Form::Make(variant) => {
                Blame { role: Role::Field(variant, index as u32), value, ..around }
            }
            Form::Trial => around,
        }
    }

    /// The blame for what the callee writes to a lent place. That value comes from the other
    /// arguments, as in `xs.push(x)`.
    fn blame_store(&self, lent: usize, around: Blame, program: &Program) -> Blame {
        let (Form::Call(callee), Some(lent_expr)) = (self.form, self.exprs[lent]) else {
            return around;
        };
        let mut sources = (0..self.exprs.len())
            .filter(|&index| index != lent && !self.slots[1 + index].qualifier.is_empty());
        let value =
            sources.next().filter(|_| sources.next().is_none()).and_then(|index| self.exprs[index]);
        Blame::new(program[callee].span, Role::Store(lent_expr), value)
    }
}

impl Checker<'_> {
    pub fn apply(&mut self, application: Application) -> Qualified {
        let Application { callee, operands, form, type_args, waiver } = application;
        let signature = match self.upper_bound(&callee.ty) {
            Type::Function(signature) if signature.params.len() == operands.len() => signature,
            unknown => return self.apply_unknown(&unknown, operands),
        };
        self.scoped(|this| {
            let mut slots = vec![Qualified::never(); signature.slot_count()];
            slots[0].qualifier = this.name_if_fresh(callee, Kind::Temporary).qualifier;
            let exprs = operands
                .iter()
                .map(|operand| if let Operand::Expr(expr) = operand { Some(*expr) } else { None });
            let type_args =
                if type_args.len() == signature.declared_generics() { &type_args[..] } else { &[] };
            let mut call = Call {
                signature: &signature,
                form,
                waiver,
                type_args,
                slots,
                arguments: Vec::new(),
                exprs: exprs.collect(),
                lent: Vec::new(),
            };
            this.instantiate(&mut call);
            for (index, operand) in operands.into_iter().enumerate() {
                this.blaming(call.blame(index, this.blame), |this| match operand {
                    Operand::Expr(expr) => this
                        .at_site(Site::Argument(expr), |this| this.pass(&mut call, index, operand)),
                    _ => this.pass(&mut call, index, operand),
                });
            }
            if !matches!(form, Form::Make(_)) {
                this.note_arguments(&signature, &call.slots);
            }
            this.store_arguments(&call);
            this.check_bounds(&call);
            this.check_separation(&call);
            this.check_lent_places(&call);
            let result = signature.result.open(&call.slots);
            Qualified::new(this.resolve(&result.ty), result.qualifier)
        })
    }

    fn apply_unknown(&mut self, callee: &Type, operands: Vec<Operand>) -> Qualified {
        for operand in operands {
            if let Operand::Expr(expr) = operand {
                self.expr(expr, None);
            }
        }
        self.unusable(callee)
    }

    fn instantiate(&mut self, call: &mut Call<'_>) {
        for (index, slot) in call.signature.generic_slots().enumerate() {
            let generic = &call.signature.generics[index];
            let (shape, set) = match call.type_args.get(index) {
                _ if generic.bound.ty.is_data() => (Some(Type::Data), None),
                Some(TypeArgument::Data) => (Some(Type::Data), None),
                Some(TypeArgument::Written(ty, qualifier)) => (ty.clone(), qualifier.as_ref()),
                Some(TypeArgument::Inferred(_)) | None => (None, None),
            };
            call.slots[slot] = match (shape, set) {
                (Some(Type::Data), _) => Qualified::data(),
                (Some(ty), Some(set)) if !set.has_fresh() => Qualified::new(ty, set.clone()),
                (shape, set) => {
                    // If values of this type can later be passed to the result or stored in it, the
                    // region must live as long as the result does.
                    let outlives_call =
                        call.signature.result.ty.mentions(Position::TOP, &mut |member, at| {
                            at.outer_slot(member) == Some(slot)
                                && at.variance != Variance::Covariant
                        });
                    let depth = if outlives_call { self.scope.block } else { self.scope.depth };
                    let region = self.hidden(Kind::TypeArgument(generic.origin.declared()), depth);
                    self.fix_region(region, shape, set);
                    if set.is_some_and(Qualifier::has_fresh) {
                        self.names.grow(region, Member::Fresh, self.blame.span);
                    }
                    Qualified::region(region)
                }
            };
        }
    }

    /// The type to expect of an argument. If the parameter's type is just a generic, the context or
    /// the bound is a better hint than the generic's region.
    fn expected_argument(call: &Call<'_>, param: &Parameter, opened: &Type) -> Type {
        let Type::Param(member) = param.value.ty else { return opened.clone() };
        let Some(slot) = member.slot().filter(|_| matches!(opened, Type::Region(_))) else {
            return opened.clone();
        };
        let bound = call.signature.declared_at(slot);
        match call.type_args.get(slot - call.signature.generic_slots().start) {
            Some(TypeArgument::Inferred(Some(expected))) => expected.clone(),
            _ if matches!(bound.ty, Type::Function(_)) => bound.open(&call.slots).ty,
            _ => opened.clone(),
        }
    }

    fn pass(&mut self, call: &mut Call<'_>, index: usize, operand: Operand) {
        let param = &call.signature.params[index];
        let wanted = param.value.open(&call.slots);
        let value = match (operand, param.mode) {
            (Operand::Cell(cell), _) => {
                let place = self.variable_place(cell);
                return self.lend(call, index, place, &wanted);
            }
            (Operand::Expr(expr), _) if let ExprKind::Lend(place) = self.program[expr].kind => {
                let place = self.place(place);
                return self.lend(call, index, place, &wanted);
            }
            (Operand::Expr(expr), Mode::Move) => self.moved_value(expr, expr, Some(&wanted.ty)),
            (Operand::Expr(expr), _) => {
                self.expr(expr, Some(&Self::expected_argument(call, param, &wanted.ty)))
            }
            (Operand::Value(value), Mode::Move) if !value.ty.is_data() => {
                self.refuse(Mistake::NotOwned(NotOwned::SharedArgument));
                value
            }
            (Operand::Value(value) | Operand::Owned(value), _) => value,
        };
        if self.resolve(&value.ty).is_data() {
            return self.subtype(&Qualified::data(), &wanted.ty);
        }
        // The fresh locations of a moved value now belong to the callee, so only the rest of its
        // qualifier is checked.
        let moved = (param.mode == Mode::Move).then(|| value.qualifier.without(Member::Fresh));
        let value = self.name_if_fresh(value, Kind::Temporary);
        self.subtype(&value, &wanted.ty);
        let passed = moved.clone().unwrap_or_else(|| value.qualifier.clone());
        let is_bounded = !wanted.qualifier.is_open() && param.places.is_empty();
        if is_bounded && call.waiver != Waiver::Separation {
            let allowed = wanted.qualifier.without_marks();
            if !passed.is_subset(&allowed) && call.signature.admits_through(1 + index) {
                self.require_within(&passed, None, &allowed);
            } else if !wanted.is_bounded_by_parts() {
                match &moved {
                    Some(rest) => self.require_within(rest, None, &allowed),
                    None => self.fit_qualifier(&value, &allowed),
                }
            }
        }
        let web = self.web_behind(&wanted);
        if let Some(web) = web.filter(|_| wanted.ty.is_within_web()) {
            self.fit_qualifier(&value, &web.into());
        }
        call.slots[1 + index].qualifier = web.into_iter().fold(passed, Qualifier::with);
        if !call.signature.generics.is_empty() {
            call.arguments.push((index, value));
        }
    }

    fn lend(&mut self, call: &mut Call<'_>, index: usize, place: Place, wanted: &Qualified) {
        self.fit(&place.value, wanted);
        if call.signature.admits_through(1 + index) {
            self.require_within(&place.value.qualifier, None, &wanted.qualifier);
        }
        call.slots[1 + index].qualifier = place.root.qualifier().union(&place.value.qualifier);
        call.lent.push((index, place));
    }

    /// Lets each kept argument flow into its places, and writes to each lent place whatever the
    /// callee may leave there.
    fn store_arguments(&mut self, call: &Call<'_>) {
        for (index, param) in call.signature.params.iter().enumerate() {
            for place in &param.places {
                let (argument, place) = (&call.slots[1 + index].qualifier, place.open(&call.slots));
                self.blaming(call.blame(index, self.blame), |this| {
                    this.require_within(argument, None, &place)
                });
            }
        }
        for (index, place) in &call.lent {
            let declared = &call.signature.params[*index].value;
            let mut left = declared.open(&call.slots);
            let mut generics = declared
                .qualifier
                .members()
                .filter_map(|member| call.signature.generic_at(member.slot()?));
            if generics.any(|generic| matches!(generic.origin, Origin::Lent(_))) {
                left.qualifier = left.qualifier.with(Member::Fresh);
            }
            self.blaming(call.blame_store(*index, self.blame, self.program), |this| {
                this.write(place, left)
            });
        }
    }
}

impl Signature {
    /// Whether the slot is a `fresh` parameter or a generic with a `fresh` bound.
    pub fn is_fresh(&self, slot: usize) -> bool {
        self.declared_at(slot).qualifier.has_fresh()
    }

    /// Whether the signature lists this parameter in a qualifier that input values must fit, as in
    /// `b: T^a`. The whole qualifier of its argument must then be covered. It is not enough that
    /// the argument's parts are.
    fn admits_through(&self, slot: usize) -> bool {
        self.mentions(Position::TOP, &mut |member, at| {
            at.outer_slot(member) == Some(slot) && at.variance != Variance::Covariant
        })
    }

    /// The slots whose arguments must be separate from the argument for the slot `fresh`, in order.
    pub fn separated_from(&self, fresh: usize) -> Vec<usize> {
        // A qualifier lists only generics and earlier parameters, so one pass finds all the slots
        // that name this one, directly or through others.
        let mut names_it = vec![false; self.slot_count()];
        names_it[fresh] = true;
        for slot in self.generic_slots().chain(self.param_slots()) {
            let mut listed = self.declared_at(slot).qualifier.members().filter_map(Member::slot);
            names_it[slot] |= listed.any(|listed| names_it[listed]);
        }
        // The type of a `fresh` parameter may say which qualifier parameters it reaches.
        let type_mentions = |param, generic| {
            self.generic_at(generic).is_some()
                && self.param_at(param).is_some_and(|param| {
                    let mut is_generic =
                        |member, at: Position| at.outer_slot(member) == Some(generic);
                    param.value.qualifier.has_fresh()
                        && param.value.ty.mentions(Position::TOP, &mut is_generic)
                })
        };
        let is_exempt = |other: usize| {
            names_it[other] || type_mentions(fresh, other) || type_mentions(other, fresh)
        };
        (0..self.slot_count()).filter(|&other| !is_exempt(other)).collect()
    }
}
