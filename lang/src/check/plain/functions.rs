//! Signatures and bodies of functions, methods and closures.

use super::methods::Owner;
use super::scope::{Home, Local, Value};
use super::unify::GenericScope;
use super::{Checker, written};
use crate::diagnostic::{Code, Diagnostic, shortened};
use crate::hir::{
    ExprId, ExprKind, FnId, FnKind, FnTy, Function, Mode, ModuleId, Name, Param, QualifierName, Ty,
    TyKind, TypeParamId, VarKind, WrittenId,
};
use crate::library::Body;
use crate::source::Span;
use crate::syntax::ast;

/// A declared function, as written.
#[derive(Clone, Copy)]
pub(super) struct Header<'a> {
    pub syntax: &'a ast::Function,
    /// The `impl` that holds it.
    pub block: Option<&'a ast::Impl>,
    pub home: Home<'a>,
    pub span: Span,
    pub doc: &'a str,
    pub public: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Progress {
    #[default]
    Waiting,
    Checking,
    Checked,
}

#[derive(Default)]
pub(super) struct FunctionState<'a> {
    /// The declaration as written. A closure has none.
    pub header: Option<Header<'a>>,
    pub progress: Progress,
    /// The type of its `impl`.
    pub own_type: Option<WrittenId>,
    generics: GenericScope,
    /// Whether all or part of its result type is inferred from its body.
    infers_result: bool,
}

impl<'a> Checker<'a> {
    fn add_function(&mut self, kind: FnKind, span: Span, module: Option<ModuleId>) -> FnId {
        self.states.push(FunctionState::default());
        self.program.functions.push(Function {
            name: Name::default(),
            owner: None,
            kind,
            span,
            name_span: span,
            doc: Name::default(),
            public: false,
            moves: false,
            parent: None,
            module,
            declaration: None,
            is_built_in: false,
            generics: Vec::new(),
            params: Vec::new(),
            written_result: None,
            result: Ty::ERROR,
            ty: Ty::ERROR,
            body: None,
        })
    }

    pub(super) fn declare_function(&mut self, header: Header<'a>) -> FnId {
        let kind = if header.block.is_some() { FnKind::Method } else { FnKind::Item };
        let id = self.add_function(kind, header.span, header.home.module());
        let function = &mut self.program[id];
        function.name = header.syntax.name.text.as_str().into();
        function.name_span = header.syntax.name.span;
        function.doc = header.doc.into();
        function.public = header.public;
        self.states[id].header = Some(header);
        id
    }

    pub(super) fn resolve_item_signature(&mut self, id: FnId) {
        let Some(header) = self.states[id].header else { return };
        self.in_item(header.home, header.span, |checker| checker.resolve_signature(id, header));
        if header.home.module().is_some() && header.block.is_some() {
            self.register_method(id, &header.syntax.name);
        }
    }

    fn resolve_signature(&mut self, id: FnId, header: Header<'a>) {
        let syntax = header.syntax;
        let outer =
            (self.context.function.replace(id), std::mem::take(&mut self.context.signature));
        self.context
            .locals
            .bind(self.program[id].name.clone(), Local::Qualifier(QualifierName::Function(id)));
        let block = header.block.filter(|_| !self.budget.exhausted);
        let of_block = block.map_or(&[][..], |block| &block.generics);
        let generics = self.declare_generics(of_block.iter().chain(&syntax.generics));
        self.context.signature.declaring = generics.clone();
        if let Some(block) = header.block {
            let own = self.written(&block.target);
            self.context.own_type = Some(own);
            self.states[id].own_type = Some(own);
            self.program[id].owner = Some(match self.program[self.program[own].ty] {
                TyKind::Adt(adt, _) => self.program[adt].name.clone(),
                _ => shortened(self.program.type_name(self.program[own].ty)).into(),
            });
        }
        self.require_distinct(
            syntax.params.iter().filter_map(|param| Some(plain_name(&param.pattern)?.0)),
        );
        let params =
            self.parameter_list(syntax.params.iter().enumerate(), |checker, (position, param)| {
                let written = match &param.ty {
                    Some(ty) => Some(checker.written(ty)),
                    None => checker.receiver_type(param, header.block.is_some() && position == 0),
                };
                let ty = written.map_or(Ty::ERROR, |written| checker.program[written].ty);
                checker.parameter(param, written::mode(param.mode), written, ty)
            });
        self.context.signature.may_infer = syntax.body.is_some();
        let result = self.written_result(syntax.result.as_ref(), syntax.name.span);
        let inferred = matches!(
            syntax.result,
            Some(ast::Type { kind: ast::TypeKind::Infer, qualifier: None, .. })
        );
        let result_type = self.program[result].ty;
        self.states[id].infers_result = self.program.types.has_variables(result_type);
        self.set_signature(id, generics, params, (!inferred).then_some(result), result_type);
        (self.context.function, self.context.signature) = outer;
    }

