//! Builds types, qualifiers and generic parameters.

use super::Builder;
use crate::source::Span;
use crate::stack;
use crate::syntax::ast::*;
use crate::syntax::tree::{Children, Node, Rule};

impl Builder<'_, '_> {
    pub(super) fn optional_type(&mut self, parts: &mut Children) -> Option<Type> {
        let node = parts.accept(Rule::type_expression).or_else(|| parts.accept(Rule::missing_type));
        node.map(|node| self.ty(node))
    }

    pub(super) fn types(&mut self, list: Node) -> Vec<Type> {
        list.children().build(|node| self.ty(node))
    }

    /// Stands for a type that is missing or refused: a path with an empty name.
    pub(super) fn unknown_type(&self, node: Node) -> Type {
        let span = self.span(node);
        let name = Name { text: String::new(), span };
        let segments = vec![Segment { name, arguments: Vec::new() }];
        Type { kind: TypeKind::Path(Path { segments, span }), qualifier: None, span }
    }

    /// A `type_expression` or a `cast`.
    pub(super) fn ty(&mut self, node: Node) -> Type {
        let parts = &mut node.children();
        let Some(first) = parts.next() else { return self.unknown_type(node) };
        let kind = stack::grow(|| match first.rule {
            Rule::view_type => TypeKind::View(Box::new(self.ty(first.children().required()))),
            Rule::function_type => TypeKind::Function(Box::new(self.function_type(first))),
            Rule::tuple_type if self.is_parenthesised(first) => {
                TypeKind::Paren(Box::new(self.ty(first.children().required())))
            }
            Rule::tuple_type => TypeKind::Tuple(self.types(first)),
            Rule::name if self.text(first) == "_" => TypeKind::Infer,
            Rule::name => TypeKind::Path(self.path(first, parts)),
            _ => self.unknown_type(first).kind,
        });
        let qualifier = parts.accept(Rule::qualifier).map(|node| self.qualifier(node));
        if let Some(extra) = parts.next() {
            self.mistakes.expected("the end of the type", first.end, extra.start);
        }
        Type {
            kind,
            qualifier,
            span: Span { start: first.start, end: node.end.max(first.start), ..self.span(node) },
        }
    }

    fn function_type(&mut self, node: Node) -> FunctionType {
        let parts = &mut node.children();
        FunctionType {
            own_name: parts.accept(Rule::name).map(|name| self.name(name)),
            generics: self.generics(parts),
            params: parts.required().children().build(|param| self.param_type(param)),
            result: self.optional_type(parts),
        }
    }

    fn param_type(&mut self, node: Node) -> ParamType {
        let mut parts = node.children();
        let moving = parts.accept(Rule::moving);
        ParamType {
            name: parts.accept(Rule::name).map(|name| self.name(name)),
            mode: self.mode(moving, parts.accept(Rule::lend)),
            ty: self.ty(parts.required()),
            span: self.span(node),
        }
    }

    fn qualifier(&mut self, node: Node) -> Qualifier {
        let braces = node.children().accept(Rule::members);
        let members = braces.unwrap_or(node).children().build(|member| {
            let mut parts = member.children();
            let stored = parts.accept(Rule::stored).is_some();
            Member { stored, name: self.name(parts.next().unwrap_or(member)) }
        });
        Qualifier { members, braced: braces.is_some(), span: self.span(node) }
    }

    pub(super) fn generics(&mut self, parts: &mut Children) -> Vec<Generic> {
        let Some(list) = parts.accept(Rule::generics) else { return Vec::new() };
        list.children().build(|node| {
            let parts = &mut node.children();
            let name = self.name(parts.required());
            let qualifier = parts.accept(Rule::name).or_else(|| parts.accept(Rule::missing_name));
            let qualifier = qualifier.map(|name| self.name(name));
            Generic { name, qualifier, bound: self.optional_type(parts), span: self.span(node) }
        })
    }
}
