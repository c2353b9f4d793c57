//! What lowering needs to know about types: their classes, their run-time descriptions, and the
//! coercions between them.
//!
//! A type is *resolved* once the type arguments of the enclosing inlined calls have been
//! substituted into it.

use foldhash::{HashMap, HashSet};

use super::scope::Binding;
use super::{ConstantKey, Lowering, Operand};
use crate::compile::body::{Action, Class, Variable};
use crate::compile::operand::Role;
use crate::compile::{Constant, Instruction};
use crate::hir::{FnTy, Ty, TyKind, TypeParamId};
use crate::stack;

pub type Substitution = [(TypeParamId, Ty)];

impl Lowering<'_> {
    /// A type as written in the current scope, with the type arguments of inlined calls filled in.
    pub(super) fn resolve(&mut self, ty: Ty) -> Ty {
        let substitution = self.current().substitution.clone();
        self.substitute(ty, &substitution)
    }

    pub(super) fn substitute(&mut self, ty: Ty, substitution: &Substitution) -> Ty {
        if substitution.is_empty() {
            return ty;
        }
        self.substitute_with(ty, substitution, &mut HashMap::default())
    }

    fn substitute_with(
        &mut self,
        ty: Ty,
        substitution: &Substitution,
        done: &mut HashMap<Ty, Ty>,
    ) -> Ty {
        if !self.types.has_params(ty) {
            return ty;
        }
        if let TyKind::Param(param) = *self.types.kind(ty) {
            return argument_for(param, substitution).unwrap_or(ty);
        }
        if let Some(&result) = done.get(&ty) {
            return result;
        }
        let kind = self.types.kind(ty).clone();
        let kind =
            stack::grow(|| kind.map_children(|it| self.substitute_with(it, substitution, done)));
        let result = self.types.to_mut().intern(kind);
        done.insert(ty, result);
        result
    }

    /// Resolves only the head of a type: a type parameter is replaced, but not one inside another
    /// type.
    pub(super) fn head(&self, ty: Ty) -> Ty {
        match *self.types.kind(ty) {
            TyKind::Param(param) => argument_for(param, &self.current().substitution).unwrap_or(ty),
            _ => ty,
        }
    }

    /// The class of a type as written in the current scope.
    pub(super) fn class(&self, ty: Ty) -> Class {
        self.resolved_class(self.head(ty))
    }

    pub(super) fn resolved_class(&self, ty: Ty) -> Class {
        match *self.types.kind(ty) {
            TyKind::Int | TyKind::Float | TyKind::Bool | TyKind::Never => Class::Scalar,
            TyKind::Tuple(ref parts) if parts.is_empty() => Class::Scalar,
            TyKind::Adt(adt, _) if self.fieldless[adt] => Class::Scalar,
            TyKind::Top | TyKind::Param(_) => Class::Generic,
            _ => Class::Boxed,
        }
    }

    /// The descriptions to pass as hidden arguments for these resolved type arguments.
    pub(super) fn descriptions(&mut self, generics: &[TypeParamId], types: &[Ty]) -> Vec<Variable> {
        let described =
            generics.iter().zip(types).filter(|(param, _)| self.source.is_described(**param));
        let types: Vec<Ty> = described.map(|(_, &ty)| ty).collect();
        types.into_iter().map(|ty| self.description(ty)).collect()
    }

    /// The description of a resolved type.
    pub(super) fn description(&mut self, ty: Ty) -> Variable {
        let params = self.described_params(ty);
        if params.is_empty() {
            let describe = |this: &Self| {
                Constant::Description(this.describer.describe_in(&this.types, ty, &[]))
            };
            return self.constant(ConstantKey::Description(ty), describe);
        }
        let mut arguments = Vec::new();
        for &param in &params {
            let storage = self.storage_in(self.described_in[&param], Binding::Description(param));
            let description = self.read(storage, Class::Boxed);
            arguments.push((self.load(description), Role::Read));
        }
        if *self.types.kind(ty) == TyKind::Param(params[0]) {
            return arguments[0].0;
        }
        let (dst, template) = (self.variable(Class::Boxed), self.tables.templates.len() as u32);
        self.tables.templates.push(self.describer.describe_in(&self.types, ty, &params));
        self.add_with(Action::Run(Instruction::Describe { dst, template }), arguments);
        dst
    }

    /// The type parameters whose descriptions are needed to build the description of `ty`.
    fn described_params(&self, ty: Ty) -> Vec<TypeParamId> {
        let (mut params, mut seen) = (Vec::new(), HashSet::default());
        let mut todo: Vec<Ty> = self.types.has_params(ty).then_some(ty).into_iter().collect();
        while let Some(ty) = todo.pop() {
            match self.types.kind(ty) {
                _ if !self.types.has_params(ty) || !seen.insert(ty) => {}
                &TyKind::Param(param) if self.described_in.contains_key(&param) => {
                    params.push(param)
                }
                &TyKind::Param(param) => todo.push(self.source[param].bound),
                TyKind::Fn(_) | TyKind::Ref(_) => {}
                kind => kind.each_child(|child| todo.push(child)),
            }
        }
        params
    }

    /// Converts a value of the resolved type `from` to its supertype `to`.
    pub(super) fn coerce(&mut self, value: Operand, from: Ty, to: Ty) -> Operand {
        let value = match (self.signature(from), self.types.kind(to).clone()) {
            _ if !self.needs_conversion(from, to) => value,
            (Some(from), TyKind::Fn(to)) => stack::grow(|| self.adapt(value, &from, None, &to)),
            _ => {
                let (ty, src) = (self.description(from), self.load(value));
                Operand::Variable(self.compute(Class::Boxed, |dst| Instruction::ToData {
                    dst,
                    src,
                    ty,
                }))
            }
        };
        match value {
            Operand::Variable(_) => Operand::Variable(self.load_as(value, self.resolved_class(to))),
            Operand::Constant(_) => value,
        }
    }

    /// The function type that a type is, or is bounded by.
    pub(super) fn signature(&self, ty: Ty) -> Option<FnTy> {
        match self.types.kind(ty) {
            TyKind::Fn(signature) => Some(signature.clone()),
            &TyKind::Param(param) => self.signature(self.source[param].bound),
            _ => None,
        }
    }

    /// Whether the coercion needs code. Only `Data` has a representation of its own, so that is
    /// when a value becomes `Data`, or a function's parameter or result does.
    fn needs_conversion(&mut self, from: Ty, to: Ty) -> bool {
        match (self.signature(from), self.types.kind(to).clone()) {
            _ if from == to || from == Ty::NEVER => false,
            (_, TyKind::Data) => true,
            (Some(from), TyKind::Fn(to)) => stack::grow(|| {
                let own: Vec<Ty> = to.generics.iter().map(|&it| self.type_of_param(it)).collect();
                let from = self.instantiate(&from, &own);
                let mut params = to.params.iter().zip(&from.params);
                params.any(|(to, from)| self.needs_conversion(to.1, from.1))
                    || self.needs_conversion(from.result, to.result)
            }),
            _ => false,
        }
    }

    pub(super) fn type_of_param(&mut self, param: TypeParamId) -> Ty {
        self.types.to_mut().intern(TyKind::Param(param))
    }

    /// Substitutes type arguments into the parameters and the result of a signature.
    pub(super) fn instantiate(&mut self, signature: &FnTy, types: &[Ty]) -> FnTy {
        let substitution: Vec<_> =
            signature.generics.iter().copied().zip(types.iter().copied()).collect();
        FnTy {
            generics: signature.generics.clone(),
            params: signature
                .params
                .iter()
                .map(|&(mode, ty)| (mode, self.substitute(ty, &substitution)))
                .collect(),
            result: self.substitute(signature.result, &substitution),
        }
    }
}

fn argument_for(param: TypeParamId, substitution: &Substitution) -> Option<Ty> {
    substitution.iter().find(|pair| pair.0 == param).map(|pair| pair.1)
}
