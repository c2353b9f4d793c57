//! Types a pattern against the value that it matches, and binds its variables.

use foldhash::HashMap;

use super::expr::type_of_literal;
use super::scope::{TypeName, Value};
use super::{Checker, count};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    ExprId, ExprKind, Literal, Pattern, PatternId, PatternKind, Shape, Ty, TyKind, VarId, VarKind,
    VariantId,
};
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

/// The variables that one whole pattern binds.
#[derive(Default)]
struct Bindings<'a> {
    /// Every variable so far, by name, so that a later alternative of an or-pattern reuses the same
    /// ids.
    all: HashMap<&'a str, VarId>,
    /// The names that the current alternatives bind, in order.
    bound: Vec<&'a ast::Name>,
}

fn is_rest(pattern: &ast::Pattern) -> bool {
    match &pattern.kind {
        ast::PatternKind::Binding { inner: Some(inner), .. } => {
            matches!(inner.kind, ast::PatternKind::Rest)
        }
        kind => matches!(kind, ast::PatternKind::Rest),
    }
}

impl<'a> Checker<'a> {
    pub(super) fn add_pattern(&mut self, kind: PatternKind, ty: Ty, span: Span) -> PatternId {
        self.hold(size_of::<PatternId>());
        self.program.patterns.push(Pattern { kind, ty, span })
    }

    /// Makes a hidden variable that is named after the source text at `span`. Returns a pattern
    /// that binds it and an expression that reads it.
    pub(super) fn temporary(&mut self, ty: Ty, mutable: bool, span: Span) -> (PatternId, ExprId) {
        let var = self.new_var(&self.quote(span, "this value"), span, ty, VarKind::Local, mutable);
        (
            self.add_pattern(PatternKind::Bind { var, inner: None }, ty, span),
            self.add(ExprKind::Var(var), ty, span),
        )
    }

    /// Checks a pattern, and brings its variables into scope.
    pub(super) fn pattern(&mut self, pattern: &'a ast::Pattern, ty: Ty) -> PatternId {
        let mut bindings = Bindings::default();
        let pattern = self.subpattern(pattern, ty, &mut bindings);
        if bindings.bound.len() > 1 {
            self.require_distinct(bindings.bound.iter().copied());
        }
        for name in bindings.bound {
            self.bind_var(bindings.all[&*name.text]);
        }
        pattern
    }

    /// Checks a pattern that has to match every value, as in a `let` or a parameter.
    pub(super) fn irrefutable(
        &mut self,
        pattern: &'a ast::Pattern,
        ty: Ty,
        help: &str,
    ) -> PatternId {
        let mistakes = self.diagnostics.len();
        let pattern = self.pattern(pattern, ty);
        if mistakes == self.diagnostics.len() {
            self.require_irrefutable(pattern, help);
        }
        pattern
    }

    fn subpattern(
        &mut self,
        pattern: &'a ast::Pattern,
        ty: Ty,
        bindings: &mut Bindings<'a>,
    ) -> PatternId {
        use ast::PatternKind as Syntax;
        let span = pattern.span;
        let kind = grow(|| match &pattern.kind {
            _ if !self.has_memory() => PatternKind::Wildcard,
            Syntax::Paren(inner) | Syntax::View(inner) => {
                let inner = self.subpattern(inner, ty, bindings);
                std::mem::replace(&mut self.program[inner].kind, PatternKind::Wildcard)
            }
            Syntax::Wildcard | Syntax::Rest => PatternKind::Wildcard,
            Syntax::Binding { name, mutable, inner } => {
                self.binding_pattern(name, *mutable, inner.as_deref(), ty, bindings)
            }
            Syntax::Literal(value) => {
                PatternKind::Literal(self.matched_literal(value.into(), ty, span))
            }
            Syntax::Range { start, end, inclusive } => {
                self.range_pattern(start.as_deref(), end.as_deref(), *inclusive, ty, span)
            }
            Syntax::Path(path) => {
                let resolved = self.resolve_path(path);
                self.value_pattern(resolved.value, resolved.owner, ty, span)
            }
            Syntax::Variant { path, elements } => {
                self.tuple_variant_pattern(path, elements, ty, bindings, span)
            }
            Syntax::Struct { path, fields, rest } => {
                self.struct_pattern(path, fields, *rest, ty, bindings)
            }
            Syntax::Tuple(elements) => self.tuple_pattern(elements, ty, bindings, span),
            Syntax::List(elements) => self.list_pattern(elements, ty, bindings, span),
            Syntax::Or(alternatives) => self.or_pattern(alternatives, ty, bindings),
        });
        self.add_pattern(kind, ty, span)
    }

