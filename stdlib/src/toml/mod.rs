//! The `toml` module, on the toml crate's parser and writer.

mod read;
mod tables;
mod write;

use lozenge_lang::library::Library;
use lozenge_lang::store::{Heap, Type, Word};

use crate::declare::{Owned, natives};
use crate::tree::source::{self, Scalars};

/// Levels of tables and arrays, which bounds every recursion over a document.
const MAX_DEPTH: usize = 64;

fn too_deep() -> String {
    format!("the nesting is more than {MAX_DEPTH} levels deep")
}

pub fn declare(library: &mut Library) {
    crate::extensions::declare_script(
        library,
        "toml",
        "/// Reads TOML of any shape. A date or a time becomes its text.\n\
         fn parse(text: String) -> Result<json::Value> { toml::decode(text) }",
    );
    natives! { library, Module("toml");
        /// Reads TOML 1.1 as `json::decode` would read the same data. A date or a time can be a type of
        /// `time`, or a `String`.
        fn decode<T <: Data>(text: String) -> Result<T> => edit |heap, text, ty: Type|
            source::decode(heap, *text, &ty, Scalars::Typed, read::read)?.map(Owned);
        /// A struct or a map as `json::encode` would shape it. TOML has no null, so a member that is
        /// `None` is left out, and such an element is an `Err`.
        fn encode(x: Data) -> Result<String> => read |heap: &Heap, x: Word| write::encode(heap, x)?;
    }
}
