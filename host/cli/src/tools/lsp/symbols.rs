//! The outline of a document. It needs only the syntax tree, so it is there whatever else is wrong.

use gen_lsp_types::{DocumentSymbol, SymbolKind};
use lozenge_lang::source::{Source, SourceId, Span};
use lozenge_lang::syntax::ast::*;

use super::convert;

pub fn symbols(source: &Source) -> Vec<DocumentSymbol> {
    let file = lozenge_lang::syntax::parse(&source.text, SourceId::default()).file;
    file.statements.iter().filter_map(|statement| Outline(source).statement(statement)).collect()
}

struct Outline<'a>(&'a Source);

impl Outline<'_> {
    fn statement(&self, statement: &Stmt) -> Option<DocumentSymbol> {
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
                    self.symbol(&variant.name, SymbolKind::EnumMember, variant.span, fields)
                });
                symbol(&item.name, SymbolKind::Enum, variants.collect())
            }
            StmtKind::Impl(item) => {
                let methods = item.methods.iter().filter_map(|method| {
                    self.symbol(&method.function.name, SymbolKind::Method, method.span, Vec::new())
                });
                let span = item.target.span;
                let name = Name { text: format!("impl {}", &self.0.text[span.range()]), span };
                symbol(&name, SymbolKind::Object, methods.collect())
            }
            StmtKind::Alias(item) => symbol(&item.name, SymbolKind::TypeParameter, Vec::new()),
            StmtKind::Const(item) => symbol(&item.name, SymbolKind::Constant, Vec::new()),
            StmtKind::Needs(item) => symbol(&item.name, SymbolKind::Interface, Vec::new()),
            StmtKind::Let(binding) => match &binding.pattern.kind {
                PatternKind::Binding { name, .. } => symbol(name, SymbolKind::Variable, Vec::new()),
                _ => None,
            },
            StmtKind::Expr { .. } | StmtKind::Use(_) | StmtKind::Error => None,
        }
    }

    fn fields(&self, fields: &Fields) -> Vec<DocumentSymbol> {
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
        children: Vec<DocumentSymbol>,
    ) -> Option<DocumentSymbol> {
        // The struct has a deprecated field, which this way of making it need not name.
        let symbol = serde_json::json!({
            "name": name.text,
            "kind": kind,
            "range": convert::range(self.0, whole.to(name.span)),
            "selectionRange": convert::range(self.0, name.span),
            "children": children,
        });
        serde_json::from_value(symbol).ok().filter(|_| !name.text.is_empty())
    }
}
