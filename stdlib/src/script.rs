//! Declares the built-ins that are written in Lozenge. A function without a doc comment is private.
//!
//! Parsing their files would make every start many times slower. So `script/index.rs` records what
//! the parser found in each file, and a test writes that index again when it is run with
//! `UPDATE_DOCS=1`. A build script could do the same, but it would compile the whole of
//! `lozenge-lang` a second time in every user's build.
//!
//! Invariant: the index is only a cache. It is used for a file whose checksum it has, and a file
//! that has been edited since is parsed instead.

#[rustfmt::skip]
mod index;
#[cfg(test)]
mod indexer;

use std::ops::Range;
use std::sync::Arc;

use lozenge_lang::library::{
    self, Bodies, Body, FunctionDecl, FunctionKind, Library, Owner, Receiver,
};
use lozenge_lang::source::{Source, SourceId};

use crate::declare::add_function;

struct File {
    name: &'static str,
    /// The module of the functions that are in no `impl`.
    module: &'static str,
    text: &'static str,
    checksum: u64,
}

macro_rules! script {
    ($name:literal, $module:literal) => {{
        const TEXT: &str = include_str!(concat!("script/", $name));
        File { name: $name, module: $module, text: TEXT, checksum: const { checksum(TEXT) } }
    }};
}

const FILES: &[File] = &[
    script!("prelude.loz", ""),
    script!("number.loz", ""),
    script!("string.loz", ""),
    script!("list.loz", ""),
    script!("iterate.loz", ""),
    script!("order.loz", ""),
    script!("range.loz", ""),
    script!("map.loz", ""),
    script!("lazy.loz", ""),
    script!("in_place.loz", ""),
    script!("option.loz", ""),
    script!("math.loz", "math"),
    script!("mem.loz", "mem"),
    script!("json.loz", "json"),
];

/// The FNV-1a hash. It is worked out while compiling.
const fn checksum(text: &str) -> u64 {
    let (mut hash, mut rest) = (0xcbf2_9ce4_8422_2325_u64, text.as_bytes());
    while let [byte, tail @ ..] = rest {
        (hash, rest) = ((hash ^ *byte as u64).wrapping_mul(0x0100_0000_01b3), tail);
    }
    hash
}

/// What the parser found in the file that has this checksum.
struct FileIndex(u64, &'static [Block]);

/// Consecutive functions, with the `impl` that they are in, if any.
struct Block(Option<Owner>, &'static [Row]);

/// One function: its name, its receiver, the range of its doc, the range of its whole text, and the
/// length of its signature.
struct Row(&'static str, Option<Receiver>, Range<usize>, Range<usize>, usize);

pub fn declare(library: &mut Library) {
    for file in FILES {
        let add = |function| add_function(library, file.module, function);
        match file.indexed() {
            Some(functions) => functions.for_each(add),
            None => file.parsed().into_iter().for_each(add),
        }
    }
}

impl File {
    fn indexed(&self) -> Option<impl Iterator<Item = FunctionDecl>> {
        let FileIndex(_, blocks) = index::FILES.iter().find(|it| it.0 == self.checksum)?;
        let file = self.text;
        Some(blocks.iter().flat_map(move |Block(owner, rows)| {
            rows.iter().map(move |Row(name, receiver, doc, text, signature)| {
                let (kind, text) =
                    (FunctionKind::new(owner.clone(), *receiver), &file[text.clone()]);
                FunctionDecl::new(kind, *name, &text[..*signature], Body::Script)
                    .with_text(text)
                    .with_doc(&file[doc.clone()])
            })
        }))
    }

    fn parsed(&self) -> Vec<FunctionDecl> {
        let source = Arc::new(Source::builtin(self.name, self.text));
        match library::read(&source, SourceId::default(), Bodies::Allowed) {
            Ok(declarations) => declarations.functions,
            Err(errors) => {
                let line = source.position(errors[0].span().unwrap_or_default().start).line;
                panic!("{}:{line}: {}", self.name, errors[0].message)
            }
        }
    }
}