    /// Requires a pattern for values of type `matches` to be applicable to a value of type `ty`.
    fn require_match(&mut self, matches: Ty, ty: Ty, span: Span) -> bool {
        let fits = self.shallow(ty) == Ty::NEVER || self.unify(matches, ty);
        if !fits {
            let message = format!(
                "this pattern matches {}, but the value is {}",
                self.show_one(matches),
                self.show_one(ty)
            );
            let mut diagnostic = Diagnostic::error(Code::Type, span, message);
            if let TyKind::Ref(_) = self.kind(ty) {
                diagnostic = diagnostic
                    .with_help("to match on what the cell holds, put `*` before the value");
            }
            self.report(diagnostic);
        }
        fits && self.shallow(ty) != Ty::ERROR
    }

    fn matched_literal(&mut self, literal: Literal, ty: Ty, span: Span) -> Literal {
        self.require_match(type_of_literal(&literal), ty, span);
        literal
    }

    /// The constant or variant that a lone name in a pattern refers to, or `None` if it binds a new
    /// variable.
    fn known_value(&mut self, name: &ast::Name) -> Option<Value> {
        if !name.text.starts_with(char::is_uppercase) {
            return None;
        }
        match self.find_value(name) {
            Some(Value::Var(var)) => self.constants.contains_key(&var).then_some(Value::Var(var)),
            Some(Value::Function(id)) => self.program[id].constant().map(|_| Value::Function(id)),
            None => match self.find_type(&name.text)? {
                TypeName::Adt(adt) if self.program[adt].is_struct => {
                    let variant = self.program[adt].variants[0];
                    (self.program[variant].shape == Shape::Unit).then_some(Value::Variant(variant))
                }
                _ => None,
            },
            value => value,
        }
    }