    fn set_signature(
        &mut self,
        id: FnId,
        generics: Vec<TypeParamId>,
        params: Vec<Param>,
        written: Option<WrittenId>,
        result: Ty,
    ) {
        let ty = self.function_type(&generics, &params, result);
        self.states[id].generics = self.context.generics;
        let function = &mut self.program[id];
        (function.generics, function.params) = (generics, params);
        (function.written_result, function.result, function.ty) = (written, result, ty);
    }

    fn receiver_type(&mut self, param: &ast::Param, allowed: bool) -> Option<WrittenId> {
        let Some(own) = self.context.own_type.filter(|_| allowed) else {
            self.error(
                Code::Syntax,
                param.span,
                "`self` can only be the first parameter of a function in an `impl`",
            );
            return None;
        };
        let written = self.own_type_at(own, param.span);
        if param.mode == ast::Mode::View {
            self.make_view(written);
        }
        Some(written)
    }

    /// Declares a parameter and brings it into scope. Its pattern is checked with the body.
    fn parameter(
        &mut self,
        param: &ast::Param,
        mode: Mode,
        written: Option<WrittenId>,
        ty: Ty,
    ) -> Param {
        let (name, span, mutable) = match plain_name(&param.pattern) {
            Some((name, mutable)) => (&*name.text, name.span, mutable && mode != Mode::Lent),
            None => ("_", param.pattern.span, false),
        };
        let var = self.new_var(name, span, ty, VarKind::Param(mode), mutable);
        self.bind_var(var);
        Param { var, mode, pattern: None, written }
    }

    /// Checks the body of a top-level function, unless that check has already begun.
    pub(super) fn check_item_body(&mut self, id: FnId) {
        let state = &self.states[id];
        let Some(header) = state.header.filter(|_| state.progress == Progress::Waiting) else {
            return;
        };
        self.in_item(header.home, header.span, |checker| {
            checker.context.item = Some(id);
            checker.context.own_type = checker.states[id].own_type;
            checker.declared_body(id, header);
        });
    }

    fn declared_body(&mut self, id: FnId, header: Header<'a>) {
        self.states[id].progress = Progress::Checking;
        match &header.syntax.body {
            Some(block) => self.scoped(|checker| {
                checker.context.generics = checker.states[id].generics;
                let Function { name, generics, params, .. } = &checker.program[id];
                let (generics, vars): (_, Vec<_>) =
                    (generics.clone(), params.iter().map(|param| param.var).collect());
                checker
                    .context
                    .locals
                    .bind(name.clone(), Local::Qualifier(QualifierName::Function(id)));
                checker.bind_generics(&generics);
                vars.into_iter().for_each(|var| checker.bind_var(var));
                checker.body(id, &header.syntax.params, |checker, result| {
                    checker.block(block, Some(result))
                });
            }),
            None if self.program[id]
                .declaration
                .as_ref()
                .is_some_and(|declared| !matches!(declared.body, Body::Script)) => {}
            None => self.error(
                Code::Syntax,
                header.syntax.signature,
                "this function needs a body in `{ }`",
            ),
        }
        self.states[id].progress = Progress::Checked;
    }

