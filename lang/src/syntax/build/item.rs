//! Builds declarations: `let`, functions, types and imports.

use super::Builder;
use crate::syntax::ast::*;
use crate::syntax::tree::{Children, Node, Rule};

impl Builder<'_, '_> {
    /// The declaration that begins with `first`, which may be its `pub`.
    pub(super) fn declaration(&mut self, first: Node, rest: &mut Children) -> Stmt {
        let mut public = first.rule == Rule::public;
        let node = if public { rest.required() } else { first };
        if public && node.rule == Rule::implementation {
            public = false;
            let help = "put `pub` before each method that other modules call";
            self.refuse(self.span(first), "an `impl` cannot be `pub`", help);
        }
        let kind = self.declaration_kind(node);
        Stmt { kind, doc: self.doc(first), public, span: self.span(first).to(self.span(node)) }
    }

    pub(super) fn declaration_kind(&mut self, node: Node) -> StmtKind {
        let parts = &mut node.children();
        match node.rule {
            Rule::let_statement => StmtKind::Let(Box::new(Let {
                pattern: self.pattern(parts.required()),
                ty: self.optional_type(parts),
                value: self.expression(parts.required()),
                otherwise: parts.next().map(|block| self.block(block)),
            })),
            Rule::constant => StmtKind::Const(Box::new(Const {
                name: self.name(parts.required()),
                ty: self.optional_type(parts),
                value: self.expression(parts.required()),
            })),
            Rule::link => StmtKind::Link(self.name(parts.required())),
            Rule::needs => StmtKind::Needs(Box::new(Needs {
                name: self.name(parts.required()),
                ty: self.ty(parts.required()),
            })),
            Rule::alias => StmtKind::Alias(Box::new(Alias {
                name: self.name(parts.required()),
                generics: self.generics(parts),
                ty: self.ty(parts.required()),
            })),
            Rule::function => StmtKind::Function(Box::new(self.function(node))),
            Rule::structure => StmtKind::Struct(Box::new(Struct {
                name: self.name(parts.required()),
                generics: self.generics(parts),
                fields: self.fields(node, parts.next()),
            })),
            Rule::enumeration => StmtKind::Enum(Box::new(Enum {
                name: self.name(parts.required()),
                generics: self.generics(parts),
                variants: parts.required().children().build(|variant| self.variant(variant)),
            })),
            Rule::implementation => StmtKind::Impl(Box::new(Impl {
                generics: self.generics(parts),
                target: self.ty(parts.required()),
                methods: parts.required().children().build(|method| self.method(method)),
            })),
            Rule::import => match parts.accept(Rule::use_tree) {
                Some(tree) => StmtKind::Use(self.use_tree(tree)),
                None => StmtKind::Error,
            },
            _ => StmtKind::Error,
        }
    }

    pub(super) fn function(&mut self, node: Node) -> Function {
        let mut children = node.children();
        let is_reentrant = children.accept(Rule::reentrant).is_some();
        let signature = children.required();
        let parts = &mut signature.children();
        Function {
            is_reentrant,
            name: self.name(parts.required()),
            generics: self.generics(parts),
            params: parts.required().children().build(|param| self.typed_param(param)),
            result: self.optional_type(parts),
            body: children.next().map(|block| self.block(block)),
            signature: self.span(signature),
        }
    }

    fn typed_param(&mut self, node: Node) -> Param {
        let mut param = self.param(node);
        if param.ty.is_none() && !param.is_receiver() {
            self.mistakes.expected("`:` and the parameter's type", node.end, node.after);
            param.ty = Some(self.unknown_type(node));
        }
        param
    }

    pub(super) fn param(&mut self, node: Node) -> Param {
        let span = self.span(node);
        let parts = &mut node.children();
        if let Some(receiver) = parts.accept(Rule::receiver) {
            let mut parts = receiver.children();
            let mode = if parts.accept(Rule::mutable).is_some() { Mode::Lend } else { Mode::View };
            return Param { mode, pattern: self.variable(parts.required(), None), ty: None, span };
        }
        let moving = parts.accept(Rule::moving);
        let pattern = self.pattern(parts.required());
        let mode = self.mode(moving, parts.accept(Rule::lend));
        Param { mode, pattern, ty: self.optional_type(parts), span }
    }

    pub(super) fn mode(&mut self, moving: Option<Node>, lend: Option<Node>) -> Mode {
        match (moving, lend) {
            (None, None) => Mode::Value,
            (None, Some(_)) => Mode::Lend,
            (Some(_), None) => Mode::Move,
            (Some(moving), Some(_)) => {
                let message = "a parameter cannot be both moved and lent";
                self.refuse(self.span(moving), message, "keep either `move` or `&mut`");
                Mode::Lend
            }
        }
    }

    fn method(&mut self, node: Node) -> Method {
        let mut parts = node.children();
        Method {
            doc: self.doc(node),
            public: parts.accept(Rule::public).is_some(),
            function: self.function(parts.required()),
            span: self.span(node),
        }
    }

    fn variant(&mut self, node: Node) -> Variant {
        let mut parts = node.children();
        Variant {
            doc: self.doc(node),
            name: self.name(parts.required()),
            fields: self.fields(node, parts.next()),
            span: self.span(node),
        }
    }

    fn fields(&mut self, owner: Node, node: Option<Node>) -> Fields {
        let Some(node) = node else {
            let mut span = self.span(owner);
            span.start = span.end;
            return Fields { shape: Shape::Unit, list: Vec::new(), span };
        };
        let shape = if node.rule == Rule::tuple_fields { Shape::Tuple } else { Shape::Named };
        let list = node.children().build(|field| {
            let mut parts = field.children();
            Field {
                doc: self.doc(field),
                public: parts.accept(Rule::public).is_some(),
                name: parts.accept(Rule::name).map(|name| self.name(name)),
                ty: self.ty(parts.required()),
                span: self.span(field),
            }
        });
        Fields { shape, list, span: self.span(node) }
    }

    fn use_tree(&mut self, node: Node) -> UseTree {
        let mut path = Vec::new();
        let mut kind = UseKind::Single { alias: None };
        for part in node.children() {
            match part.rule {
                Rule::use_glob => kind = UseKind::Glob,
                Rule::use_group => {
                    let members = || part.children().build(|member| self.use_tree(member));
                    kind = UseKind::Group(crate::stack::grow(members));
                }
                Rule::use_alias => {
                    kind = UseKind::Single { alias: Some(self.name(part.children().required())) };
                }
                _ => path.push(self.name(part)),
            }
        }
        UseTree { path, kind, span: self.span(node) }
    }
}
