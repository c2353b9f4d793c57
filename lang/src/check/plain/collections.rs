//! Expressions that build a value from parts: tuples, lists, maps, ranges, structs and variants.

use super::{Checker, listing};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, Literal, Ty, TyKind, VariantId};
use crate::source::Span;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    pub(super) fn tuple(&mut self, parts: &'a [ast::Expr], hint: Option<Ty>, span: Span) -> ExprId {
        let hints = match hint.map(|hint| self.kind(hint)) {
            Some(TyKind::Tuple(hints)) if hints.len() == parts.len() => hints,
            _ => [].into(),
        };
        let (parts, types): (Vec<_>, Vec<_>) = parts
            .iter()
            .enumerate()
            .map(|(at, part)| self.part(part, hints.get(at).copied()))
            .unzip();
        self.budget.span = span;
        let ty = self.intern(TyKind::Tuple(types.into()));
        self.add(ExprKind::Tuple(parts), ty, span)
    }

    /// Checks one part of a container, and returns it with the type that it has as a part.
    pub(super) fn part(&mut self, part: &'a ast::Expr, hint: Option<Ty>) -> (ExprId, Ty) {
        if let Some(wanted) = hint {
            return (self.check(part, wanted), wanted);
        }
        let part = self.infer(part, None);
        match self.ty(part) {
            Ty::NEVER => (part, self.fresh()),
            ty => (part, ty),
        }
    }

    /// Checks one of several parts that share a type. If `common` is not yet known, this part
    /// decides it.
    fn part_of_common_type(&mut self, part: &'a ast::Expr, common: &mut Option<Ty>) -> ExprId {
        let (part, ty) = self.part(part, *common);
        *common = Some(ty);
        part
    }

    fn element_hint(&mut self, hint: Option<Ty>) -> Option<Ty> {
        match self.kind(hint?) {
            TyKind::List(element) => Some(element),
            _ => None,
        }
    }

    pub(super) fn list(
        &mut self,
        elements: &'a [ast::Expr],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let mut element = self.element_hint(hint);
        let elements =
            elements.iter().map(|part| self.part_of_common_type(part, &mut element)).collect();
        let element = element.unwrap_or_else(|| self.fresh());
        let ty = self.intern(TyKind::List(element));
        self.add(ExprKind::List(elements), ty, span)
    }

    pub(super) fn repeat(
        &mut self,
        value: &'a ast::Expr,
        count: &'a ast::Expr,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let hint = self.element_hint(hint);
        let (value, element) = self.part(value, hint);
        let count = self.check(count, Ty::INT);
        let ty = self.intern(TyKind::List(element));
        self.add(ExprKind::Repeat { value, count }, ty, span)
    }

    pub(super) fn map(
        &mut self,
        entries: &'a [(ast::Expr, ast::Expr)],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let (mut key, mut value) = match hint.map(|hint| self.kind(hint)) {
            Some(TyKind::Map(key, value)) => (Some(key), Some(value)),
            _ => (None, None),
        };
        let hinted = key.is_some_and(|key| !self.is_unknown(key));
        let entries = entries
            .iter()
            .map(|entry| {
                (
                    self.part_of_common_type(&entry.0, &mut key),
                    self.part_of_common_type(&entry.1, &mut value),
                )
            })
            .collect();
        let [key, value] = [key, value].map(|ty| ty.unwrap_or_else(|| self.fresh()));
        if !hinted {
            self.require_key(key, span);
        }
        let ty = self.intern(TyKind::Map(key, value));
        self.add(ExprKind::Map(entries), ty, span)
    }

    /// A range as a value. Without an end it runs to the largest `Int`.
    pub(super) fn range(
        &mut self,
        start: Option<&'a ast::Expr>,
        end: Option<&'a ast::Expr>,
        inclusive: bool,
        span: Span,
    ) -> ExprId {
        let Some(start) = start else {
            let diagnostic = Diagnostic::error(
                Code::Type,
                span,
                "only a range inside `[ ]` can do without a start",
            );
            self.report(diagnostic.with_help("write both ends, as in `0..xs.len()`"));
            return self.mistake(Vec::new(), span);
        };
        let start = self.check(start, Ty::INT);
        let end = match end {
            Some(end) if self.ty(start) == Ty::FLOAT => self.infer(end, None),
            Some(end) => self.check(end, Ty::INT),
            None => self.literal(Literal::Int(i64::MAX), span),
        };
        self.add(ExprKind::Range { start, end, inclusive }, Ty::RANGE, span)
    }

    /// Instantiates a variant, and returns the type of its values and the types of its fields.
    /// `known` is the type if the path already gave it, as `Self` and an alias do.
    pub(super) fn instantiate_variant(
        &mut self,
        variant: VariantId,
        known: Option<Ty>,
        span: Span,
    ) -> (Ty, Vec<Ty>) {
        let adt = self.program[variant].adt;
        let generics = self.program[adt].generics.clone();
        let args: Box<[Ty]> = match known.map(|ty| self.kind(ty)) {
            Some(TyKind::Adt(same, args)) if same == adt => args,
            _ => {
                let args: Box<[Ty]> = generics.iter().map(|_| self.fresh()).collect();
                self.require_bounds(&generics, &args, span);
                args
            }
        };
        let declared: Vec<Ty> = self.program[variant].fields.iter().map(|field| field.ty).collect();
        self.work(declared.len());
        let fields = declared.into_iter().map(|ty| self.substitute(ty, &generics, &args)).collect();
        (self.intern(TyKind::Adt(adt, args)), fields)
    }

    /// The position of a field that may be used from here, or `None` after an error.
    pub(super) fn field_position(&mut self, variant: VariantId, name: &ast::Name) -> Option<u32> {
        self.work(self.program[variant].fields.len() / 64);
        let declared = &self.program[variant];
        let Some(position) = declared.fields.iter().position(|field| *field.name == name.text)
        else {
            let names = || declared.fields.iter().map(|field| &*field.name);
            let mut diagnostic = Diagnostic::error(
                Code::Name,
                name.span,
                format!("`{}` has no field `{}`", declared.name, name.text),
            );
            if !declared.fields.is_empty() && self.wants_diagnostics() {
                diagnostic = diagnostic
                    .with_help(format!("it has {}", listing(names())))
                    .suggesting(&name.text, self.suggestion_candidates(names().collect()));
            }
            self.report(diagnostic);
            return None;
        };
        self.require_visible_field(variant, position, name.span);
        Some(position as u32)
    }

    pub(super) fn require_visible_field(
        &mut self,
        variant: VariantId,
        position: usize,
        span: Span,
    ) {
        let field = &self.program[variant].fields[position];
        let adt = &self.program[self.program[variant].adt];
        // The step of a host's iterator belongs to no instance, so the host could not call or revoke it.
        let private = if adt.is_iter {
            Some((
                "the field of an `Iter` is private",
                "step one with `.next()`, and make one with `Iter::from_fn`",
            ))
        } else if adt.is_task() {
            Some((
                "the fields of a `Task` are private",
                "pause with `.pause(value)`; for a test, make one with `Task::from_fn`",
            ))
        } else if adt.is_binary_heap() {
            Some((
                "the fields of a `BinaryHeap` are private",
                "read its items with `.to_list()`, and make one with `BinaryHeap::from`",
            ))
        } else {
            None
        };
        if let Some((message, help)) = private.filter(|_| self.context.module().is_some()) {
            self.report(Diagnostic::error(Code::Name, span, message).with_help(help));
        } else if !field.public && !self.is_inside(adt.module) {
            self.report_private(&field.name.clone(), span, field.span);
        }
    }

    pub(super) fn struct_literal(
        &mut self,
        path: &'a ast::Path,
        values: &'a [ast::FieldValue],
        base: Option<&'a ast::Expr>,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let Some((variant, known)) = self.variant_path(path) else {
            let parts = values
                .iter()
                .map(|field| &field.value)
                .chain(base.filter(|base| !matches!(base.kind, ast::ExprKind::Defaults)))
                .map(|part| self.infer(part, Some(Ty::ERROR)))
                .collect();
            return self.mistake(parts, span);
        };
        let (ty, types) = self.instantiate_variant(variant, known, path.span);
        self.expect_result(ty, hint);
        self.require_distinct(values.iter().map(|field| &field.name));
        let mut fields = Vec::new();
        let mut given = vec![false; types.len()];
        let mut misspelt = false;
        for field in values {
            let position = self.field_position(variant, &field.name);
            let value =
                self.check(&field.value, position.map_or(Ty::ERROR, |at| types[at as usize]));
            misspelt |= position.is_none();
            if let Some(position) = position {
                given[position as usize] = true;
                fields.push((position, value));
            }
        }
        let mut missing: Vec<usize> = (0..given.len()).filter(|&at| !given[at]).collect();
        let dots = base.filter(|base| matches!(base.kind, ast::ExprKind::Defaults));
        let base = match base.filter(|_| dots.is_none()) {
            Some(base) => Some(self.update_base(base, variant, ty, &missing)),
            None if missing.is_empty() => None,
            None => self.default_value(ty, dots.is_some(), span),
        };
        match (base, dots) {
            (Some(_), Some(dots)) => {
                missing.iter().for_each(|&at| self.require_visible_field(variant, at, dots.span));
            }
            (Some(_), None) => {}
            (None, _) => missing.retain(|&at| {
                let is_optional = self.is_optional_field(variant, at);
                fields.extend(is_optional.then(|| (at as u32, self.absent(types[at], span))));
                !is_optional
            }),
        }
        if base.is_none() && !missing.is_empty() && !misspelt {
            let declared = &self.program[variant];
            let names = listing(missing.iter().map(|&at| &*declared.fields[at].name));
            let message = format!("this `{}` is missing {names}", declared.name);
            let help = dots.map(|_| {
                format!("`..` needs a `{}::default()`, or a value after it", declared.name)
            });
            self.report(Diagnostic { help, ..Diagnostic::error(Code::Type, path.span, message) });
        }
        self.add(ExprKind::Make { variant, fields, base }, ty, span)
    }

    fn update_base(
        &mut self,
        base: &'a ast::Expr,
        variant: VariantId,
        ty: Ty,
        taken: &[usize],
    ) -> ExprId {
        if !self.program[self.program[variant].adt].is_struct {
            self.error(
                Code::Type,
                base.span,
                "`..` can complete only a struct, not a variant of an enum",
            );
        }
        for &position in taken {
            self.require_visible_field(variant, position, base.span);
        }
        self.check(base, ty)
    }
}
