//! The fields and the index of a resource.
//!
//! Reading one is a call of its getter. Where the script goes on to change it, that call becomes a
//! [`ExprKind::HostPlace`], which names the setter too.

use super::Checker;
use super::calls::Call;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnId, Ty, TyKind};
use crate::library::{FunctionDecl, Receiver, Role, Selector};
use crate::source::Span;
use crate::syntax::ast;

/// What is wrong with a change, and the help for it.
type Refusal = (String, String);

impl<'a> Checker<'a> {
    /// `base.name`, if the base is a resource that has that field.
    pub(super) fn host_field(
        &mut self,
        base: ExprId,
        name: &ast::Name,
        span: Span,
    ) -> Option<ExprId> {
        let getter = self.getter(base, Selector::Field, &name.text)?;
        let callee = self.function_expression(getter, name.span);
        Some(self.apply(Call { receiver: Some(base), ..Call::new(callee, &[], span) }, None))
    }

    /// `base[key]`, if the base is a resource that can be indexed.
    pub(super) fn host_index(
        &mut self,
        base: ExprId,
        key: &'a ast::Expr,
        span: Span,
    ) -> Option<ExprId> {
        let getter = self.getter(base, Selector::Index, "")?;
        let callee = self.function_expression(getter, Span { start: self.span(base).end, ..span });
        let call = Call::new(callee, std::slice::from_ref(key), span);
        Some(self.apply(Call { receiver: Some(base), ..call }, None))
    }

    /// The names of a resource's fields.
    pub(super) fn host_field_names(&self, ty: Ty) -> Vec<&str> {
        let TyKind::Resource { id, .. } = self.program[ty] else { return Vec::new() };
        let is_field = |it: &&FunctionDecl| {
            it.role == Role::Get(Selector::Field) && it.owner_name() == Some(&self.program[id].name)
        };
        let all = self.library.functions().iter().map(|it| &**it);
        let mut names: Vec<&str> = all.filter(is_field).map(FunctionDecl::name).collect();
        names.dedup();
        names
    }

    /// The type of the key, if `ty` is a resource that can be indexed.
    pub(super) fn host_index_key(&mut self, ty: Ty) -> Option<Ty> {
        let TyKind::Resource { id, .. } = self.program[ty] else { return None };
        let key = Role::Get(Selector::Index).key("");
        let getter = *self.library_methods(&self.program[id].name, &key).first()?;
        let getter = self.library_function(getter)?;
        Some(self.program[self.program[getter].params.get(1)?.var].ty)
    }

    fn members_in_role(&mut self, receiver: ExprId, role: Role, name: &str) -> Vec<usize> {
        let ty = self.ty(receiver);
        let TyKind::Resource { id, .. } = self.program[ty] else { return Vec::new() };
        self.library_methods(&self.program[id].name, &role.key(name))
    }

    /// A part has one getter for the whole resource, and one for a view of it.
    fn getter(&mut self, base: ExprId, selector: Selector, name: &str) -> Option<FnId> {
        let getters = self.members_in_role(base, Role::Get(selector), name);
        let wanted = if self.is_view(base) { Receiver::View } else { Receiver::Value };
        let fits = |&&at: &&usize| self.library.function(at).receiver() == Some(wanted);
        self.library_function(*getters.iter().find(fits).or(getters.first())?)
    }

    fn is_view(&mut self, expr: ExprId) -> bool {
        let ty = self.ty(expr);
        matches!(self.program[ty], TyKind::Resource { view: true, .. })
    }

    /// If the expression reads a field or an index of a resource, the getter and what it is for.
    pub(super) fn getter_called(&self, expr: ExprId) -> Option<(FnId, Selector)> {
        let ExprKind::Call { callee, .. } = self.program[expr].kind else { return None };
        let ExprKind::Function(getter) = self.program[callee].kind else { return None };
        match self.program[getter].declaration.as_ref()?.role {
            Role::Get(selector) => Some((getter, selector)),
            _ => None,
        }
    }

    /// Turns the read at the root of the place at `span` into a place. If the script only replaces
    /// it, it has the setter's type, which need not be the getter's.
    pub(super) fn require_host_place(&mut self, read: ExprId, is_replaced: bool, span: Span) {
        if let Err((message, help)) = self.make_host_place(read, is_replaced) {
            self.report(Diagnostic::error(Code::Immutable, span, message).with_help(help));
        }
    }

    fn make_host_place(&mut self, read: ExprId, is_replaced: bool) -> Result<(), Refusal> {
        let (Some((getter, selector)), ExprKind::Call { args, .. }) =
            (self.getter_called(read), &self.program[read].kind)
        else {
            return Ok(());
        };
        let (key, receiver) = (args.get(1).copied(), args[0]);
        let receiver = self.before_viewing(receiver);
        let (name, ty) = (self.program[getter].name.clone(), self.ty(read));
        let owner = self.program[getter].owner.clone().unwrap_or_default();
        let what = match selector {
            Selector::Field => format!("the field `{name}` of `{owner}`"),
            Selector::Index => format!("an element of `{owner}`"),
        };
        let setters = self.members_in_role(receiver, Role::Set(selector), &name);
        let Some(setter) = setters.first().and_then(|&at| self.library_function(at)) else {
            let help = match self.is_known_to_be_tracked(ty) {
                true => "it holds parts, which can be changed but not replaced, added or removed",
                false => {
                    "the host lets scripts only read it: to change a copy, give it a `let mut`"
                }
            };
            return Err((format!("{what} is read-only"), help.into()));
        };
        if self.is_view(receiver) {
            let message =
                format!("cannot change {what} through `&{owner}`, which is a read-only view");
            return Err((message, self.view_help(receiver, &owner).to_string()));
        }
        let types = |function: FnId| {
            let params = self.program[function].params.iter().skip(1);
            params.map(|param| self.program[param.var].ty).collect::<Vec<_>>()
        };
        let (keys, mut taken) = (types(getter), types(setter));
        let value = taken.pop().unwrap_or(Ty::ERROR);
        if taken != keys || value != ty && !is_replaced {
            let (given, taken) = (self.show(ty), self.show(value));
            let message = format!("{what} is read as `{given}` and written as `{taken}`");
            return Err((message, "it cannot be changed in place: assign a whole value".into()));
        }
        self.require_data(value, self.span(read), "only plain data can be put in a resource");
        self.program[read].kind = ExprKind::HostPlace { getter, setter, receiver, key };
        self.program[read].ty = value;
        Ok(())
    }

    /// The receiver as it was written, before it became the view that its getter takes.
    fn before_viewing(&mut self, receiver: ExprId) -> ExprId {
        let ExprKind::Coerce(inner) = self.program[receiver].kind else { return receiver };
        let ty = self.ty(inner);
        let is_implicit = self.span(inner) == self.span(receiver);
        if is_implicit && matches!(self.program[ty], TyKind::Resource { .. }) {
            inner
        } else {
            receiver
        }
    }
}
