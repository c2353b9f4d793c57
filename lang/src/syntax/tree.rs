//! Runs the grammar over one top-level statement, and keeps the match in a compact form.
//!
//! pest needs 80 bytes for each rule that matches, so its record is dropped before the syntax tree
//! is built.
//!
//! Invariant: comments and errors are kept in lists of their own, and a node's span leaves out the
//! spaces and comments after it.

use pest::error::InputLocation;
use pest::{Parser, Token};

use super::MAX_NESTING;
use crate::source::{SourceId, Span};

#[derive(pest_derive::Parser)]
#[grammar = "syntax/grammar.pest"]
struct Grammar;

/// More stack than the generated parser uses for one level of nesting.
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 64 << 10 } else { 4 << 10 };
/// pest fails when less than 64 KiB is free.
const STACK_RESERVE: usize = 256 << 10;

/// One match of a rule. The matches inside it follow it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Match {
    pub rule: Rule,
    pub start: u32,
    pub end: u32,
    /// Where the next token begins, if the rule takes the gap after it.
    pub after: u32,
    /// The number of matches in this subtree.
    size: u32,
}

/// A match of a rule that stands for an error.
#[derive(Clone, Copy, Debug)]
pub(super) struct ErrorMatch {
    pub matched: Match,
    /// The index of the match that holds it.
    pub parent: usize,
}

pub(super) struct Tree<'a> {
    pub text: &'a str,
    pub source: SourceId,
    /// The comments of all statements so far.
    pub comments: Vec<Span>,
    pub matches: Vec<Match>,
    pub errors: Vec<ErrorMatch>,
    /// Where the statement is nested past the limit. Its matches are then incomplete.
    pub too_deep: Option<usize>,
    /// Where the next statement begins.
    offset: usize,
    /// The end of the latest comment, and the end of the token before it.
    latest_comment: (usize, usize),
    /// The latest argument and result of `token_end`. Nested rules often end at the same offset.
    latest_trim: (usize, usize),
}

/// More errors than this in one statement are not recorded, since few are ever reported.
const MAX_ERROR_MATCHES: usize = 1000;

impl<'a> Tree<'a> {
    pub fn new(text: &'a str, source: SourceId) -> Tree<'a> {
        let mut tree = Tree {
            text,
            source,
            comments: Vec::new(),
            matches: Vec::new(),
            errors: Vec::new(),
            too_deep: None,
            offset: 0,
            latest_comment: (0, 0),
            latest_trim: (0, 0),
        };
        if text.starts_with("#!") && !text.starts_with("#![") {
            tree.offset = text.find('\n').unwrap_or(text.len());
            tree.add_comment(0, tree.offset);
        }
        tree
    }

    /// Replaces the matches with those of the next match of `rule`, which must match any text.
    /// Returns false at the end of the text.
    pub fn read(&mut self, rule: Rule) -> bool {
        let rest = &self.text[self.offset..];
        if rest.is_empty() {
            return false;
        }
        self.matches.clear();
        self.errors.clear();
        let stack = STACK_RESERVE + rest.len().min(MAX_NESTING) * STACK_PER_LEVEL;
        match stacker::maybe_grow(stack, stack, || Grammar::parse(rule, rest)) {
            Ok(pairs) => self.copy(pairs.tokens()),
            // The grammar matches any text, so pest fails only when its stack is about to end.
            Err(error) => {
                let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
                self.too_deep = Some(self.offset + at);
            }
        }
        self.offset = match self.too_deep {
            None => self.matches[0].after as usize,
            Some(_) => self.text.len(),
        };
        true
    }

    fn copy<'i>(&mut self, tokens: impl Iterator<Item = Token<'i, Rule>>) {
        let mut open = Vec::with_capacity(16);
        let mut levels = 0;
        for token in tokens {
            match token {
                Token::Start { rule, pos } => {
                    let start = (self.offset + pos.pos()) as u32;
                    levels += usize::from(nests(rule));
                    if levels > MAX_NESTING {
                        return self.too_deep = Some(start as usize);
                    }
                    open.push(self.matches.len());
                    self.matches.push(Match { rule, start, end: start, after: start, size: 1 });
                }
                Token::End { rule, pos } => {
                    levels -= usize::from(nests(rule));
                    let index = open.pop().expect("pest's tokens are balanced");
                    let parent = open.last().copied().unwrap_or(0);
                    self.close(index, parent, self.offset + pos.pos());
                }
            }
        }
    }

