//! A random program as a tree of text, which can be made smaller and stay well typed.
//!
//! Invariant: each name is declared once in a program, so a use is valid exactly if its
//! declaration is still there and comes before it.

use std::collections::HashSet;
use std::fmt::Write;
use std::ops::Range;

/// The variable or function `v7` is `Name(7)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(pub u32);

impl Name {
    /// A method's receiver, which is the one name that may be declared again.
    pub const SELF: Name = Name(0);
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if *self == Name::SELF { write!(f, "self") } else { write!(f, "v{}", self.0) }
    }
}

#[derive(Clone, Debug)]
pub enum Piece {
    Text(String),
    Declare(Name),
    Use(Name),
    Child(Node),
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub pieces: Vec<Piece>,
    /// What may stand in its place: nothing for a statement, a literal for an expression.
    pub simplest: Option<String>,
}

impl Node {
    pub fn text(&mut self, text: impl Into<String>) {
        self.pieces.push(Piece::Text(text.into()));
    }

    pub fn child(&mut self, child: Node) {
        self.pieces.push(Piece::Child(child));
    }

    pub fn is_statement(&self) -> bool {
        self.simplest.as_deref() == Some("")
    }

    /// `ranges` gets the place of each node that can be simplified, each before those inside it.
    fn render(&self, out: &mut String, ranges: &mut Vec<(Range<usize>, bool)>) {
        let (start, position) = (out.len(), ranges.len());
        ranges.extend(self.simplest.is_some().then_some((start..start, self.is_statement())));
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Declare(name) | Piece::Use(name) => _ = write!(out, "{name}"),
                Piece::Child(child) => child.render(out, ranges),
            }
        }
        if self.simplest.is_some() {
            ranges[position].0.end = out.len();
        }
    }

    /// Simplifies the chosen nodes, and each that uses a name that is gone. Tells whether this one
    /// is whole; if not, its parent must give way.
    fn simplify(&mut self, chosen: &[usize], next: &mut usize, declared: &mut Vec<Name>) -> bool {
        let mut is_whole = !(self.simplest.is_some() && chosen.contains(next));
        *next += usize::from(self.simplest.is_some());
        let before = declared.len();
        for piece in &mut self.pieces {
            match piece {
                Piece::Text(_) => {}
                Piece::Declare(name) => declared.push(*name),
                Piece::Use(name) => is_whole &= declared.contains(name),
                Piece::Child(child) => is_whole &= child.simplify(chosen, next, declared),
            }
        }
        if !is_whole && let Some(simplest) = self.simplest.take() {
            declared.truncate(before);
            self.pieces = vec![Piece::Text(simplest)];
            return true;
        }
        is_whole
    }
}

/// A well-typed program, which the qualifier pass may or may not accept.
#[derive(Clone, Debug)]
pub struct Program {
    root: Node,
    source: String,
    /// Where each part that can be simplified lies, and whether it is a statement.
    parts: Vec<(Range<usize>, bool)>,
}

impl Program {
    pub(super) fn new(root: Node) -> Program {
        let (mut source, mut parts) = (String::new(), Vec::new());
        root.render(&mut source, &mut parts);
        source += &helpers_for(&source);
        Program { root, source, parts }
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// How many parts could be made simpler.
    pub fn parts(&self) -> usize {
        self.parts.len()
    }

    /// The innermost statement that holds this byte of the source.
    pub fn statement_at(&self, offset: usize) -> Option<usize> {
        self.parts
            .iter()
            .rposition(|(range, is_statement)| *is_statement && range.contains(&offset))
    }

    /// The program without those parts, nor what needed them.
    pub fn without(&self, parts: &[usize]) -> Program {
        let mut root = self.root.clone();
        root.simplify(parts, &mut 0, &mut Vec::new());
        Program::new(root)
    }

    /// Takes out all that can go while the program stays `interesting`.
    pub fn shrink(mut self, mut interesting: impl FnMut(&Program) -> bool) -> Program {
        loop {
            let (size, mut part) = (self.parts(), 0);
            while part < self.parts() {
                let smaller = self.without(&[part]);
                if interesting(&smaller) { self = smaller } else { part += 1 }
            }
            if self.parts() == size {
                return self;
            }
        }
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn helpers_for(source: &str) -> String {
    let mut named: HashSet<&str> = words(source).collect();
    let mut needed = Vec::new();
    for item in include_str!("helpers.loz").lines().rev().filter(|line| !line.starts_with("//")) {
        let name =
            words(item).skip_while(|word| !["fn", "struct", "enum", "needs"].contains(word)).nth(1);
        if name.is_some_and(|name| named.contains(name)) {
            named.extend(words(item));
            needed.push(item);
        }
    }
    needed.iter().rev().flat_map(|item| [item, "\n"]).collect()
}
