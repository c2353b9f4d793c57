//! Builds the items of a file of library declarations.

use super::Builder;
use crate::syntax::ast::{HostKeyword, LibraryItem, LibraryMember, Method, Name};
use crate::syntax::tree::{Node, Rule};

impl Builder<'_, '_> {
    /// `node` is what `library_item` matched, apart from any error.
    pub fn library_item(&mut self, node: Node) -> Option<LibraryItem> {
        let parts = &mut node.children();
        let (keyword, name) = match node.rule {
            Rule::library_function
            | Rule::library_operator
            | Rule::library_selector
            | Rule::library_constant => {
                return Some(LibraryItem::Member(self.library_member(node)));
            }
            Rule::entry_point => {
                let is_optional = self.text(node).starts_with("optional");
                let function = self.library_function(parts.required());
                return Some(LibraryItem::EntryPoint { function, is_optional });
            }
            Rule::open_enum => {
                let mut item = self.library_item(parts.required())?;
                if let LibraryItem::Type { doc, non_exhaustive, .. } = &mut item {
                    (*doc, *non_exhaustive) = (self.adjacent_doc(node), true);
                }
                return Some(item);
            }
            Rule::library_impl => {
                let header = parts.required();
                let head = &mut header.children();
                let (generics, target) = (self.generics(head), self.ty(head.required()));
                let members = self.library_members(parts.required());
                return Some(LibraryItem::Impl {
                    header: self.span(header),
                    generics,
                    target,
                    members,
                });
            }
            Rule::library_module => {
                let name = self.loose_name(parts.required());
                let members = self.library_members(parts.required());
                return Some(LibraryItem::Module { name, members });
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
            non_exhaustive: false,
            name,
            span: self.span(node),
        })
    }

    fn library_members(&mut self, block: Node) -> Vec<LibraryMember> {
        block.children().build(|node| self.library_member(node))
    }

    fn library_member(&mut self, node: Node) -> LibraryMember {
        let parts = &mut node.children();
        match node.rule {
            Rule::library_operator => {
                let (doc, symbol) = (self.adjacent_doc(node), self.span(parts.required()));
                let function = self.library_function(parts.required());
                LibraryMember::Operator(symbol, Method { doc, ..function })
            }
            Rule::library_selector => {
                let (doc, word) = (self.adjacent_doc(node), self.span(parts.required()));
                let function = self.library_function(parts.required());
                LibraryMember::Selector(word, Method { doc, ..function })
            }
            Rule::library_constant => LibraryMember::Constant {
                doc: self.adjacent_doc(node),
                name: self.name(parts.required()),
                ty: self.ty(parts.required()),
                value: parts.next().map(|value| Box::new(self.expression(value))),
                span: self.span(node),
            },
            _ => LibraryMember::Function(self.library_function(node)),
        }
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
