//! Builds the items of a file of library declarations.

use super::Builder;
use crate::syntax::ast::{HostKeyword, Impl, LibraryItem, Method, Name};
use crate::syntax::tree::{Node, Rule};

impl Builder<'_, '_> {
    /// `node` is what `library_item` matched, apart from any error.
    pub fn library_item(&mut self, node: Node) -> Option<LibraryItem> {
        let parts = &mut node.children();
        let (keyword, name) = match node.rule {
            Rule::library_function => {
                return Some(LibraryItem::Function(self.library_function(node)));
            }
            Rule::library_impl => {
                let header = parts.required();
                let head = &mut header.children();
                let (generics, target) = (self.generics(head), self.ty(head.required()));
                let block =
                    Impl { generics, target, methods: self.library_functions(parts.required()) };
                return Some(LibraryItem::Impl { header: self.span(header), block });
            }
            Rule::library_module => {
                let name = self.loose_name(parts.required());
                let functions = self.library_functions(parts.required());
                return Some(LibraryItem::Module { name, functions });
            }
            Rule::structure | Rule::enumeration => {
                // Some syntax errors are found only by building the item.
                self.declaration_kind(node);
                (None, self.name(parts.required()))
            }
            Rule::resource_type => (Some(HostKeyword::Resource), self.loose_name(parts.required())),
            Rule::sync_type => (Some(HostKeyword::SyncResource), self.loose_name(parts.required())),
            Rule::opaque_type => (Some(HostKeyword::Opaque), self.loose_name(parts.required())),
            _ => return None,
        };
        Some(LibraryItem::Type {
            doc: self.adjacent_doc(node),
            keyword,
            name,
            span: self.span(node),
        })
    }

    fn library_functions(&mut self, block: Node) -> Vec<Method> {
        block.children().build(|node| self.library_function(node))
    }

    fn library_function(&mut self, node: Node) -> Method {
        let (doc, span) = (self.adjacent_doc(node), self.span(node));
        Method { doc, public: true, function: self.function(node), span }
    }

    fn loose_name(&self, node: Node) -> Name {
        Name { text: self.text(node).trim().into(), span: self.span(node) }
    }

    /// The `///` lines directly above `node`. Unlike in a script, any other line ends them, even an
    /// empty one.
    fn adjacent_doc(&self, node: Node) -> Option<String> {
        let (text, comments) = (self.tree.text, &self.tree.comments);
        let earlier = &comments[..comments.partition_point(|comment| comment.start < node.start)];
        let mut lines = Vec::new();
        let mut next = node.start as usize;
        for comment in earlier.iter().rev() {
            let between = &text[comment.end as usize..next];
            next = comment.start as usize;
            let is_adjacent =
                between.trim_ascii_start().is_empty() && between.matches('\n').count() == 1;
            let begins_line = || {
                let before = text[..next].trim_end_matches([' ', '\t']);
                before.is_empty() || before.ends_with('\n')
            };
            match text[comment.range()].strip_prefix("///") {
                Some(line) if is_adjacent && begins_line() => {
                    lines.push(line.strip_prefix(' ').unwrap_or(line));
                }
                _ => break,
            }
        }
        lines.reverse();
        (!lines.is_empty()).then(|| lines.join("\n"))
    }
}
