//! The built-in functions of Lozenge that touch nothing outside the script.
//!
//! Each is declared once, with its signature and its doc line. Those that take a callback, and
//! those that are short enough to inline, are written in Lozenge under `script/`. The rest are
//! Rust, one module to a type. Those that `extensions` lists are declared only when a script names one.
//!
//! Invariant: a built-in pays fuel for its work, in pieces small enough to meet a deadline, and
//! checks that memory is available before it allocates. If it fails, its `&mut` arguments still
//! hold valid values.

#![forbid(unsafe_code)]

#[cfg(feature = "base64")]
mod base64;
mod bytes;
mod cell;
#[cfg(feature = "csv")]
mod csv;
mod data;
mod declare;
mod extensions;
mod extras;
mod float;
#[cfg(feature = "hash")]
mod hash;
#[cfg(feature = "hex")]
mod hex;
mod int;
mod json;
mod list;
mod map;
#[cfg(any(feature = "csv", feature = "hash", feature = "time", feature = "url"))]
mod plain;
mod prelude;
mod reference;
#[cfg(feature = "regex")]
mod regex;
mod script;
mod search;
mod sort;
mod string;
mod task;
mod text_form;
#[cfg(feature = "time")]
mod time;
#[cfg(feature = "toml")]
mod toml;
#[cfg(any(feature = "toml", feature = "yaml-reader"))]
pub mod tree;
mod unicode;
#[cfg(feature = "url")]
mod url;
#[cfg(feature = "yaml-reader")]
pub mod yaml;

use lozenge_lang::library::Library;

#[cfg(feature = "time")]
pub use jiff;
#[cfg(feature = "time")]
pub use plain::{Held, Plain};
pub use reference::reference;
pub use text_form::{ReadText, read_text, restore, text_reader};

/// The core library and every built-in. Nothing is parsed until a script names it.
pub fn library() -> Library {
    let mut library = Library::core();
    prelude::declare(&mut library);
    int::declare(&mut library);
    float::declare(&mut library);
    string::declare(&mut library);
    unicode::declare(&mut library);
    bytes::declare(&mut library);
    list::declare(&mut library);
    sort::declare(&mut library);
    map::declare(&mut library);
    cell::declare(&mut library);
    json::declare(&mut library);
    #[cfg(feature = "regex")]
    regex::declare(&mut library);
    script::declare(&mut library);
    library.end_built_ins();
    library.set_extensions(&extensions::EXTENSIONS);
    library
}
