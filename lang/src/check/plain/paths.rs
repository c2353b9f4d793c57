//! Paths in types, expressions and patterns: `Shape::Circle`, `util::parse`, `List::<Int>::new`.

use super::scope::{Container, TypeName, Value};
use super::{Checker, rust_hints};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnId, FnTy, Mode, Shape, Ty, TyKind, VariantId, WrittenKind};
use crate::source::Span;
use crate::syntax::ast;

/// What a path in an expression leads to.
pub(super) struct Resolved {
    pub value: Value,
    /// The type before the last `::`, or that of the struct which the path names.
    pub owner: Option<Ty>,
}

impl<'a> Checker<'a> {
    /// The type or module that the segments name.
    pub(super) fn type_path(&mut self, segments: &[ast::Segment]) -> TypeName {
        let first = &segments[0].name;
        let mut scope = self.find_type(&first.text).unwrap_or_else(|| {
            self.report_unknown_type(first, segments.len() > 1);
            TypeName::Unknown
        });
        for segment in &segments[1..] {
            let member = self.member_type(&scope, &segment.name.text);
            scope = self.accessible(member, &scope, &segment.name).unwrap_or(TypeName::Unknown);
        }
        scope
    }

    fn report_unknown_type(&mut self, name: &ast::Name, may_be_module: bool) {
        if name.text.is_empty() || !self.wants_diagnostics() {
            return;
        }
        let text = &*name.text;
        let is_module = may_be_module
            || self.program.sources.get(name.span.source).text[name.span.end as usize..]
                .starts_with("::");
        let is_module = is_module && text.starts_with(char::is_lowercase);
        if let Some(left_out) = self.left_out(name).filter(|_| is_module) {
            return self.report(left_out);
        }
        let diagnostic = Diagnostic::error(
            Code::Name,
            name.span,
            format!("cannot find the {} `{text}`", if is_module { "module" } else { "type" }),
        );
        let diagnostic = match (
            rust_hints::for_type(text).or(rust_hints::for_module(text)),
            self.library.expanded().types().iter().find(|ty| ty.short_name() == text),
        ) {
            (Some(help), _) => diagnostic.with_help(help),
            (None, Some(ty)) => diagnostic.with_help(format!("write `{}::{text}`", ty.module)),
            (None, None) if is_module => diagnostic
                .with_help(format!("import it with `use {text};`"))
                .suggesting(text, self.types_in_scope()),
            (None, None) => diagnostic.suggesting(text, self.types_in_scope()),
        };
        self.report(diagnostic);
    }

    /// The type that `segments` name, with variables for the arguments that are not written.
    fn named_type(&mut self, name: TypeName, segments: &'a [ast::Segment]) -> Ty {
        let last = &segments[segments.len() - 1];
        let span = segments[0].name.span.to(last.name.span);
        let mut args: Vec<_> = last.arguments.iter().map(|arg| self.written_in_body(arg)).collect();
        if args.is_empty() {
            for _ in 0..self.arity(&name, span) {
                let ty = self.fresh();
                args.push(self.add_written(WrittenKind::Infer, ty, span));
            }
        }
        let written = self.apply_type(name, args, &last.name, span);
        self.program[written].ty
    }

    pub(super) fn resolve_path(&mut self, path: &'a ast::Path) -> Resolved {
        let (prefix, last) = (&path.segments[..path.segments.len() - 1], &path.last().name);
        let found = if prefix.is_empty() {
            self.resolve_name(path)
        } else {
            self.resolve_member(path, prefix, last)
        };
        found.unwrap_or(Resolved { value: Value::Unknown, owner: None })
    }

    fn resolve_name(&mut self, path: &'a ast::Path) -> Option<Resolved> {
        let name = &path.last().name;
        if let Some(value) = self.find_value(name) {
            return Some(Resolved { value, owner: None });
        }
        match self.find_type(&name.text) {
            Some(ty) => self.struct_named(ty, path),
            None => {
                self.report_unknown_value(name);
                None
            }
        }
    }