    fn close(&mut self, index: usize, parent: usize, after: usize) {
        let Match { rule, start, .. } = self.matches[index];
        if rule == Rule::comment {
            self.add_comment(start as usize - "/".len(), after);
            return self.matches.truncate(index);
        }
        let end = if is_verbatim(rule) { after } else { self.token_end(after) };
        let size = (self.matches.len() - index) as u32;
        let matched =
            Match { rule, start, end: (end as u32).max(start), after: after as u32, size };
        self.matches[index] = matched;
        let role = match rule {
            Rule::no_operand if !self.allows_no_operand(self.matches[index - 1]) => Role::StandIn,
            _ => role(rule),
        };
        if role == Role::Aside && size > 1 {
            // Its matches are about to go, and the errors among them would point at nothing.
            while self.errors.pop_if(|found| found.parent >= index).is_some() {}
        }
        if role != Role::Syntax && self.errors.len() < MAX_ERROR_MATCHES {
            self.errors.push(ErrorMatch { matched, parent });
        }
        if role == Role::Aside {
            self.matches.truncate(index);
        }
    }

    /// Whether an operand may be left out after `previous`.
    fn allows_no_operand(&self, previous: Match) -> bool {
        match previous.rule {
            Rule::range => previous.end - previous.start == "..".len() as u32,
            rule => matches!(rule, Rule::returning | Rule::breaking | Rule::label),
        }
    }

    fn add_comment(&mut self, start: usize, end: usize) {
        let end = self.text[..end].trim_ascii_end().len();
        self.latest_comment = (end, self.token_end(start));
        self.comments.push(Span::new(self.source, start, end));
    }

    /// The end of the last token before `offset`.
    fn token_end(&mut self, offset: usize) -> usize {
        if self.latest_trim.0 != offset {
            let end = self.text[..offset].trim_ascii_end().len();
            let (comment_end, before_comment) = self.latest_comment;
            self.latest_trim = (offset, if end == comment_end { before_comment } else { end });
        }
        self.latest_trim.1
    }

    /// Like `token_end`, for any offset in a statement that has been read.
    pub fn end_before(&self, offset: u32) -> u32 {
        let mut earlier = self.comments.partition_point(|comment| comment.start < offset);
        let mut end = self.text[..offset as usize].trim_ascii_end().len() as u32;
        while let Some(comment) = self.comments[..earlier].last().filter(|last| last.end == end) {
            end = self.text[..comment.start as usize].trim_ascii_end().len() as u32;
            earlier -= 1;
        }
        end
    }

    pub fn root(&self) -> Node<'_> {
        self.node(0)
    }

    pub fn node(&self, index: usize) -> Node<'_> {
        Node(&self.matches[index..][..self.matches[index].size as usize])
    }
}

/// Whether the rule counts as a level of nesting. Every cycle of the grammar that makes nodes has
/// one.
fn nests(rule: Rule) -> bool {
    use Rule::*;
    matches!(
        rule,
        block
            | head
            | arms
            | tuple
            | list
            | map
            | arguments
            | index
            | field_values
            | hole
            | methods
            | use_group
            | generics
            | type_arguments
            | tuple_type
            | view_type
            | function_type
            | tuple_pattern
            | list_pattern
            | field_patterns
            | view_pattern
            | subpattern
            | rust_macro
            | rust_discriminant
    )
}

/// Whether spaces at the end of a match belong to it.
fn is_verbatim(rule: Rule) -> bool {
    use Rule::*;
    matches!(rule, name | string_text | format_text | fill | style | format_spec)
}

#[derive(PartialEq)]
enum Role {
    Syntax,
    /// An error that stands where the builder expects something.
    StandIn,
    /// An error that the builder never sees.
    Aside,
}

