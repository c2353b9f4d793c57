//! First-order unification and substitution. Inference variables form a union-find structure with
//! path compression, and a trail undoes the bindings of a unification that fails.
//!
//! Invariant: a variable is never bound to a type that contains the variable itself (the occurs
//! check), nor to one that mentions a type parameter that is out of scope where the variable was
//! made (the escape check). The second keeps `fn keep<A>(x: A) { kept = Some(x); }` from giving an
//! outer variable the type `A`.

use foldhash::HashMap;

use super::Checker;
use super::descriptions::Instantiation;
use crate::hir::{FnTy, Mode, Ty, TyKind, TypeParam, TypeParamId};
use crate::stack::grow;

/// The type parameters of one generic function, and those of the functions around it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct GenericScope(u32);

#[derive(Clone, Copy)]
enum Variable {
    Unbound(GenericScope),
    Bound(Ty),
}

pub(super) struct Inference {
    variables: Vec<Variable>,
    /// The earlier state of each variable that the current speculation has changed, to restore if
    /// it fails.
    trail: Vec<(u32, Variable)>,
    speculations: u32,
    /// The parent of each scope. A parent always has a smaller index than its children.
    scope_parents: Vec<GenericScope>,
    param_scopes: HashMap<TypeParamId, GenericScope>,
}

impl Default for Inference {
    fn default() -> Inference {
        Inference {
            variables: Vec::new(),
            trail: Vec::new(),
            speculations: 0,
            scope_parents: vec![GenericScope::default()],
            param_scopes: HashMap::default(),
        }
    }
}

impl Inference {
    fn set(&mut self, variable: u32, state: Variable) {
        let old = std::mem::replace(&mut self.variables[variable as usize], state);
        if self.speculations > 0 {
            self.trail.push((variable, old));
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.variables)
            + size_of_val(&*self.scope_parents)
            + 2 * self.param_scopes.capacity() * size_of::<(TypeParamId, GenericScope)>()
    }

    pub fn open_scope(&mut self, parent: GenericScope) -> GenericScope {
        self.scope_parents.push(parent);
        GenericScope(self.scope_parents.len() as u32 - 1)
    }

    fn common_scope(&self, mut a: GenericScope, mut b: GenericScope) -> GenericScope {
        while a != b {
            let later = if a.0 > b.0 { &mut a } else { &mut b };
            *later = self.scope_parents[later.0 as usize];
        }
        a
    }

    /// Gives every variable that is still unknown the type `default`.
    pub fn default_to(&mut self, default: Ty) {
        for variable in &mut self.variables {
            if let Variable::Unbound(_) = variable {
                *variable = Variable::Bound(default);
            }
        }
    }
}

