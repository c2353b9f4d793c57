//! Declares the built-ins that are written in Lozenge.
//!
//! Parsing the files would slow every start, so they are only cut into declarations, by their
//! layout: an `impl` opens and closes in the first column, and a function either fits on one line
//! or closes at its own indentation. One `///` line documents it; without one it is private.

use lozenge_lang::library::{Body, Library};

use crate::declare::function;

/// Each file, with the module of its free functions.
const FILES: &[(&str, &str)] = &[
    ("", include_str!("script/prelude.loz")),
    ("", include_str!("script/number.loz")),
    ("", include_str!("script/string.loz")),
    ("", include_str!("script/list.loz")),
    ("", include_str!("script/iterate.loz")),
    ("", include_str!("script/order.loz")),
    ("", include_str!("script/range.loz")),
    ("", include_str!("script/map.loz")),
    ("", include_str!("script/option.loz")),
    ("math", include_str!("script/math.loz")),
    ("mem", include_str!("script/mem.loz")),
    ("json", include_str!("script/json.loz")),
];

pub fn declare(library: &mut Library) {
    for &(module, file) in FILES {
        declare_file(library, module, file);
    }
}

fn declare_file(library: &mut Library, module: &'static str, file: &'static str) {
    let (mut scope, mut doc) = (module, "");
    let offset = |part: &str| part.as_ptr().addr() - file.as_ptr().addr();
    let mut lines = file.lines();
    while let Some(line) = lines.next() {
        let text = line.trim_start();
        if line.starts_with("impl") {
            scope = line.trim_end_matches([' ', '{']);
        } else if line == "}" {
            scope = module;
        } else if let Some(comment) = text.strip_prefix("///") {
            doc = comment;
        } else if text.starts_with("fn ") {
            let indent = &line[..line.len() - text.len()];
            let closes = |line: &&str| line.strip_prefix(indent) == Some("}");
            let last = if line.ends_with('}') { line } else { lines.find(closes).unwrap_or(line) };
            let whole = &file[offset(text)..offset(last) + last.len()];
            function(library, scope, whole, std::mem::take(&mut doc), Body::Script);
        }
    }
}
