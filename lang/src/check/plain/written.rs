//! Resolves the types that the author wrote, with their qualifiers and type parameters.

use super::budget::name_bytes;
use super::declare::Application;
use super::scope::{Container, Local, TypeName, Value};
use super::{Checker, count};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AdtId, FnTy, HostTypeId, Mode, Param, Qualifier, QualifierName, Ty, TyKind, TypeParam,
    TypeParamId, VarId, VarKind, Written, WrittenFn, WrittenId, WrittenKind,
};
use crate::library::HostKind;
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

/// The state of the signature that is being resolved.
#[derive(Default)]
pub(super) struct Signature<'a> {
    /// Whether `_` may stand for a type here.
    pub may_infer: bool,
    /// The type parameters that this signature declares. Using one as a key implies the bound
    /// `Data`.
    pub declaring: Vec<TypeParamId>,
    /// Inside a parameter list, the `*x` qualifiers seen so far. They are resolved at the end of
    /// the list, since `x` may be a later parameter.
    kept: Option<Vec<(WrittenId, &'a ast::Name)>>,
}

pub(super) fn mode(mode: ast::Mode) -> Mode {
    match mode {
        ast::Mode::Value | ast::Mode::View => Mode::Value,
        ast::Mode::Lend => Mode::Lent,
        ast::Mode::Move => Mode::Move,
    }
}

impl<'a> Checker<'a> {
    pub(super) fn add_written(&mut self, kind: WrittenKind, ty: Ty, span: Span) -> WrittenId {
        self.push_written(Written { kind, qualifier: None, ty, span })
    }

    /// A copy of the type of an `impl`, which `self` or `Self` stands for at `span`.
    pub(super) fn own_type_at(&mut self, own: WrittenId, span: Span) -> WrittenId {
        self.push_written(Written { span, ..self.program[own].clone() })
    }

    fn push_written(&mut self, written: Written) -> WrittenId {
        self.hold(written.bytes());
        self.program.written.push(written)
    }

    /// A type in a place where `_` may stand for a part of it.
    pub(super) fn written_in_body(&mut self, ty: &'a ast::Type) -> WrittenId {
        self.with_inference(true, |checker| checker.written(ty))
    }