impl Checker<'_> {
    pub(super) fn fresh(&mut self) -> Ty {
        if !self.has_memory() {
            return Ty::ERROR;
        }
        let variable = self.inference.variables.len() as u32;
        self.inference.variables.push(Variable::Unbound(self.context.generics));
        self.program.types.add(TyKind::Infer(variable))
    }

    /// Declares a type parameter. Only inference variables of `scope`, or of scopes nested in it,
    /// may be bound to types that mention it.
    pub(super) fn add_type_param(&mut self, param: TypeParam, scope: GenericScope) -> TypeParamId {
        let id = self.program.type_params.push(param);
        self.has_memory();
        self.inference.param_scopes.insert(id, scope);
        id
    }

    /// Follows bound variables until the head of the type is known, or is an unbound variable.
    pub(super) fn head(&self, mut ty: Ty) -> Ty {
        while let Some((_, next)) = self.binding(ty) {
            ty = next;
        }
        ty
    }

    /// As `head`, with path compression, which keeps a long run of `let b = a` linear.
    pub(super) fn shallow(&mut self, start: Ty) -> Ty {
        let ty = self.head(start);
        let mut link = start;
        while let Some((variable, next)) = self.binding(link).filter(|&(_, next)| next != ty) {
            self.inference.set(variable, Variable::Bound(ty));
            link = next;
        }
        ty
    }

    fn binding(&self, ty: Ty) -> Option<(u32, Ty)> {
        let TyKind::Infer(variable) = self.program[ty] else { return None };
        match self.inference.variables[variable as usize] {
            Variable::Bound(next) => Some((variable, next)),
            Variable::Unbound(_) => None,
        }
    }

    /// The head of the type. It is cloned, so that the checker is not left borrowed.
    pub(super) fn kind(&mut self, ty: Ty) -> TyKind {
        let ty = self.shallow(ty);
        self.program[ty].clone()
    }

    pub(super) fn is_unknown(&mut self, ty: Ty) -> bool {
        let ty = self.shallow(ty);
        matches!(self.program[ty], TyKind::Infer(_))
    }

    /// The type with every bound variable replaced.
    pub(super) fn resolve(&mut self, ty: Ty) -> Ty {
        if !self.program.types.has_variables(ty) {
            return ty;
        }
        let head = self.shallow(ty);
        if !self.program.types.has_variables(head) || self.is_unknown(head) {
            return head;
        }
        let resolved = self.rebuild(head, |checker, child| checker.resolve(child));
        if let Some((variable, _)) = self.binding(ty) {
            self.inference.set(variable, Variable::Bound(resolved));
        }
        resolved
    }

    fn rebuild(&mut self, ty: Ty, mut change: impl FnMut(&mut Self, Ty) -> Ty) -> Ty {
        if !self.work(1) {
            return Ty::ERROR;
        }
        let kind = self.program[ty].clone().map_children(|child| grow(|| change(self, child)));
        self.intern(kind)
    }

    pub(super) fn show(&mut self, ty: Ty) -> String {
        let ty = self.resolve(ty);
        self.program.show(ty)
    }

    /// The type with its article.
    pub(super) fn show_one(&mut self, ty: Ty) -> String {
        super::indefinite(&self.show(ty))
    }

    pub(super) fn substitute(&mut self, ty: Ty, params: &[TypeParamId], args: &[Ty]) -> Ty {
        if params.is_empty() {
            return ty;
        }
        let ty = self.resolve(ty);
        self.substitute_resolved(ty, params, args)
    }

    fn substitute_resolved(&mut self, ty: Ty, params: &[TypeParamId], args: &[Ty]) -> Ty {
        match &self.program[ty] {
            _ if !self.program.types.has_params(ty) => ty,
            TyKind::Param(param) => {
                let position = params.iter().rposition(|candidate| candidate == param);
                self.work(params.len() / 16);
                position.map_or(ty, |at| args[at])
            }
            TyKind::Fn(function) if !function.generics.is_empty() => {
                self.substitute_under_binders(function.clone(), params, args)
            }
            _ => {
                self.rebuild(ty, |checker, child| checker.substitute_resolved(child, params, args))
            }
        }
    }

    /// Capture-avoiding substitution into a polymorphic function type. Its own type parameters
    /// shadow the outer ones, and one whose bound changes is replaced with a copy.
    fn substitute_under_binders(
        &mut self,
        function: FnTy,
        params: &[TypeParamId],
        args: &[Ty],
    ) -> Ty {
        let (mut params, mut args) = (params.to_vec(), args.to_vec());
        let mut generics = function.generics.clone();
        for generic in &mut generics {
            params.push(*generic);
            args.push(self.intern(TyKind::Param(*generic)));
            let bound = self.substitute(self.program[*generic].bound, &params, &args);
            if bound != self.program[*generic].bound {
                let (original, span) = (*generic, self.budget.span);
                *generic = self.copy_type_param(original, bound, None);
                self.instantiations.push(Instantiation::Bound { original, copy: *generic, span });
                args.pop();
                args.push(self.intern(TyKind::Param(*generic)));
            }
        }
        let changed = TyKind::Fn(FnTy { generics, ..function })
            .map_children(|child| grow(|| self.substitute_resolved(child, &params, &args)));
        if self.work(1) { self.intern(changed) } else { Ty::ERROR }
    }

    /// A new type parameter like `original`, with the given bound. Without a `scope` it gets a new
    /// one, so that no existing inference variable can be bound to it.
    pub(super) fn copy_type_param(
        &mut self,
        original: TypeParamId,
        bound: Ty,
        scope: Option<GenericScope>,
    ) -> TypeParamId {
        let scope = scope.unwrap_or_else(|| self.inference.open_scope(self.context.generics));
        self.add_type_param(TypeParam { bound, ..self.program[original].clone() }, scope)
    }

    /// The function's type with `args` for its type parameters.
    pub(super) fn specialize(&mut self, function: &FnTy, args: &[Ty]) -> FnTy {
        let mut apply = |ty| self.substitute(ty, &function.generics, args);
        let params = function.params.iter().map(|&(mode, ty)| (mode, apply(ty))).collect();
        FnTy { generics: [].into(), params, result: apply(function.result) }
    }

    /// Calls `run`, and undoes its unifications if it returns `None`.
    pub(super) fn speculate<R>(&mut self, run: impl FnOnce(&mut Self) -> Option<R>) -> Option<R> {
        let mark = self.inference.trail.len();
        self.inference.speculations += 1;
        let outcome = run(self);
        self.inference.speculations -= 1;
        if outcome.is_none() {
            for (variable, old) in self.inference.trail.drain(mark..).rev() {
                self.inference.variables[variable as usize] = old;
            }
        } else if self.inference.speculations == 0 {
            self.inference.trail.clear();
        }
        outcome
    }

    /// Unifies two types, and returns whether that succeeded. A failure changes nothing.
    pub(super) fn unify(&mut self, a: Ty, b: Ty) -> bool {
        a == b || self.speculate(|checker| checker.equate(a, b).then_some(())).is_some()
    }

    /// Whether the two types could be made equal. It changes nothing.
    pub(super) fn could_unify(&mut self, a: Ty, b: Ty) -> bool {
        let mut equal = false;
        self.speculate(|checker| {
            equal = checker.equate(a, b);
            None::<()>
        });
        equal
    }

    fn equate(&mut self, a: Ty, b: Ty) -> bool {
        let (a, b) = (self.shallow(a), self.shallow(b));
        if a == b || !self.work(1) {
            return true;
        }
        match (self.program[a].clone(), self.program[b].clone()) {
            (TyKind::Infer(variable), _) => self.bind(variable, b),
            (_, TyKind::Infer(variable)) => self.bind(variable, a),
            (TyKind::Error, _) | (_, TyKind::Error) => true,
            (TyKind::List(a), TyKind::List(b))
            | (TyKind::Set(a), TyKind::Set(b))
            | (TyKind::Ref(a), TyKind::Ref(b)) => self.equate_all(&[a], &[b]),
            (TyKind::Map(a, x), TyKind::Map(b, y)) => self.equate_all(&[a, x], &[b, y]),
            (TyKind::Tuple(a), TyKind::Tuple(b)) => self.equate_all(&a, &b),
            (TyKind::Adt(x, a), TyKind::Adt(y, b)) => x == y && self.equate_all(&a, &b),
            (TyKind::Fn(a), TyKind::Fn(b)) => self.align(a, b).is_some_and(|(a, b)| {
                let parts =
                    |f: FnTy| f.params.iter().map(|p| p.1).chain([f.result]).collect::<Vec<_>>();
                self.equate_all(&parts(a), &parts(b))
            }),
            _ => false,
        }
    }

    fn equate_all(&mut self, a: &[Ty], b: &[Ty]) -> bool {
        a.len() == b.len() && a.iter().zip(b).all(|(&a, &b)| grow(|| self.equate(a, b)))
    }

    /// Instantiates two function types with the same new type parameters, so that they can be
    /// compared. Returns `None` unless their bounds are equal (as kernel F<: requires) and the same
    /// parameters are `&mut`.
    pub(super) fn align(&mut self, a: FnTy, b: FnTy) -> Option<(FnTy, FnTy)> {
        let lent = |param: &(Mode, Ty)| param.0 == Mode::Lent;
        if a.generics.len() != b.generics.len()
            || !a.params.iter().map(lent).eq(b.params.iter().map(lent))
        {
            return None;
        }
        if a.generics.is_empty() {
            return Some((a, b));
        }
        let mut shared = Vec::new();
        for (at, (&x, &y)) in a.generics.iter().zip(&b.generics).enumerate() {
            let bound = self.substitute(self.program[x].bound, &a.generics[..at], &shared);
            let other = self.substitute(self.program[y].bound, &b.generics[..at], &shared);
            if !self.unify(bound, other) {
                return None;
            }
            let param = self.copy_type_param(x, bound, None);
            shared.push(self.intern(TyKind::Param(param)));
        }
        Some((self.specialize(&a, &shared), self.specialize(&b, &shared)))
    }

    fn bind(&mut self, variable: u32, ty: Ty) -> bool {
        let Variable::Unbound(scope) = self.inference.variables[variable as usize] else {
            return false;
        };
        let ty = self.resolve(ty);
        let allowed = self.may_bind(ty, variable, scope, &mut Vec::new());
        if allowed {
            self.inference.set(variable, Variable::Bound(ty));
        }
        allowed
    }

    /// The occurs check and the escape check for binding `variable` to `ty`. It also narrows the
    /// scope of each variable in `ty` to one that encloses `scope`. `binders` are the type
    /// parameters of the function types that the walk is inside.
    fn may_bind(
        &mut self,
        ty: Ty,
        variable: u32,
        scope: GenericScope,
        binders: &mut Vec<TypeParamId>,
    ) -> bool {
        let types = &self.program.types;
        if !(types.has_variables(ty) || types.has_params(ty)) || !self.work(1) {
            return true;
        }
        match self.program[ty].clone() {
            TyKind::Infer(other) => {
                if let Variable::Unbound(own) = self.inference.variables[other as usize] {
                    let common = self.inference.common_scope(own, scope);
                    self.inference.set(other, Variable::Unbound(common));
                }
                other != variable
            }
            TyKind::Param(param) => {
                let own = self.inference.param_scopes[&param];
                binders.contains(&param) || self.inference.common_scope(own, scope) == own
            }
            kind => {
                let outer = binders.len();
                if let TyKind::Fn(function) = &kind {
                    binders.extend(&function.generics);
                }
                let mut allowed = true;
                kind.each_child(|child| {
                    allowed = allowed && grow(|| self.may_bind(child, variable, scope, binders))
                });
                binders.truncate(outer);
                allowed
            }
        }
    }
}
