//! The outline of a document. It needs only the syntax tree, so it is there whatever else is wrong.

use std::ops::Range;

use lozenge_lang::source::{SourceId, Span};
use lozenge_lang::syntax::ast::*;

/// What a [`Symbol`] declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant is the language's own word")]
pub enum SymbolKind {
    Function,
    Struct,
    Field,
    Enum,
    Variant,
    Impl,
    Method,
    Alias,
    Constant,
    Needs,
    Variable,
}

/// One declaration in an [`outline`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Symbol {
    /// For an `impl`, that word and the type.
    pub name: String,
    /// What it declares.
    pub kind: SymbolKind,
    /// The bytes of the whole declaration.
    pub range: Range<usize>,
    /// The bytes of its name.
    pub name_range: Range<usize>,
    /// Its fields, variants or methods.
    pub children: Vec<Symbol>,
}

/// The top-level declarations of a source that has no byte-order mark, in order.
pub fn outline(source: &str) -> Vec<Symbol> {
    let file = lozenge_lang::syntax::parse(source, SourceId::default()).file;
    file.statements.iter().filter_map(|statement| Outline(source).statement(statement)).collect()
}

struct Outline<'a>(&'a str);

impl Outline<'_> {
    fn statement(&self, statement: &Stmt) -> Option<Symbol> {
        let symbol =
            |name: &Name, kind, children| self.symbol(name, kind, statement.span, children);
        match &statement.kind {
            StmtKind::Function(function) => {
                symbol(&function.name, SymbolKind::Function, Vec::new())
            }
            StmtKind::Struct(item) => {
                symbol(&item.name, SymbolKind::Struct, self.fields(&item.fields))
            }
            StmtKind::Enum(item) => {
                let variants = item.variants.iter().filter_map(|variant| {
                    let fields = self.fields(&variant.fields);
                    self.symbol(&variant.name, SymbolKind::Variant, variant.span, fields)
                });
                symbol(&item.name, SymbolKind::Enum, variants.collect())
            }
            StmtKind::Impl(item) => {
                let methods = item.methods.iter().filter_map(|method| {
                    self.symbol(&method.function.name, SymbolKind::Method, method.span, Vec::new())
                });
                let span = item.target.span;
                let name = Name { text: format!("impl {}", &self.0[span.range()]), span };
                symbol(&name, SymbolKind::Impl, methods.collect())
            }
            StmtKind::Alias(item) => symbol(&item.name, SymbolKind::Alias, Vec::new()),
            StmtKind::Const(item) => symbol(&item.name, SymbolKind::Constant, Vec::new()),
            StmtKind::Needs(item) => symbol(&item.name, SymbolKind::Needs, Vec::new()),
            StmtKind::Link(name) => symbol(name, SymbolKind::Needs, Vec::new()),
            StmtKind::Let(binding) => match &binding.pattern.kind {
                PatternKind::Binding { name, .. } => symbol(name, SymbolKind::Variable, Vec::new()),
                _ => None,
            },
            StmtKind::Expr { .. } | StmtKind::Use(_) | StmtKind::Error => None,
        }
    }

    fn fields(&self, fields: &Fields) -> Vec<Symbol> {
        let symbol = |field: &Field| {
            self.symbol(field.name.as_ref()?, SymbolKind::Field, field.span, Vec::new())
        };
        fields.list.iter().filter_map(symbol).collect()
    }

    /// None while the name is still to be typed.
    fn symbol(
        &self,
        name: &Name,
        kind: SymbolKind,
        whole: Span,
        children: Vec<Symbol>,
    ) -> Option<Symbol> {
        let (range, name_range) = (whole.to(name.span).range(), name.span.range());
        let name = Some(name.text.clone()).filter(|name| !name.is_empty())?;
        Some(Symbol { name, kind, range, name_range, children })
    }
}