    fn with_inference<R>(&mut self, allowed: bool, resolve: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.context.signature.may_infer, allowed);
        let result = resolve(self);
        self.context.signature.may_infer = outer;
        result
    }

    pub(super) fn written(&mut self, ty: &'a ast::Type) -> WrittenId {
        self.budget.span = ty.span;
        if !self.has_memory() {
            return self.add_written(WrittenKind::Infer, Ty::ERROR, ty.span);
        }
        let written = grow(|| self.unqualified(ty));
        if let Some(qualifier) = &ty.qualifier {
            self.qualify(written, qualifier);
        }
        written
    }

    fn unqualified(&mut self, ty: &'a ast::Type) -> WrittenId {
        match &ty.kind {
            ast::TypeKind::Paren(inner) => self.written(inner),
            ast::TypeKind::View(inner) => {
                let written = self.written(inner);
                self.make_view(written);
                written
            }
            ast::TypeKind::Infer if self.context.signature.may_infer => {
                let inferred = self.fresh();
                self.add_written(WrittenKind::Infer, inferred, ty.span)
            }
            ast::TypeKind::Infer => {
                self.error(
                    Code::Type,
                    ty.span,
                    "this type cannot be inferred: write it in place of `_`",
                );
                self.add_written(WrittenKind::Infer, Ty::ERROR, ty.span)
            }
            ast::TypeKind::Tuple(parts) => {
                let parts: Vec<_> = parts.iter().map(|part| self.written(part)).collect();
                let plain = self.intern(TyKind::Tuple(self.plain_types(&parts)));
                self.add_written(WrittenKind::Tuple(parts), plain, ty.span)
            }
            ast::TypeKind::Function(function) => {
                self.scoped(|checker| checker.written_function(function, ty.span))
            }
            ast::TypeKind::Path(path) => {
                let name = self.type_path(&path.segments);
                let args = path.last().arguments.iter().map(|arg| self.written(arg)).collect();
                self.apply_type(name, args, &path.last().name, path.span)
            }
        }
    }

    /// Applies `&` to a written type. That makes a view of a capability, and leaves any other type
    /// unchanged.
    pub(super) fn make_view(&mut self, written: WrittenId) {
        if let TyKind::Resource { id, .. } = self.program[self.program[written].ty] {
            self.program[written].ty = self.intern(TyKind::Resource { id, view: true });
        }
    }

    fn plain_types(&self, written: &[WrittenId]) -> Box<[Ty]> {
        written.iter().map(|&id| self.program[id].ty).collect()
    }

    pub(super) fn arity(&mut self, name: &TypeName, span: Span) -> usize {
        match *name {
            TypeName::Container(Container::Map) => 2,
            TypeName::Container(_) => 1,
            TypeName::Adt(adt) => {
                self.resolve_generics(adt, span);
                self.program[adt].generics.len()
            }
            TypeName::Alias(alias) => {
                self.resolve_alias(alias, span);
                self.program[alias].generics.len()
            }
            _ => 0,
        }
    }

    pub(super) fn apply_type(
        &mut self,
        name: TypeName,
        mut args: Vec<WrittenId>,
        spelt: &ast::Name,
        span: Span,
    ) -> WrittenId {
        if name == TypeName::Adt(AdtId::RESULT) && args.len() == 1 {
            args.push(self.add_written(WrittenKind::Simple, Ty::STRING, span));
        }
        let arity = self.arity(&name, span);
        if args.len() != arity && name != TypeName::Unknown {
            let (takes, given) = (count(arity, "type argument"), args.len());
            self.error(Code::Type, span, format!("`{}` takes {takes}, not {given}", spelt.text));
            return self.add_written(WrittenKind::Infer, Ty::ERROR, span);
        }
        match name {
            TypeName::Simple(ty) => self.add_written(WrittenKind::Simple, ty, span),
            TypeName::Container(container) => self.written_container(container, &args, span),
            TypeName::Adt(adt) => self.written_adt(adt, args, span),
            TypeName::Param(param) => self.written_param(param, span),
            TypeName::Host(id) => {
                let ty = self.host_type(id);
                self.add_written(WrittenKind::Host(id), ty, span)
            }
            TypeName::Own(own) => self.own_type_at(own, span),
            TypeName::Alias(id) => {
                let (generics, types) =
                    (self.program[id].generics.clone(), self.plain_types(&args));
                self.require_written_bounds(&generics, &types, span);
                let ty =
                    self.substitute(self.program[self.program[id].written].ty, &generics, &types);
                self.add_written(WrittenKind::Alias(id, args), ty, span)
            }
            TypeName::Module(_) | TypeName::LibraryModule(_) => {
                self.error(Code::Name, span, format!("`{}` is a module, not a type", spelt.text));
                self.add_written(WrittenKind::Infer, Ty::ERROR, span)
            }
            TypeName::Unknown => self.add_written(WrittenKind::Infer, Ty::ERROR, span),
        }
    }

    fn host_type(&mut self, id: HostTypeId) -> Ty {
        self.intern(match self.program[id].kind {
            HostKind::Resource { .. } => TyKind::Resource { id, view: false },
            HostKind::Opaque => TyKind::Opaque(id),
        })
    }

    pub(super) fn written_param(&mut self, param: TypeParamId, span: Span) -> WrittenId {
        let ty = self.intern(TyKind::Param(param));
        self.add_written(WrittenKind::Param(param), ty, span)
    }

    pub(super) fn written_adt(
        &mut self,
        adt: AdtId,
        args: Vec<WrittenId>,
        span: Span,
    ) -> WrittenId {
        let types = self.plain_types(&args);
        self.require_written_bounds(&self.program[adt].generics.clone(), &types, span);
        let ty = self.intern(TyKind::Adt(adt, types));
        self.add_written(WrittenKind::Adt(adt, args), ty, span)
    }

    fn written_container(
        &mut self,
        container: Container,
        args: &[WrittenId],
        span: Span,
    ) -> WrittenId {
        let types = self.plain_types(args);
        if let Container::Map | Container::Set = container {
            self.imply_data(types[0]);
            self.require_key(types[0], self.program[args[0]].span);
        }
        let (kind, ty) = match container {
            Container::List => (WrittenKind::List(args[0]), TyKind::List(types[0])),
            Container::Set => (WrittenKind::Set(args[0]), TyKind::Set(types[0])),
            Container::Ref => (WrittenKind::Ref(args[0]), TyKind::Ref(types[0])),
            Container::Map => (WrittenKind::Map(args[0], args[1]), TyKind::Map(types[0], types[1])),
        };
        let ty = self.intern(ty);
        self.add_written(kind, ty, span)
    }

    fn require_written_bounds(&mut self, generics: &[TypeParamId], args: &[Ty], span: Span) {
        for (&param, &arg) in generics.iter().zip(args) {
            if self.program[param].bound == Ty::DATA {
                self.imply_data(arg);
            } else if self.program[param].written_bound.is_none() {
                let implies = self.unbounded_param(arg);
                if let Some(applications) = &mut self.applications {
                    applications.push(Application { param, arg, implies, span });
                }
            }
        }
        self.require_bounds(generics, args, span);
    }

    /// Gives a type parameter the bound `Data` if none is written. `fn f<K>(m: Map<K, Int>)` can
    /// only mean `K <: Data`, so the author may leave that out.
    fn imply_data(&mut self, ty: Ty) {
        if let Some(param) = self.unbounded_param(ty) {
            self.program[param].bound = Ty::DATA;
        }
    }

    /// The type parameter that `ty` is, if it is being declared and has no written bound.
    fn unbounded_param(&self, ty: Ty) -> Option<TypeParamId> {
        let TyKind::Param(param) = self.program[ty] else { return None };
        let is_declaring = self.context.signature.declaring.contains(&param);
        (is_declaring && self.program[param].written_bound.is_none()).then_some(param)
    }

    fn written_function(&mut self, function: &'a ast::FunctionType, span: Span) -> WrittenId {
        let self_reference =
            function.own_name.as_ref().map(|name| self.type_var(&name.text, name.span, Ty::TOP));
        let generics = self.declare_generics(&function.generics);
        // A polymorphic function type cannot contain `_`, since its type parameters could escape
        // their scope through the inference variable.
        let may_infer = self.context.signature.may_infer && generics.is_empty();
        let (params, result) = self.with_inference(may_infer, |checker| {
            let params = checker.parameter_list(&function.params, |checker, param| {
                let written = checker.written(&param.ty);
                let (name, span) =
                    param.name.as_ref().map_or(("_", param.span), |name| (&name.text, name.span));
                let var = checker.type_var(name, span, checker.program[written].ty);
                Param { var, mode: mode(param.mode), pattern: None, written: Some(written) }
            });
            (params, checker.written_result(function.result.as_ref(), span))
        });
        let ty = self.function_type(&generics, &params, self.program[result].ty);
        self.add_written(
            WrittenKind::Fn(Box::new(WrittenFn { self_reference, generics, params, result })),
            ty,
            span,
        )
    }

    /// Resolves a result type, which is `()` if no arrow is written.
    pub(super) fn written_result(
        &mut self,
        result: Option<&'a ast::Type>,
        span: Span,
    ) -> WrittenId {
        match result {
            Some(result) => self.written(result),
            None => self.add_written(WrittenKind::Tuple(Vec::new()), Ty::UNIT, span),
        }
    }

    pub(super) fn function_type(
        &mut self,
        generics: &[TypeParamId],
        params: &[Param],
        result: Ty,
    ) -> Ty {
        let params = params.iter().map(|param| (param.mode, self.program[param.var].ty)).collect();
        self.intern(TyKind::Fn(FnTy { generics: generics.into(), params, result }))
    }

    fn type_var(&mut self, name: &str, span: Span, ty: Ty) -> VarId {
        let var = self.new_var(name, span, ty, VarKind::InType, false);
        self.context.locals.bind(name.into(), Local::Qualifier(QualifierName::Var(var)));
        var
    }

    /// Resolves each parameter in turn, and then the `*x` in their qualifiers.
    pub(super) fn parameter_list<P>(
        &mut self,
        params: impl IntoIterator<Item = P>,
        mut resolve: impl FnMut(&mut Self, P) -> Param,
    ) -> Vec<Param> {
        let outer = self.context.signature.kept.replace(Vec::new());
        let params = params.into_iter().map(|param| resolve(self, param)).collect();
        for (written, name) in
            std::mem::replace(&mut self.context.signature.kept, outer).unwrap_or_default()
        {
            self.keep_in(written, name);
        }
        params
    }

    /// Declares the parameters in a new generic scope, which the enclosing `scoped` ends.
    pub(super) fn declare_generics(
        &mut self,
        generics: impl IntoIterator<Item = &'a ast::Generic> + Clone,
    ) -> Vec<TypeParamId> {
        let mut ids = Vec::new();
        self.require_distinct(generics.clone().into_iter().map(|generic| &generic.name));
        for generic in generics {
            if ids.is_empty() {
                self.context.generics = self.inference.open_scope(self.context.generics);
            }
            // The bound is resolved before its parameter exists, so bounds form no cycle.
            let written_bound = generic
                .bound
                .as_ref()
                .map(|bound| self.with_inference(false, |checker| checker.written(bound)));
            // The parameters of an `impl` are declared anew for each of its methods.
            self.hold(
                name_bytes(&generic.name.text)
                    + generic.qualifier.as_ref().map_or(0, |name| name_bytes(&name.text)),
            );
            let param = TypeParam {
                name: generic.name.text.as_str().into(),
                qualifier_name: generic.qualifier.as_ref().map(|name| name.text.as_str().into()),
                span: generic.name.span,
                bound: written_bound.map_or(Ty::TOP, |bound| self.program[bound].ty),
                written_bound,
            };
            let id = self.add_type_param(param, self.context.generics);
            self.bind_generics(&[id]);
            ids.push(id);
        }
        ids
    }

    pub(super) fn bind_generics(&mut self, generics: &[TypeParamId]) {
        for &id in generics {
            let param = &self.program[id];
            self.context.type_params.bind(param.name.clone(), id);
            if let Some(name) = &param.qualifier_name {
                self.context
                    .locals
                    .bind(name.clone(), Local::Qualifier(QualifierName::TypeParam(id)));
            }
        }
    }

    fn qualify(&mut self, written: WrittenId, qualifier: &'a ast::Qualifier) {
        self.hold(qualifier.members.len() * size_of::<(QualifierName, Span)>());
        let (stored, plain): (Vec<_>, Vec<_>) =
            qualifier.members.iter().partition(|member| member.stored);
        let names = plain
            .iter()
            .filter_map(|member| Some((self.qualifier_name(&member.name)?, member.name.span)))
            .collect();
        if self.program.is_task(self.program[written].ty)
            && qualifier.members.iter().any(|member| member.name.text == "fresh")
        {
            let message = "a `Task` cannot be `fresh`, since any code may run while it pauses";
            let diagnostic = Diagnostic::error(Code::Qualifier, qualifier.span, message);
            self.report(diagnostic.with_help("leave the qualifier out"));
        }
        self.program[written].qualifier =
            Some(Qualifier { names, kept_in: Vec::new(), span: qualifier.span });
        for member in stored {
            match &mut self.context.signature.kept {
                Some(later) => later.push((written, &member.name)),
                None => self.keep_in(written, &member.name),
            }
        }
    }

    fn keep_in(&mut self, written: WrittenId, name: &ast::Name) {
        let place = match &*name.text {
            "host" if self.context.module().is_none() => QualifierName::Host,
            _ => match self.qualifier_name(name) {
                Some(place @ QualifierName::Var(_)) => place,
                Some(_) => {
                    let diagnostic = Diagnostic::error(
                        Code::Qualifier,
                        name.span,
                        format!("nothing can be kept in `{}`", name.text),
                    );
                    return self.report(diagnostic.with_help(
                        "after `*`, name a `let mut` variable, or a `&mut` or `Ref` parameter",
                    ));
                }
                None => return,
            },
        };
        if let Some(qualifier) = &mut self.program[written].qualifier {
            qualifier.kept_in.push((place, name.span));
        }
    }

    fn qualifier_name(&mut self, name: &ast::Name) -> Option<QualifierName> {
        match &*name.text {
            "fresh" => return Some(QualifierName::Fresh),
            "any" => return Some(QualifierName::Any),
            _ => {}
        }
        if let Some(Local::Qualifier(found)) = self.context.locals.meanings(&name.text).next() {
            return Some(found);
        }
        if let Some(param) = self.context.type_params.meanings(&name.text).next() {
            return Some(QualifierName::TypeParam(param));
        }
        match self.find_value(name) {
            Some(Value::Var(var)) => return Some(QualifierName::Var(var)),
            Some(Value::Function(function)) => return Some(QualifierName::Function(function)),
            Some(Value::Unknown) => {}
            _ if name.text == "host" && self.program.has_reentrant_host => {
                return Some(QualifierName::Host);
            }
            _ if !self.wants_diagnostics() => {}
            _ => {
                let diagnostic = Diagnostic::error(Code::Name, name.span, format!("cannot find `{}` for this qualifier", name.text))
                    .with_help("a qualifier names variables in scope and earlier parameters, or is `fresh` or `any`")
                    .suggesting(&name.text, self.values_in_scope().into_iter().chain(["fresh", "any"]));
                self.report(diagnostic);
            }
        }
        None
    }
}