    fn resolve_member(
        &mut self,
        path: &'a ast::Path,
        prefix: &'a [ast::Segment],
        name: &ast::Name,
    ) -> Option<Resolved> {
        let scope = self.type_path(prefix);
        if let TypeName::Module(_) | TypeName::LibraryModule(_) | TypeName::Unknown = scope {
            let value = self.member_value(&scope, &name.text);
            if value.is_none()
                && let Some(ty) = self.member_type(&scope, &name.text)
            {
                let ty = self.accessible(Some(ty), &scope, name)?;
                return self.struct_named(ty, path);
            }
            return Some(Resolved { value: self.accessible(value, &scope, name)?, owner: None });
        }
        let owner = self.named_type(scope, prefix);
        let variant = match self.program[owner] {
            TyKind::Adt(adt, _) => {
                self.member_value(&TypeName::Adt(adt), &name.text).map(|item| item.meaning)
            }
            _ => None,
        };
        let value = variant.or_else(|| self.associated_value(owner, name))?;
        Some(Resolved { value, owner: Some(owner) })
    }

    /// A function or constant of a type.
    fn associated_value(&mut self, owner: Ty, name: &ast::Name) -> Option<Value> {
        if let Some(method) = self.find_method(owner, name) {
            return Some(Value::Function(method));
        }
        let type_name = self.program.type_name(owner).to_owned();
        let constant = self.library_value(&type_name, &name.text);
        if constant.is_none()
            && owner != Ty::ERROR
            && !name.text.is_empty()
            && self.wants_diagnostics()
        {
            let mut known = self.method_names(owner);
            if let TyKind::Adt(adt, _) = self.program[owner] {
                known.extend(
                    self.program[adt].variants.iter().map(|&variant| &*self.program[variant].name),
                );
            }
            let mut diagnostic = Diagnostic::error(
                Code::Name,
                name.span,
                format!("`{type_name}` has no member `{}`", name.text),
            );
            if let TyKind::Resource { .. } = self.program[owner] {
                diagnostic = diagnostic.with_help(format!(
                    "a script cannot make a capability: ask for one with `needs name: {type_name};`"
                ));
            }
            let diagnostic = diagnostic.suggesting(&name.text, self.suggestion_candidates(known));
            self.report(diagnostic);
        }
        constant
    }

    /// The constructor of the struct that a path names as a type.
    fn struct_named(&mut self, name: TypeName, path: &'a ast::Path) -> Option<Resolved> {
        let text = &path.last().name.text;
        let (what, help) = match name {
            TypeName::Unknown => return None,
            TypeName::Module(_) | TypeName::LibraryModule(_) => {
                ("module", format!("name one of its members, as in `{text}::name`"))
            }
            TypeName::Container(Container::Ref) => {
                ("type", "make a cell with `Ref(value)`, or pass `|x| Ref(x)`".to_owned())
            }
            name => {
                let ty = self.named_type(name, &path.segments);
                match self.program[ty] {
                    TyKind::Error => return None,
                    TyKind::Adt(adt, _) if self.program[adt].is_struct => {
                        return Some(Resolved {
                            value: Value::Variant(self.program[adt].variants[0]),
                            owner: Some(ty),
                        });
                    }
                    TyKind::Int | TyKind::Float => {
                        ("type", format!("convert a number with `x as {text}`"))
                    }
                    _ => (
                        "type",
                        format!("name one of its variants or functions, as in `{text}::name`"),
                    ),
                }
            }
        };
        self.report(
            Diagnostic::error(Code::Name, path.span, format!("`{text}` is a {what}, not a value"))
                .with_help(help),
        );
        None
    }

    fn report_unknown_value(&mut self, name: &ast::Name) {
        if name.text.is_empty() || !self.wants_diagnostics() {
            return;
        }
        let text = &*name.text;
        let diagnostic = Diagnostic::error(Code::Name, name.span, format!("cannot find `{text}`"));
        let later = self
            .context
            .module()
            .and_then(|module| self.scopes[module].vars.get(text)?.first().copied());
        let in_module = self.library.expanded().functions_named(text).find(|(_, found)| {
            !found.module.is_empty() && found.owner().is_none() && !found.private
        });
        let diagnostic = if let Some(var) = later {
            diagnostic
                .with_label(self.program[var].span, "it is declared only here")
                .with_help("move that declaration up")
        } else if let Some(declared) = self.later_local_function(text) {
            let help = "a function in a block is visible from its declaration on: move it up, or to the top level";
            diagnostic.with_label(declared, "it is declared only here").with_help(help)
        } else if self
            .context
            .own_type
            .is_some_and(|own| self.has_field(self.program[own].ty, text))
        {
            diagnostic.with_help(format!("it is a field: write `self.{text}`"))
        } else if let Some(owner) = self.enum_with_variant(text) {
            diagnostic.with_help(format!("write `{owner}::{text}`"))
        } else if let Some(help) = rust_hints::for_value(text) {
            diagnostic.with_help(help)
        } else if let Some((_, found)) = in_module {
            diagnostic.with_help(format!("write `{}::{text}`", found.module))
        } else {
            let mut known = self.values_in_scope();
            if text.starts_with(char::is_uppercase) {
                known.extend(self.types_in_scope());
            }
            diagnostic.suggesting(text, known)
        };
        self.report(diagnostic);
    }

