//! Checks field accesses, indexing and dereferences, and decides which of them are places that may
//! be changed.

use super::expr::without_parentheses;
use super::{Checker, count};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, ExprId, ExprKind, FnKind, Ty, TyKind, VarId, VarKind};
use crate::source::Span;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    /// Infers the operand of `.`, `[]` or `for`, and auto-dereferences it: each `Ref` is read, and
    /// a type parameter is coerced to its bound.
    pub(super) fn subject(&mut self, expr: &'a ast::Expr) -> ExprId {
        let expr = self.infer(expr, None);
        self.look_through(expr)
    }

    pub(super) fn look_through(&mut self, mut expr: ExprId) -> ExprId {
        loop {
            let (ty, span) = (self.known_type(expr), self.span(expr));
            expr = match self.program[ty] {
                TyKind::Error if self.program[expr].ty != Ty::ERROR => {
                    return self.mistake(vec![expr], span);
                }
                TyKind::Ref(content) => self.add(ExprKind::Deref(expr), content, span),
                TyKind::Param(_) => match self.program.upper_bound(ty) {
                    Ty::TOP | Ty::DATA => return expr,
                    bound => self.add(ExprKind::Coerce(expr), bound, span),
                },
                _ => return expr,
            };
        }
    }

    /// The type of an expression, whose outermost constructor has to be known at this point. It is
    /// an error if it is not.
    pub(super) fn known_type(&mut self, expr: ExprId) -> Ty {
        let ty = self.program[expr].ty;
        if self.is_unknown(ty) {
            self.check_ready_bodies();
        }
        if !self.is_unknown(ty) {
            return self.shallow(ty);
        }
        let span = self.span(expr);
        let mut diagnostic = Diagnostic::error(
            Code::Type,
            span,
            format!("the type of `{}` must be known here", self.quote(span, "this value")),
        );
        diagnostic = match self.root_variable(expr).map(|var| &self.program[var]) {
            Some(var) => diagnostic.with_label(var.span, "declared here").with_help(format!(
                "write the type of `{}`, or of the variable that its value comes from",
                var.name
            )),
            None => diagnostic.with_help(
                "give the value a `let` with a type, or write the type argument as in `f::<T>(..)`",
            ),
        };
        // If there was an earlier error, that is the likelier reason why the type is unknown, so
        // this one is not reported.
        if self.diagnostics.is_empty() {
            self.report(diagnostic);
        }
        self.unify(ty, Ty::ERROR);
        Ty::ERROR
    }

    fn root_variable(&self, mut expr: ExprId) -> Option<VarId> {
        loop {
            match self.program[expr].kind {
                ExprKind::Var(var) => return Some(var),
                ExprKind::Field { base, .. }
                | ExprKind::Index { base, .. }
                | ExprKind::Deref(base) => expr = base,
                _ => return None,
            }
        }
    }

    pub(super) fn dereference(&mut self, operand: &'a ast::Expr, span: Span) -> ExprId {
        let cell = self.infer(operand, None);
        let is_repeated = matches!(without_parentheses(operand).kind, ast::ExprKind::Unary { .. });
        if !is_repeated && self.dereferences_to_itself(cell) {
            return cell;
        }
        let ty = self.ty(cell);
        let bound = self.program.upper_bound(ty);
        let content = match self.program[bound] {
            TyKind::Ref(content) => content,
            TyKind::Error => Ty::ERROR,
            _ => self.fresh(),
        };
        let wanted = self.intern(TyKind::Ref(content));
        if let Some(cell) = self.try_coerce(cell, wanted) {
            return self.add(ExprKind::Deref(cell), content, span);
        }
        if self.make_inserted_place(cell) {
            return cell;
        }
        let message =
            format!("`*` reads a `Ref` or a `&mut` parameter, but this is `{}`", self.show(ty));
        self.report(
            Diagnostic::error(Code::Type, span, message)
                .with_help("leave the `*` out: values are not passed by reference"),
        );
        self.mistake(vec![cell], span)
    }

    /// Whether the type has a field of that name.
    pub(super) fn has_field(&self, ty: Ty, name: &str) -> bool {
        self.field_names(ty).any(|field| field == name)
    }

    pub(super) fn field_names(&self, ty: Ty) -> impl Iterator<Item = &str> {
        let variant = match &self.program[ty] {
            TyKind::Adt(adt, _) if self.program[*adt].is_struct => {
                self.program[*adt].variants.first()
            }
            _ => None,
        };
        variant
            .into_iter()
            .flat_map(|&variant| &self.program[variant].fields)
            .map(|field| &*field.name)
    }

    pub(super) fn field(&mut self, base: ExprId, name: &ast::Name, span: Span) -> ExprId {
        if let Some(read) = self.host_field(base, name, span) {
            return read;
        }
        let ty = self.ty(base);
        let found = match self.program[ty].clone() {
            TyKind::Tuple(parts) => name
                .text
                .parse::<u32>()
                .ok()
                .and_then(|index| Some((index, *parts.get(index as usize)?))),
            TyKind::Adt(adt, args) if self.has_field(ty, &name.text) => {
                let (variant, generics) =
                    (self.program[adt].variants[0], self.program[adt].generics.clone());
                let index = self.field_position(variant, name);
                index.map(|index| {
                    (
                        index,
                        self.substitute(
                            self.program[variant].fields[index as usize].ty,
                            &generics,
                            &args,
                        ),
                    )
                })
            }
            _ => None,
        };
        if let Some((index, ty)) = found {
            return self.add(ExprKind::Field { base, index, variant: None }, ty, span);
        }
        if ty != Ty::ERROR && !name.text.is_empty() && self.wants_diagnostics() {
            self.report_missing_field(ty, name);
        }
        self.mistake(vec![base], span)
    }

    fn report_missing_field(&mut self, ty: Ty, name: &ast::Name) {
        let message = format!("`{}` has no field `{}`", self.show(ty), name.text);
        let diagnostic = Diagnostic::error(Code::Type, name.span, message);
        let payload = match self.kind(ty) {
            TyKind::Adt(AdtId::OPTION | AdtId::RESULT, args) => Some(self.shallow(args[0])),
            _ => None,
        };
        let takes_text = self.host_index_key(ty) == Some(Ty::STRING);
        let names: Vec<&str> = self.field_names(ty).chain(self.host_field_names(ty)).collect();
        let diagnostic = match &self.program[ty] {
            _ if self.method_names(ty).contains(&&*name.text) => {
                diagnostic.with_help(format!("it is a method: call it, as in `.{}()`", name.text))
            }
            TyKind::Tuple(parts) => diagnostic
                .with_help(format!("it has {}, numbered from 0", count(parts.len(), "part"))),
            _ if payload.is_some_and(|it| {
                self.has_field(it, &name.text) || self.host_field_names(it).contains(&&*name.text)
            }) =>
            {
                diagnostic.with_help(
                    "the value inside has it: get at that with `?`, `.unwrap()` or `match` first",
                )
            }
            TyKind::Adt(adt, _) if !self.program[*adt].is_struct => {
                diagnostic.with_help("take an enum apart with `match` or `if let`")
            }
            TyKind::Map(..) => diagnostic
                .with_help(format!("look a key up with `[\"{0}\"]` or `.get(\"{0}\")`", name.text)),
            _ if takes_text && names.is_empty() => {
                diagnostic.with_help(format!("look a key up with `[\"{}\"]`", name.text))
            }
            _ if names.is_empty() => diagnostic,
            _ => diagnostic
                .with_help(format!("it has {}", super::listing(names.iter().copied())))
                .suggesting(&name.text, self.suggestion_candidates(names)),
        };
        self.report(diagnostic);
    }

    pub(super) fn index(
        &mut self,
        base: &'a ast::Expr,
        index: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        let base = self.subject(base);
        if let Some(read) =
            self.host_index(base, index, span).or_else(|| self.json_index(base, index, span))
        {
            return read;
        }
        let ty = self.ty(base);
        let element = match self.program[ty] {
            TyKind::Map(key, value) => {
                let index = self.check(index, key);
                return self.add(ExprKind::Index { base, index }, value, span);
            }
            TyKind::List(element) => Some(element),
            TyKind::Bytes => Some(Ty::INT),
            TyKind::String => None,
            _ => return self.bad_index(base, Some(index), span),
        };
        if let ast::ExprKind::Range { start, end, inclusive } = &without_parentheses(index).kind {
            let [start, end] =
                [start, end].map(|bound| bound.as_ref().map(|bound| self.check(bound, Ty::INT)));
            return self.add(ExprKind::Slice { base, start, end, inclusive: *inclusive }, ty, span);
        }
        let index = self.infer(index, None);
        match (self.ty(index), element) {
            (Ty::RANGE, _) => self.add(ExprKind::SliceBy { base, range: index }, ty, span),
            (_, Some(element)) => {
                let index = self.coerce(index, Ty::INT);
                self.add(ExprKind::Index { base, index }, element, span)
            }
            (_, None) => self.bad_index(base, None, span),
        }
    }

    fn bad_index(&mut self, base: ExprId, unchecked: Option<&'a ast::Expr>, span: Span) -> ExprId {
        let ty = self.ty(base);
        if ty != Ty::ERROR {
            let mut diagnostic = Diagnostic::error(
                Code::Type,
                span,
                format!("`{}` cannot be indexed like this", self.show(ty)),
            );
            diagnostic.help = super::rust_hints::for_index(&self.program[ty]).map(str::to_owned);
            self.report(diagnostic);
        }
        let index = unchecked
            .filter(|index| !matches!(index.kind, ast::ExprKind::Range { .. }))
            .map(|index| self.infer(index, None));
        self.mistake([base].into_iter().chain(index).collect(), span)
    }

    /// As [`Checker::require_place`], for the left side of a plain `=`.
    pub(super) fn require_assignable(&mut self, place: ExprId) {
        match self.getter_called(place) {
            Some(_) => self.require_host_place(place, true, self.span(place)),
            None => self.require_place(place),
        }
    }

    /// Reports an error unless the expression is a place that may be changed.
    pub(super) fn require_place(&mut self, place: ExprId) {
        let span = self.span(place);
        let mut root = place;
        self.make_inserted_place(self.program.path(place).root);
        let (message, help) = loop {
            let ty = self.ty(root);
            match self.program[root].kind {
                ExprKind::Deref(_) | ExprKind::HostPlace { .. } | ExprKind::Error(_) => return,
                ExprKind::Block { .. } if self.is_prepared(root) => return,
                ExprKind::Call { .. } if self.getter_called(root).is_some() => {
                    return self.require_host_place(root, false, span);
                }
                ExprKind::Var(var) => return self.require_mutable(var, span),
                ExprKind::Index { base, .. } if self.head(self.program[base].ty) == Ty::BYTES => {
                    break (
                        "`Bytes` cannot be changed in place",
                        "work on a `List<Int>`, and turn that into bytes",
                    );
                }
                ExprKind::Field { base, .. } | ExprKind::Index { base, .. } => root = base,
                ExprKind::Slice { .. } | ExprKind::SliceBy { .. } => {
                    break (
                        "a slice is a copy, so changing it would have no effect",
                        "change the elements of the original by index, or give the slice a `let mut` to change only the copy",
                    );
                }
                ExprKind::Call { .. } if matches!(self.program[ty], TyKind::Resource { .. }) => {
                    break (
                        "a resource that a call gives cannot be replaced",
                        "change it through its fields and its methods",
                    );
                }
                _ => {
                    break (
                        "this is a temporary value, so changing it would have no effect",
                        "change the place that holds it, as in `m[key].push(x)`, or lend that with `get_mut`: a `let mut` of this value would be only a copy",
                    );
                }
            }
        };
        self.report(Diagnostic::error(Code::Immutable, span, message).with_help(help));
    }

    fn require_mutable(&mut self, id: VarId, span: Span) {
        let ty = self.shallow(self.program[id].ty);
        let is_lent = self.make_lent(id);
        let var = &self.program[id];
        if var.mutable || var.is_lent() || is_lent || ty == Ty::ERROR {
            return;
        }
        let name = &var.name;
        let in_closure = var.function.is_some_and(|it| self.program[it].kind == FnKind::Closure);
        let help = match (var.kind, &self.program[ty]) {
            (VarKind::Local | VarKind::TopLevel, TyKind::Ref(_)) if self.program.sources.text(span) == &**name => format!("to change what the cell holds, write `*{name} = value`; to put another cell in the variable, declare it as `mut {name}`"),
            (_, TyKind::Ref(_)) if self.program.sources.text(span) == &**name => format!("to change what the cell holds, write `*{name} = value`"),
            (VarKind::Needs, TyKind::Resource { .. }) => "a capability is handed on by name, and needs no `&mut` in the parameter or the argument".into(),
            (VarKind::Needs, _) => format!("change a copy: `let mut own = {name};`"),
            (VarKind::Param(_), _) if &**name == "self" => "take `&mut self`".into(),
            (VarKind::Param(_), _) if in_closure => format!("a closure gets a copy of its argument: to keep the change, write `mut {name}`, return `{name}`, and store the result, as in `xs = xs.map(..)`"),
            (VarKind::Param(_), _) => format!("write `{name}: &mut {}` to change the caller's value, or `mut {name}` for a copy of your own", self.program.show(ty)),
            _ if self.constants.contains_key(&id) => format!("declare it with `let mut {name}` in place of `const`"),
            _ if self.program.sources.get(var.span.source).text[..var.span.start as usize].trim_end().ends_with("let") => format!("declare it with `let mut {name}`"),
            _ => self.copy_help(id),
        };
        let diagnostic = Diagnostic::error(
            Code::Immutable,
            span,
            format!("cannot change `{name}`, which is not `mut`"),
        );
        self.report(diagnostic.with_label(var.span, "declared here").with_help(help));
    }
}
