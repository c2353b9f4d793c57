//! The `json` module. [`lozenge_lang::store::Mapping`] says how each type appears as JSON.

pub mod index;
mod read;
mod write;

use lozenge_lang::library::Library;
use lozenge_lang::store::{Heap, Type, Word};

use crate::declare::{Owned, natives};

pub fn declare(library: &mut Library) {
    library.add_json_type("JSON of a shape that is not known beforehand.");
    natives! { library, Module("json");
        /// The value as JSON on one line. A struct is an object, a variant is its name or an object
        /// of one member, and `None`, `()` and a float that is not finite are `null`. A map is an
        /// object if its keys are strings, integers, truth values, times or bare variants, and otherwise
        /// an array of pairs.
        fn encode(x: Data) -> String => read |heap: &Heap, x: Word| write::encode(heap, x, false)?;
        /// As `encode`, with one member on each line.
        fn encode_pretty(x: Data) -> String => read |heap: &Heap, x: Word|
            write::encode(heap, x, true)?;
        /// Reads a `T`, or says what is wrong at which path, line and column. Unknown members are
        /// ignored, a missing one is `None` for an `Option`, and nesting is limited to 256 levels.
        /// A field `content_type` reads a member `content-type`, an `Int` reads `12.0`, and a `String`
        /// reads the digits of a whole number that is too large for an `Int`.
        fn decode<T <: Data>(text: String) -> Result<T> => edit |heap, text, ty: Type|
            read::decode(heap, *text, &ty)?.map(Owned);
    }
}