    /// The struct or variant that a literal or a pattern names, and its type if the path says it.
    pub(super) fn variant_path(&mut self, path: &'a ast::Path) -> Option<(VariantId, Option<Ty>)> {
        let Resolved { value, owner } = self.resolve_path(path);
        match value {
            Value::Variant(variant) => {
                return Some((variant, self.type_of_variant_path(variant, owner, path)));
            }
            Value::Unknown => {}
            _ => self.error(
                Code::Name,
                path.span,
                format!("`{}` is not a struct or a variant", path.last().name.text),
            ),
        }
        None
    }

    /// In `None::<Int>` the arguments after the variant are those of its enum.
    pub(super) fn type_of_variant_path(
        &mut self,
        variant: VariantId,
        owner: Option<Ty>,
        path: &'a ast::Path,
    ) -> Option<Ty> {
        let adt = self.program[variant].adt;
        if path.last().arguments.is_empty() || self.program[adt].is_struct {
            return owner;
        }
        Some(self.named_type(TypeName::Adt(adt), &path.segments))
    }

    pub(super) fn path_expression(&mut self, path: &'a ast::Path) -> ExprId {
        let resolved = self.resolve_path(path);
        let is_variant = matches!(resolved.value, Value::Variant(_));
        let expr = self.resolved_expression(resolved, path);
        let (written, ty) = (&path.last().arguments, self.ty(expr));
        match self.program[ty].clone() {
            _ if written.is_empty() || is_variant || ty == Ty::ERROR => expr,
            TyKind::Fn(function) if !function.generics.is_empty() => {
                self.instantiate_value(expr, function, written)
            }
            _ => {
                self.error(
                    Code::Type,
                    path.span,
                    format!("`{}` takes no type arguments", path.last().name.text),
                );
                expr
            }
        }
    }

    pub(super) fn resolved_expression(
        &mut self,
        Resolved { value, owner }: Resolved,
        path: &'a ast::Path,
    ) -> ExprId {
        let span = path.span;
        match value {
            Value::Var(var) => {
                self.note_variable_use(var, span);
                self.add(ExprKind::Var(var), self.program[var].ty, span)
            }
            Value::Function(function) if self.program[function].constant().is_some() => {
                self.call_with(function, Vec::new(), span, span)
            }
            Value::Function(function) => self.function_expression(function, span),
            Value::Constant(position) => {
                self.literal(self.library.constants()[position].value.clone(), span)
            }
            Value::Unknown => self.mistake(Vec::new(), span),
            Value::Variant(variant) => {
                let known = self.type_of_variant_path(variant, owner, path);
                self.variant_expression(variant, known, span)
            }
        }
    }

    pub(super) fn function_expression(&mut self, function: FnId, span: Span) -> ExprId {
        self.note_function_use(function, span);
        let ty = self.type_of_function(function, span);
        self.add(ExprKind::Function(function), ty, span)
    }

    fn variant_expression(&mut self, variant: VariantId, known: Option<Ty>, span: Span) -> ExprId {
        let (ty, fields) = self.instantiate_variant(variant, known, span);
        match self.program[variant].shape {
            Shape::Unit => {
                self.add(ExprKind::Make { variant, fields: Vec::new(), base: None }, ty, span)
            }
            Shape::Tuple => {
                (0..fields.len())
                    .for_each(|position| self.require_visible_field(variant, position, span));
                let params = fields.into_iter().map(|field| (Mode::Value, field)).collect();
                let ty = self.intern(TyKind::Fn(FnTy { generics: [].into(), params, result: ty }));
                self.add(ExprKind::Constructor(variant), ty, span)
            }
            Shape::Named => {
                let declared = &self.program[variant];
                let fields: Vec<String> = declared
                    .fields
                    .iter()
                    .take(4)
                    .map(|field| format!("{}: ..", field.name))
                    .collect();
                let help = format!(
                    "write `{} {{ {} }}`",
                    self.quote(span, &declared.name),
                    fields.join(", ")
                );
                self.report(
                    Diagnostic::error(
                        Code::Type,
                        span,
                        format!("`{}` has named fields", declared.name),
                    )
                    .with_help(help),
                );
                self.mistake(Vec::new(), span)
            }
        }
    }
}
