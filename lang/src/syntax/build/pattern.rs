//! Builds patterns, and checks that `..` stands only where it has a meaning.

use super::Builder;
use crate::stack;
use crate::syntax::ast::*;
use crate::syntax::tree::{Children, Node, Rule};

impl Builder<'_, '_> {
    /// A pattern that is not an element of a tuple or a list.
    pub(super) fn pattern(&mut self, node: Node) -> Pattern {
        let pattern = self.element(node);
        if is_rest(&pattern) {
            let message = "`..` can stand only inside a tuple or a list pattern";
            self.refuse(pattern.span, message, "write `_` to match anything");
            return Pattern { kind: PatternKind::Wildcard, ..pattern };
        }
        pattern
    }

    fn element(&mut self, node: Node) -> Pattern {
        let mut parts = node.children();
        if node.rule == Rule::pattern && parts.clone().nth(1).is_none() {
            return self.element(parts.required());
        }
        let kind = stack::grow(|| match node.rule {
            Rule::pattern => PatternKind::Or(parts.build(|choice| self.pattern(choice))),
            Rule::simple_pattern => self.simple_pattern(node),
            Rule::view_pattern => PatternKind::View(Box::new(self.pattern(parts.required()))),
            Rule::list_pattern => PatternKind::List(self.elements(node)),
            Rule::tuple_pattern => {
                let mut elements = self.elements(node);
                match elements.pop_if(|only| self.is_parenthesised(node) && !is_rest(only)) {
                    Some(only) => PatternKind::Paren(Box::new(only)),
                    None => PatternKind::Tuple(elements),
                }
            }
            _ => PatternKind::Wildcard,
        });
        Pattern { kind, span: self.span(node) }
    }

    fn elements(&mut self, list: Node) -> Vec<Pattern> {
        let mut seen_rest = false;
        list.children().build(|node| {
            let mut element = self.element(node);
            if is_rest(&element) {
                let named = !matches!(element.kind, PatternKind::Rest);
                if named && list.rule != Rule::list_pattern {
                    let message = "only the rest of a list can be given a name";
                    self.refuse(element.span, message, "write plain `..`");
                    element.kind = PatternKind::Wildcard;
                } else if std::mem::replace(&mut seen_rest, true) {
                    let message = "`..` can stand only once in a pattern";
                    self.refuse(element.span, message, "write `_` to skip one element");
                    element.kind = PatternKind::Wildcard;
                }
            }
            element
        })
    }

    /// The pattern `name` or `mut name`.
    pub(super) fn variable(&self, name: Node, mutable: Option<Node>) -> Pattern {
        let span = self.span(mutable.unwrap_or(name)).to(self.span(name));
        let (name, mutable) = (self.name(name), mutable.is_some());
        Pattern { kind: PatternKind::Binding { name, mutable, inner: None }, span }
    }

    fn simple_pattern(&mut self, node: Node) -> PatternKind {
        let parts = &mut node.children();
        let mutable = parts.accept(Rule::mutable).is_some();
        let first = self.bound(parts);
        let suffix = parts.next();
        let rule = suffix.map(|suffix| suffix.rule);
        let lone = match &first {
            Some(Pattern { kind: PatternKind::Path(path), .. }) => path.as_name(),
            _ => None,
        };
        match (lone, rule) {
            (Some(name), None) if name.text == "_" && !mutable => return PatternKind::Wildcard,
            (Some(name), None | Some(Rule::subpattern)) if name.text != "_" => {
                let inner = suffix.map(|inner| Box::new(self.element(inner.children().required())));
                return PatternKind::Binding { name: name.clone(), mutable, inner };
            }
            _ if mutable => {
                let help = "put `mut` before each variable, as in `(mut a, mut b)`";
                self.refuse(self.span(node), "`mut` belongs before a variable's name", help);
            }
            _ => {}
        }
        let Some(suffix) = suffix else {
            return first.map_or(PatternKind::Wildcard, |first| first.kind);
        };
        match (first, suffix.rule) {
            (start, Rule::range) => self.range_pattern(start, suffix, parts),
            (Some(Pattern { kind: PatternKind::Path(path), .. }), Rule::tuple_pattern) => {
                PatternKind::Variant { path, elements: self.elements(suffix) }
            }
            (Some(Pattern { kind: PatternKind::Path(path), .. }), Rule::field_patterns) => {
                self.struct_pattern(path, suffix)
            }
            (first, _) => {
                let end = first.map_or(suffix.start, |first| first.span.end);
                self.mistakes.expected("the end of the pattern", end, suffix.start);
                PatternKind::Wildcard
            }
        }
    }

    /// The literal or the path that comes next, if one does.
    fn bound(&mut self, parts: &mut Children) -> Option<Pattern> {
        if parts.peek()?.rule == Rule::range {
            return None;
        }
        let minus = parts.accept(Rule::minus);
        let node = parts.required();
        if matches!(node.rule, Rule::name | Rule::missing_name) {
            let path = self.path(node, parts);
            return Some(Pattern { span: path.span, kind: PatternKind::Path(path) });
        }
        let kind = self.literal(node, minus.is_some()).map(PatternKind::Literal);
        let span = self.span(minus.unwrap_or(node)).to(self.span(node));
        Some(Pattern { kind: kind.unwrap_or(PatternKind::Wildcard), span })
    }

    fn range_pattern(
        &mut self,
        start: Option<Pattern>,
        dots: Node,
        rest: &mut Children,
    ) -> PatternKind {
        let end = self.bound(rest);
        let inclusive = self.text(dots) == "..=";
        if inclusive && end.is_none() {
            self.mistakes.expected("the end of the range", dots.end, dots.after);
            return PatternKind::Wildcard;
        }
        if start.iter().chain(&end).any(|bound| matches!(bound.kind, PatternKind::Wildcard)) {
            return PatternKind::Wildcard;
        }
        match (start, end) {
            (None, None) => PatternKind::Rest,
            (start, end) => {
                PatternKind::Range { start: start.map(Box::new), end: end.map(Box::new), inclusive }
            }
        }
    }

    fn struct_pattern(&mut self, path: Path, braces: Node) -> PatternKind {
        let mut children = braces.children();
        let mut fields = Vec::new();
        while let Some(field) = children.accept(Rule::field_pattern) {
            let mut parts = field.children();
            let (mutable, name) = (parts.accept(Rule::mutable), parts.required());
            let written = parts.next().map(|pattern| self.pattern(pattern));
            if let (Some(mutable), Some(_)) = (mutable, &written) {
                let message = "`mut` belongs before a variable's name";
                self.refuse(self.span(mutable), message, "write `field: mut name`");
            }
            fields.push(FieldPattern {
                name: self.name(name),
                shorthand: written.is_none(),
                pattern: written.unwrap_or_else(|| self.variable(name, mutable)),
                span: self.span(field),
            });
        }
        PatternKind::Struct { path, fields, rest: children.next().is_some() }
    }
}

/// Whether the pattern is `..` or `name @ ..`.
fn is_rest(mut pattern: &Pattern) -> bool {
    while let PatternKind::Binding { inner: Some(inner), .. } = &pattern.kind {
        pattern = inner;
    }
    matches!(pattern.kind, PatternKind::Rest)
}