/// Every rule is listed, so that a new one does not compile until it has been given a role.
fn role(rule: Rule) -> Role {
    use Rule::*;
    match rule {
        missing_block | missing_item | missing_name | missing_parameters | missing_pattern
        | missing_type | missing_value | rust_type | rust_bytes | rust_character | rust_item => {
            Role::StandIn
        }
        missing_angle | missing_arrow | missing_bar | missing_brace | missing_bracket
        | missing_colon | missing_comma | missing_comment_end | missing_equals
        | missing_hole_end | missing_in | missing_paren | missing_quote | missing_semicolon
        | junk | stray_brace | lone_brace | rust_attribute | rust_visibility | rust_trait_impl
        | rust_where | rust_bound | rust_discriminant | rust_lifetime | rust_mutable_type
        | rust_closure_prefix | rust_closure_trait | rust_ref | rust_bare_struct => Role::Aside,
        top | gap | comment | rest_of_line | comment_rest | letter | wordlike | boundary
        | keyword | name | identifier | required_name | label | mutable | moving | public
        | comma | semicolon | colon | equals | terminator | closer | separator | open_paren
        | open_bracket | open_brace | open_angle | close_paren | close_bracket | close_brace
        | close_angle | block | required_block | statement | contextual | item | let_statement
        | constant | link | needs | alias | function | signature | result | parameters
        | parameter | receiver | lent_type | lend | generics | generic | structure
        | enumeration | variants | variant | named_fields | named_field | tuple_fields
        | tuple_field | implementation | methods | method | import | use_tree | use_group
        | use_glob | use_alias | library_item | library_function | reentrant
        | library_functions | library_impl | impl_header | library_operator | library_constant
        | library_selector | selector_word | library_member | open_enum | library_module
        | resource_type | sync_type | opaque_type | entry_point | loose_name | signature_prefix
        | required_type | type_expression | view_type | tuple_type | type_path | type_arguments
        | function_type | parameter_types | parameter_type | qualifier | members | member
        | stored | diamond | path | quoting | turbofish | segment | required_pattern | pattern
        | single_pattern | simple_pattern | bound | minus | subpattern | view_pattern
        | tuple_pattern | list_pattern | field_patterns | field_pattern | required_expression
        | expression | term | operations | operand | ending | no_operand | required_head | head
        | head_term | head_operand | guard | guard_term | binding | leading_block | prefix
        | unary | closure | range | returning | breaking | cast | operator | postfixes
        | arguments | expressions | access | position | index | question | atom | tuple | list
        | repetition | map | field_values | field_value | struct_base | continuing | block_like
        | loop_expression | labelled | conditional | branch | while_loop | endless_loop
        | for_loop | matching | arms | arm | literal | boolean | digits | number | string
        | string_text | raw_string | format_string | format_text | hole | format_spec | fill
        | align | sign | alternate | zero | width | precision | style | required_colon
        | required_equals | junk_member | unread | skipped | group | attribute | macro_call
        | rust_macro | macro_argument => Role::Syntax,
    }
}

/// A match with all that it holds.
#[derive(Clone, Copy)]
pub(super) struct Node<'t>(&'t [Match]);

impl std::ops::Deref for Node<'_> {
    type Target = Match;

    fn deref(&self) -> &Match {
        &self.0[0]
    }
}

impl<'t> Node<'t> {
    pub fn children(self) -> Children<'t> {
        Children(&self.0[1..])
    }
}

/// The children of a node that have not been read yet.
#[derive(Clone)]
pub(super) struct Children<'t>(&'t [Match]);

impl<'t> Iterator for Children<'t> {
    type Item = Node<'t>;

    fn next(&mut self) -> Option<Node<'t>> {
        let (node, rest) = self.0.split_at(self.0.first()?.size as usize);
        self.0 = rest;
        Some(Node(node))
    }
}

impl<'t> Children<'t> {
    pub fn peek(&self) -> Option<Node<'t>> {
        self.clone().next()
    }

    /// The next child, if it matched `rule`.
    pub fn accept(&mut self, rule: Rule) -> Option<Node<'t>> {
        if self.0.first()?.rule == rule { self.next() } else { None }
    }

    /// The next child, where the grammar always gives one.
    pub fn required(&mut self) -> Node<'t> {
        self.next().expect("the grammar matches a stand-in for whatever is missing")
    }

    /// Builds something from each child, in a list with no spare room.
    pub fn build<T>(self, each: impl FnMut(Node<'t>) -> T) -> Vec<T> {
        let mut list = Vec::with_capacity(self.clone().count());
        list.extend(self.map(each));
        list
    }
}
