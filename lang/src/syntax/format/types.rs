//! Lays out types, paths and patterns.

use super::Printer;
use super::layout::Layout;
use super::sequence::Style;
use crate::source::Span;
use crate::stack;
use crate::syntax::ast::*;

impl<'a> Printer<'a> {
    /// The layouts of `items` on one line, with `separator` between them.
    pub(super) fn joined<T>(
        &mut self,
        items: &[T],
        separator: &'a str,
        mut lay_out: impl FnMut(&mut Self, &T) -> Layout<'a>,
    ) -> Layout<'a> {
        items.iter().enumerate().fold(self.nothing(), |all, (index, item)| {
            all + self.when(index > 0, separator) + lay_out(self, item)
        })
    }

    /// `prefix` and the type, if there is one.
    pub(super) fn optional_type(&mut self, prefix: &'a str, ty: Option<&Type>) -> Layout<'a> {
        ty.map_or(self.nothing(), |ty| self.text(prefix) + self.ty(ty))
    }

    pub(super) fn ty(&mut self, ty: &Type) -> Layout<'a> {
        let comments = self.leading(ty.span.start);
        let bare = stack::grow(|| match &ty.kind {
            TypeKind::Path(path) => self.path(path, "<"),
            TypeKind::Tuple(parts) => {
                let comma = self.when(parts.len() == 1, ",");
                self.text("(") + self.joined(parts, ", ", Self::ty) + comma + ")"
            }
            TypeKind::Paren(inner) => self.text("(") + self.ty(inner) + ")",
            TypeKind::View(inner) => self.text("&") + self.ty(inner),
            TypeKind::Function(function) => self.function_type(function),
            TypeKind::Infer => self.text("_"),
        });
        let Some(qualifier) = &ty.qualifier else { return comments + bare };
        let members = self.joined(&qualifier.members, ", ", |this, member| {
            this.when(member.stored, "*") + this.name(&member.name)
        });
        let [open, close] = if qualifier.braced { ["^{", "}"] } else { ["^", ""] };
        comments + bare + open + members + close
    }

    fn function_type(&mut self, function: &FunctionType) -> Layout<'a> {
        let name = function.own_name.as_ref().map(|name| self.text(" ") + self.name(name));
        let head =
            self.text("fn") + name.unwrap_or(self.nothing()) + self.generics(&function.generics);
        let params = self.joined(&function.params, ", ", |this, param| {
            let name = param.name.as_ref().map_or(this.nothing(), |name| this.name(name) + ": ");
            let lent = this.when(param.mode == Mode::Lend, "&mut ");
            this.when(param.mode == Mode::Move, "move ") + name + lent + this.ty(&param.ty)
        });
        head + "(" + params + ")" + self.optional_type(" -> ", function.result.as_ref())
    }

    pub(super) fn generics(&mut self, generics: &[Generic]) -> Layout<'a> {
        if generics.is_empty() {
            return self.nothing();
        }
        let list = self.joined(generics, ", ", |this, generic| {
            let qualifier = generic.qualifier.as_ref().map(|name| this.text("^") + this.name(name));
            let name = this.name(&generic.name) + qualifier.unwrap_or(this.nothing());
            name + this.optional_type(" <: ", generic.bound.as_ref())
        });
        self.text("<") + list + ">"
    }

    /// A path, in which `open` stands before type arguments.
    pub(super) fn path(&mut self, path: &Path, open: &'a str) -> Layout<'a> {
        self.joined(&path.segments, "::", |this, segment| this.segment(segment, open))
    }

    pub(super) fn segment(&mut self, segment: &Segment, open: &'a str) -> Layout<'a> {
        match segment.arguments.as_slice() {
            [] => self.name(&segment.name),
            types => self.name(&segment.name) + open + self.joined(types, ", ", Self::ty) + ">",
        }
    }

    pub(super) fn pattern(&mut self, pattern: &Pattern) -> Layout<'a> {
        self.leading(pattern.span.start) + stack::grow(|| self.bare_pattern(pattern))
    }

    fn bare_pattern(&mut self, pattern: &Pattern) -> Layout<'a> {
        let end = pattern.span.end;
        match &pattern.kind {
            PatternKind::Wildcard => self.text("_"),
            PatternKind::Rest => self.text(".."),
            PatternKind::Binding { name, mutable, inner } => {
                let binding = self.when(*mutable, "mut ") + self.name(name);
                inner.as_ref().map_or(binding, |inner| binding + " @ " + self.pattern(inner))
            }
            PatternKind::Literal(_) => self.literal(pattern.span),
            PatternKind::Range { start, end, inclusive } => {
                let from = start
                    .as_ref()
                    .map(|start| self.pattern(start) + self.space_before_dot(start.span));
                let to = end.as_ref().map_or(self.nothing(), |end| self.pattern(end));
                from.unwrap_or(self.nothing()) + if *inclusive { "..=" } else { ".." } + to
            }
            PatternKind::Path(path) => self.path(path, "::<"),
            PatternKind::Variant { path, elements } => {
                self.path(path, "::<") + self.patterns(["(", ")"], Style::Plain, elements, end)
            }
            PatternKind::Struct { path, fields, rest } => {
                self.path(path, "::<") + " " + self.field_patterns(fields, *rest, pattern.span)
            }
            PatternKind::Tuple(elements) => {
                let lone_rest = matches!(elements[..], [Pattern { kind: PatternKind::Rest, .. }]);
                self.patterns(
                    ["(", ")"],
                    if lone_rest { Style::Plain } else { Style::Tuple },
                    elements,
                    end,
                )
            }
            PatternKind::List(elements) => self.patterns(["[", "]"], Style::Plain, elements, end),
            PatternKind::Or(choices) => {
                let first = self.pattern(&choices[0]);
                let all = choices.array_windows().fold(first, |all, [previous, choice]| {
                    let all = all + self.trailing(previous.span.end, choice.span.start);
                    all.line_or(" ") + self.leading(choice.span.start) + "| " + self.pattern(choice)
                });
                all.group()
            }
            PatternKind::Paren(inner) => self.text("(") + self.pattern(inner) + ")",
            PatternKind::View(inner) => self.text("&") + self.pattern(inner),
        }
    }

    /// A space, if what was written at `span` ends in a dot, as `1.` does.
    pub(super) fn space_before_dot(&self, span: Span) -> Layout<'a> {
        self.when(self.source[span.range()].ends_with('.'), " ")
    }

    fn patterns(
        &mut self,
        brackets: [&'a str; 2],
        style: Style,
        list: &[Pattern],
        end: u32,
    ) -> Layout<'a> {
        let members = self.members(list, end, |pattern| pattern.span, Self::pattern);
        self.commas(brackets, style, members)
    }

    fn field_patterns(&mut self, fields: &[FieldPattern], rest: bool, whole: Span) -> Layout<'a> {
        let items = fields.iter().map(Some).chain(rest.then_some(None));
        let at_end = Span { start: whole.end - 1, ..whole };
        let span = |field: &Option<&FieldPattern>| field.map_or(at_end, |field| field.span);
        let members = self.members(items, whole.end, span, |this, field| match field {
            Some(field) if field.shorthand => this.pattern(&field.pattern),
            Some(field) => this.name(&field.name) + ": " + this.pattern(&field.pattern),
            None => this.text(".."),
        });
        self.commas(["{", "}"], if rest { Style::OpenEnded } else { Style::Padded }, members)
    }
}