    fn binding_pattern(
        &mut self,
        name: &'a ast::Name,
        mutable: bool,
        inner: Option<&'a ast::Pattern>,
        ty: Ty,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind {
        if !mutable && inner.is_none() && !self.predeclared.contains_key(&name.span) {
            if let Some(value) = self.known_value(name) {
                return self.value_pattern(value, None, ty, name.span);
            }
            self.refuse_bare_variant(name, ty);
        }
        let var = match bindings.all.get(&*name.text) {
            Some(&var) => {
                if !self.unify(self.program[var].ty, ty) {
                    let diagnostic = self.type_mismatch(name.span, ty, self.program[var].ty);
                    self.report(
                        diagnostic
                            .with_label(self.program[var].span, "the same name is bound here"),
                    );
                }
                var
            }
            None => self.pattern_variable(name, ty, mutable),
        };
        bindings.all.insert(&name.text, var);
        bindings.bound.push(name);
        let inner = inner.filter(|inner| !matches!(inner.kind, ast::PatternKind::Rest));
        PatternKind::Bind { var, inner: inner.map(|inner| self.subpattern(inner, ty, bindings)) }
    }

    /// Rejects a variant's name without its enum, as in `Dot => ..`. It would bind a new variable
    /// and match everything, which is almost certainly a mistake.
    fn refuse_bare_variant(&mut self, name: &ast::Name, ty: Ty) {
        if name.text.starts_with(char::is_uppercase)
            && let TyKind::Adt(adt, _) = self.kind(ty)
            && self.member_value(&TypeName::Adt(adt), &name.text).is_some()
        {
            let help = format!("write `{}::{}`", self.program[adt].name, name.text);
            let message = format!("`{}` would be a new variable here, not the variant", name.text);
            self.report(Diagnostic::error(Code::Name, name.span, message).with_help(help));
        }
    }

    pub(super) fn pattern_variable(&mut self, name: &ast::Name, ty: Ty, mutable: bool) -> VarId {
        let declared =
            if self.context.function.is_none() { self.predeclared.get(&name.span) } else { None };
        let Some(&var) = declared else {
            return self.new_var(&name.text, name.span, ty, VarKind::Local, mutable);
        };
        // A function that was checked before this `let` may already have constrained the variable's
        // type.
        if !self.unify(self.program[var].ty, ty) {
            let diagnostic = self.type_mismatch(name.span, ty, self.program[var].ty);
            self.report(diagnostic);
        }
        var
    }

    /// The names that a top-level pattern will bind, and whether each is `mut`.
    pub(super) fn names_bound_by(
        &mut self,
        pattern: &'a ast::Pattern,
    ) -> Vec<(&'a ast::Name, bool)> {
        use ast::PatternKind as Syntax;
        let mut names = Vec::new();
        let mut todo = vec![pattern];
        while let Some(pattern) = todo.pop() {
            match &pattern.kind {
                Syntax::Binding { name, mutable, inner } => {
                    if *mutable || inner.is_some() || self.known_value(name).is_none() {
                        names.push((name, *mutable));
                    }
                    todo.extend(inner.as_deref());
                }
                Syntax::Paren(inner) | Syntax::View(inner) => todo.push(inner),
                Syntax::Variant { elements, .. }
                | Syntax::Tuple(elements)
                | Syntax::List(elements) => todo.extend(elements.iter().rev()),
                Syntax::Struct { fields, .. } => {
                    todo.extend(fields.iter().rev().map(|field| &field.pattern))
                }
                Syntax::Or(alternatives) => todo.extend(alternatives.first()),
                Syntax::Wildcard
                | Syntax::Rest
                | Syntax::Literal(_)
                | Syntax::Range { .. }
                | Syntax::Path(_) => {}
            }
        }
        names
    }

    /// A path that names a variant without fields, or a constant.
    fn value_pattern(
        &mut self,
        value: Value,
        owner: Option<Ty>,
        ty: Ty,
        span: Span,
    ) -> PatternKind {
        let Value::Variant(variant) = value else {
            return self
                .constant(value, ty, span)
                .map_or(PatternKind::Wildcard, PatternKind::Literal);
        };
        self.variant_fields(variant, owner, ty, span);
        if !self.program[variant].fields.is_empty() {
            let fields =
                if self.program[variant].shape == Shape::Named { " { .. }" } else { "(..)" };
            let name = self.quote(span, &self.program[variant].name);
            self.report(
                Diagnostic::error(Code::Type, span, format!("`{name}` has fields"))
                    .with_help(format!("write `{name}{fields}`")),
            );
        }
        PatternKind::Variant { variant, fields: Vec::new() }
    }

    fn constant(&mut self, value: Value, ty: Ty, span: Span) -> Option<Literal> {
        let literal = match value {
            Value::Constant(position) => Some(self.library.constants()[position].value.clone()),
            Value::Var(var) => {
                self.program.matched_constants.push(var);
                self.constants.get(&var).cloned().flatten()
            }
            Value::Unknown => return None,
            Value::Function(id) => self.program[id].constant().cloned().flatten(),
            Value::Variant(_) => None,
        };
        if literal.is_none() {
            let diagnostic = Diagnostic::error(
                Code::Type,
                span,
                "only a `const` whose value is a literal can stand in a pattern",
            );
            self.report(diagnostic.with_help(format!(
                "compare in a guard, as in `x if x == {}`",
                self.quote(span, "value")
            )));
        }
        Some(self.matched_literal(literal?, ty, span))
    }

    fn range_pattern(
        &mut self,
        start: Option<&'a ast::Pattern>,
        end: Option<&'a ast::Pattern>,
        inclusive: bool,
        ty: Ty,
        span: Span,
    ) -> PatternKind {
        let [start, end] = [start, end].map(|bound| match &bound?.kind {
            ast::PatternKind::Literal(value) => Some(self.matched_literal(value.into(), ty, span)),
            ast::PatternKind::Path(path) => {
                let value = self.resolve_path(path).value;
                self.constant(value, ty, path.span)
            }
            _ => None,
        });
        match (&start, &end) {
            (Some(Literal::Bool(_)), _) | (_, Some(Literal::Bool(_))) => {
                self.error(Code::Type, span, "`Bool` has no ranges")
            }
            (Some(Literal::Int(start)), Some(Literal::Int(end)))
                if start > end || start == end && !inclusive =>
            {
                self.error(Code::Pattern, span, "this range is empty, so it matches nothing");
            }
            _ => {}
        }
        PatternKind::Range { start, end, inclusive }
    }

    /// The types of the variant's fields in a value of type `ty`.
    fn variant_fields(
        &mut self,
        variant: VariantId,
        known: Option<Ty>,
        ty: Ty,
        span: Span,
    ) -> Vec<Ty> {
        let (matches, fields) = self.instantiate_variant(variant, known.or(Some(ty)), span);
        if self.require_match(matches, ty, span) { fields } else { vec![Ty::ERROR; fields.len()] }
    }

    /// Binds the variables inside a pattern that has an error, so that their uses cause no further
    /// errors.
    fn failed_pattern(
        &mut self,
        parts: impl Iterator<Item = &'a ast::Pattern>,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind {
        PatternKind::Tuple(parts.map(|part| self.subpattern(part, Ty::ERROR, bindings)).collect())
    }

    /// Checks the elements against `types`, with a `..` standing for any that are left out. Returns
    /// `None` if their number is wrong.
    fn positional(
        &mut self,
        elements: &'a [ast::Pattern],
        types: &[Ty],
        bindings: &mut Bindings<'a>,
    ) -> Option<Vec<(u32, PatternId)>> {
        let rest =
            elements.iter().position(|element| matches!(element.kind, ast::PatternKind::Rest));
        let skipped = types.len().checked_sub(elements.len() - usize::from(rest.is_some()))?;
        if rest.is_none() && skipped > 0 {
            return None;
        }
        let written = elements.iter().enumerate().filter(|(at, _)| Some(*at) != rest);
        let part = |(at, element)| {
            let position = if rest.is_some_and(|rest| at > rest) { at + skipped - 1 } else { at };
            (position as u32, self.subpattern(element, types[position], bindings))
        };
        Some(written.map(part).collect())
    }

    fn tuple_pattern(
        &mut self,
        elements: &'a [ast::Pattern],
        ty: Ty,
        bindings: &mut Bindings<'a>,
        span: Span,
    ) -> PatternKind {
        let types = match self.kind(ty) {
            TyKind::Tuple(types) => types,
            _ => {
                let types: Box<[Ty]> = elements.iter().map(|_| self.fresh()).collect();
                let matches = self.intern(TyKind::Tuple(types.clone()));
                if !self.require_match(matches, ty, span) {
                    return self.failed_pattern(elements.iter(), bindings);
                }
                types
            }
        };
        let Some(written) = self.positional(elements, &types, bindings) else {
            let message = format!(
                "this pattern has {}, but the value is {}",
                count(elements.len(), "part"),
                self.show_one(ty)
            );
            self.error(Code::Type, span, message);
            return self.failed_pattern(elements.iter(), bindings);
        };
        let mut written = written.into_iter().peekable();
        let part = |(position, &ty)| match written.next_if(|(at, _)| *at == position) {
            Some((_, part)) => part,
            None => self.add_pattern(PatternKind::Wildcard, ty, span),
        };
        PatternKind::Tuple((0..).zip(&types).map(part).collect())
    }

    fn tuple_variant_pattern(
        &mut self,
        path: &'a ast::Path,
        elements: &'a [ast::Pattern],
        ty: Ty,
        bindings: &mut Bindings<'a>,
        span: Span,
    ) -> PatternKind {
        let Some((variant, known)) = self.variant_path(path) else {
            return self.failed_pattern(elements.iter(), bindings);
        };
        let types = self.variant_fields(variant, known, ty, span);
        let is_named = self.program[variant].shape == Shape::Named;
        if !is_named && let Some(fields) = self.positional(elements, &types, bindings) {
            fields.iter().for_each(|&(position, _)| {
                self.require_visible_field(variant, position as usize, span)
            });
            return PatternKind::Variant { variant, fields };
        }
        let name = &self.program[variant].name;
        let message = match is_named {
            true => format!("`{name}` has named fields: match it with `{name} {{ .. }}`"),
            false => {
                format!("`{name}` has {}, not {}", count(types.len(), "field"), elements.len())
            }
        };
        self.error(Code::Type, span, message);
        self.failed_pattern(elements.iter(), bindings)
    }

    fn struct_pattern(
        &mut self,
        path: &'a ast::Path,
        written: &'a [ast::FieldPattern],
        rest: bool,
        ty: Ty,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind {
        let Some((variant, known)) = self.variant_path(path) else {
            return self.failed_pattern(written.iter().map(|field| &field.pattern), bindings);
        };
        let types = self.variant_fields(variant, known, ty, path.span);
        self.require_distinct(
            written.iter().filter(|field| !field.shorthand).map(|field| &field.name),
        );
        let mut fields = Vec::new();
        for field in written {
            let position = self.field_position(variant, &field.name);
            let pattern = self.subpattern(
                &field.pattern,
                position.map_or(Ty::ERROR, |at| types[at as usize]),
                bindings,
            );
            fields.extend(position.map(|position| (position, pattern)));
        }
        let is_short = !rest && fields.len() == written.len() && fields.len() < types.len();
        if !is_short || self.default_function(ty, false, path.span).is_some() {
            return PatternKind::Variant { variant, fields };
        }
        let declared = (0..).zip(&self.program[variant].fields);
        let mut missing = declared
            .filter(|(at, _)| fields.iter().all(|field| field.0 != *at))
            .filter(|(at, _)| !self.is_optional_field(variant, *at as usize))
            .map(|(_, field)| &*field.name)
            .peekable();
        if missing.peek().is_some() {
            let message = format!("this pattern does not mention {}", super::listing(missing));
            self.report(
                Diagnostic::error(Code::Pattern, path.span, message)
                    .with_help("end it with `..` to ignore the other fields"),
            );
        }
        PatternKind::Variant { variant, fields }
    }

    fn list_pattern(
        &mut self,
        elements: &'a [ast::Pattern],
        ty: Ty,
        bindings: &mut Bindings<'a>,
        span: Span,
    ) -> PatternKind {
        let element = self.fresh();
        let list = self.intern(TyKind::List(element));
        if !self.require_match(list, ty, span) {
            return self.failed_pattern(elements.iter(), bindings);
        }
        let (mut before, mut rest, mut after) = (Vec::new(), None, Vec::new());
        for part in elements {
            match rest {
                None if is_rest(part) => rest = Some(self.subpattern(part, list, bindings)),
                None => before.push(self.subpattern(part, element, bindings)),
                Some(_) => after.push(self.subpattern(part, element, bindings)),
            }
        }
        PatternKind::List { before, rest, after }
    }

    fn or_pattern(
        &mut self,
        alternatives: &'a [ast::Pattern],
        ty: Ty,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind {
        let outer = bindings.bound.len();
        let mut first: Option<Vec<&ast::Name>> = None;
        let mut checked = Vec::new();
        for alternative in alternatives {
            checked.push(self.subpattern(alternative, ty, bindings));
            let mut names = bindings.bound.split_off(outer);
            names.sort_by_key(|name| &name.text);
            let expected = first.get_or_insert_with(|| names.clone());
            let lacks = |names: &[&ast::Name], name: &ast::Name| {
                names.binary_search_by_key(&&name.text, |known| &known.text).is_err()
            };
            let odd = names
                .iter()
                .find(|name| lacks(expected, name))
                .or(expected.iter().find(|name| lacks(&names, name)));
            if let Some(name) = odd {
                self.error(
                    Code::Name,
                    name.span,
                    format!("`{}` must be bound in every alternative of this pattern", name.text),
                );
            }
        }
        bindings.bound.extend(first.unwrap_or_default());
        PatternKind::Or(checked)
    }
}