    /// Checks a body whose generics and parameters are in scope.
    fn body(
        &mut self,
        id: FnId,
        params: &'a [ast::Param],
        infer: impl FnOnce(&mut Self, Ty) -> ExprId,
    ) {
        let outer = (self.context.function.replace(id), std::mem::take(&mut self.context.loops));
        for (position, param) in params.iter().enumerate() {
            if plain_name(&param.pattern).is_none()
                && !matches!(param.pattern.kind, ast::PatternKind::Wildcard)
            {
                let ty = self.program[self.program[id].params[position].var].ty;
                let pattern = self.irrefutable(
                    &param.pattern,
                    ty,
                    "take the parameter by name, and use `match` in the body",
                );
                self.program[id].params[position].pattern = Some(pattern);
            }
        }
        let result = self.program[id].result;
        let body = infer(self, result);
        self.program[id].body = Some(self.fit_result(id, body));
        (self.context.function, self.context.loops) = outer;
    }

    /// Coerces `value` to the function's result type, or reports the mismatch.
    pub(super) fn fit_result(&mut self, id: FnId, value: ExprId) -> ExprId {
        let result = self.program[id].result;
        if let Some(fitted) = self.try_coerce(value, result) {
            return fitted;
        }
        let mut diagnostic = self.mismatch(value, result);
        if self.states[id].header.is_some_and(|header| header.syntax.result.is_none()) {
            let found = self.show(self.program[value].ty);
            diagnostic = diagnostic
                .with_help(format!("add `-> {found}` to the function, or end this line with `;`"));
        } else if let Some(written) = self.program[id].written_result {
            diagnostic =
                diagnostic.with_label(self.program[written].span, "the result is declared here");
        }
        self.report(diagnostic);
        value
    }

    /// The type of a function at a use of its name. If its result is inferred, its body is checked
    /// first.
    pub(super) fn type_of_function(&mut self, id: FnId, span: Span) -> Ty {
        if self.states[id].infers_result {
            if self.states[id].progress == Progress::Checking {
                let message = format!(
                    "`{}` is recursive, so its result cannot be inferred",
                    self.program[id].name
                );
                self.report(
                    Diagnostic::error(Code::Type, span, message)
                        .with_help("write the type in place of `_`"),
                );
                return Ty::ERROR;
            }
            self.check_item_body(id);
        }
        self.program[id].ty
    }

    pub(super) fn local_function(
        &mut self,
        statement: &'a ast::Stmt,
        syntax: &'a ast::Function,
    ) -> FnId {
        let doc = statement.doc.as_deref().unwrap_or_default();
        let header = Header {
            syntax,
            block: None,
            home: self.context.home,
            span: statement.span,
            doc,
            public: false,
        };
        let id = self.declare_function(header);
        self.program[id].kind = FnKind::Local;
        self.program[id].parent = self.context.function;
        self.context.locals.bind(self.program[id].name.clone(), Local::Value(Value::Function(id)));
        self.scoped(|checker| checker.resolve_signature(id, header));
        self.declared_body(id, header);
        id
    }

    pub(super) fn closure(
        &mut self,
        closure: &'a ast::Closure,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let id = self.add_function(FnKind::Closure, span, self.context.module());
        self.program[id].parent = self.context.function;
        self.program[id].moves = closure.moves;
        self.states[id].progress = Progress::Checked;
        self.scoped(|checker| {
            let outer = checker.context.function.replace(id);
            checker.closure_signature(id, closure, hint);
            checker.context.function = outer;
            checker.body(id, &closure.params, |checker, result| {
                checker.infer(&closure.body, Some(result))
            });
        });
        self.add(ExprKind::Closure(id), self.program[id].ty, span)
    }

    fn closure_signature(&mut self, id: FnId, closure: &'a ast::Closure, hint: Option<Ty>) {
        let (generics, expected) = match hint.map(|hint| self.kind(hint)) {
            Some(TyKind::Fn(expected)) if expected.params.len() == closure.params.len() => {
                self.adopt_generics(expected)
            }
            // The closure cannot have the expected type. Giving its parameters the error type
            // reports that once, at the closure, and not again at each use of a parameter.
            Some(TyKind::Fn(_) | TyKind::Error) => {
                let params = closure
                    .params
                    .iter()
                    .map(|param| (written::mode(param.mode), Ty::ERROR))
                    .collect();
                (Vec::new(), Some(FnTy { generics: [].into(), params, result: Ty::ERROR }))
            }
            _ => (Vec::new(), None),
        };
        self.require_distinct(
            closure.params.iter().filter_map(|param| Some(plain_name(&param.pattern)?.0)),
        );
        let params =
            self.parameter_list(closure.params.iter().enumerate(), |checker, (position, param)| {
                let expected = expected.as_ref().map(|expected| expected.params[position]);
                let written = param.ty.as_ref().map(|ty| checker.written_in_body(ty));
                let (mode, ty) = match (written, expected) {
                    (Some(written), _) => (written::mode(param.mode), checker.program[written].ty),
                    (None, Some((mode, ty))) => {
                        (if param.mode == ast::Mode::Move { Mode::Move } else { mode }, ty)
                    }
                    (None, None) => (written::mode(param.mode), checker.fresh()),
                };
                if let Some((_, gets)) =
                    expected.filter(|_| checker.program.types.has_variables(ty))
                {
                    checker.unify(ty, gets);
                }
                checker.parameter(param, mode, written, ty)
            });
        let written = closure.result.as_ref().map(|ty| self.written_in_body(ty));
        let result = match (written, expected) {
            (Some(written), _) => self.program[written].ty,
            (None, Some(expected)) => expected.result,
            (None, None) => self.fresh(),
        };
        self.set_signature(id, generics, params, written, result);
    }

    /// If a polymorphic function is expected, the closure gets copies of its type parameters.
    /// Returns those, and the expected signature in terms of them.
    fn adopt_generics(&mut self, expected: FnTy) -> (Vec<TypeParamId>, Option<FnTy>) {
        if expected.generics.is_empty() {
            return (Vec::new(), Some(expected));
        }
        self.context.generics = self.inference.open_scope(self.context.generics);
        let (mut generics, mut types) = (Vec::new(), Vec::new());
        for (position, &original) in expected.generics.iter().enumerate() {
            let bound = self.substitute(
                self.program[original].bound,
                &expected.generics[..position],
                &types,
            );
            let copy = self.copy_type_param(original, bound, Some(self.context.generics));
            // The written bound refers to the other type parameters of the original, which are not
            // in scope here.
            self.program[copy].written_bound = None;
            generics.push(copy);
            types.push(self.intern(TyKind::Param(copy)));
        }
        (generics, Some(self.specialize(&expected, &types)))
    }

    fn register_method(&mut self, id: FnId, name: &ast::Name) {
        let Some(own) = self.states[id].own_type else { return };
        let (ty, span) = (self.program[own].ty, self.program[own].span);
        let Some(owner) = Owner::of(&self.program, ty) else {
            if ty != Ty::ERROR {
                let message = format!("`{}` cannot have methods", self.program.show(ty));
                self.report(
                    Diagnostic::error(Code::Type, span, message).with_help("wrap it in a `struct`"),
                );
            }
            return;
        };
        let key = (owner, self.program[id].name.clone());
        let mut others = self.methods.remove(&key).unwrap_or_default();
        let ours = self.impl_type(id).0;
        others.retain(|&other| {
            let theirs = self.impl_type(other).0;
            let clashes = self.could_unify(ours, theirs);
            // A later line of a session replaces the method.
            let replaces = self.program[other].module != self.program[id].module
                && self.share_a_session(other, id);
            if clashes && !replaces {
                self.report_duplicate(name, self.program[other].name_span);
            }
            !clashes
        });
        others.push(id);
        self.methods.insert(key, others);
    }

    /// Whether both functions belong to the entry script or to lines of its session.
    fn share_a_session(&self, a: FnId, b: FnId) -> bool {
        [a, b].iter().all(|&id| {
            self.program[id].module.is_some_and(|module| self.program[module].path.is_empty())
        })
    }
}

/// If the pattern is a plain name, that name and whether it is `mut`.
pub(super) fn plain_name(mut pattern: &ast::Pattern) -> Option<(&ast::Name, bool)> {
    while let ast::PatternKind::View(inner) | ast::PatternKind::Paren(inner) = &pattern.kind {
        pattern = inner;
    }
    match &pattern.kind {
        ast::PatternKind::Binding { name, mutable, inner: None } => Some((name, *mutable)),
        _ => None,
    }
}
