//! The `json` module. Types map to JSON as serde's derives do.

mod decode;
mod encode;
mod read;

use lozenge_lang::library::{Library, TypeBody};
use lozenge_lang::store::{Heap, Type, Word};

use crate::declare::{Owned, named_type, natives};

const VALUE: &str = "enum Value { Null, Bool(Bool), Int(Int), Float(Float), String(String), \
                     Array(List<json::Value>), Object(Map<String, json::Value>) }";

/// The variants of `json::Value`, in the order of their tags.
#[derive(Clone, Copy)]
enum Kind {
    Null,
    Bool,
    Int,
    Float,
    String,
    Array,
    Object,
}

pub fn declare(library: &mut Library) {
    let doc = "JSON of a shape that is not known beforehand.";
    named_type(library, "json", "Value", doc, TypeBody::Script(VALUE.into()));
    natives! { library, "json";
        /// The value as JSON on one line. A struct is an object, a variant is its name or an object
        /// of one member, and `None`, `()` and a float that is not finite are `null`. A map is an
        /// object if its keys are strings, integers, truth values or bare variants, and otherwise
        /// an array of pairs.
        "fn encode(x: Data) -> String" => read |heap: &Heap, x: Word| encode::encode(heap, x, false)?;
        /// As `encode`, with one member on each line.
        "fn encode_pretty(x: Data) -> String" => read |heap: &Heap, x: Word|
            encode::encode(heap, x, true)?;
        /// Reads a `T`, or says what is wrong at which path, line and column. Unknown members are
        /// ignored, a missing one is `None` for an `Option`, and nesting is limited to 256 levels.
        "fn decode<T <: Data>(text: String) -> Result<T>" => edit |heap, text, ty: Type|
            decode::decode(heap, *text, &ty)?.map(Owned);
    }
}

/// Whether this is `json::Value`. Descriptions do not say where a type was declared, so its whole
/// shape is checked.
fn is_value(ty: &Type) -> bool {
    const NAMES: [&str; 7] = ["Null", "Bool", "Int", "Float", "String", "Array", "Object"];
    let Some(definition) = ty.definition() else { return false };
    let is_itself =
        |other: &Type| other.definition().is_some_and(|it| std::ptr::eq(it, definition));
    let fits = |tag: usize| match (NAMES[tag], ty.part(tag as u32, 0)) {
        ("Bool", Ok(Type::Bool)) | ("Int", Ok(Type::Int)) => true,
        ("Float", Ok(Type::Float)) | ("String", Ok(Type::String)) => true,
        ("Array", Ok(Type::List(element))) => is_itself(&element),
        ("Object", Ok(Type::Map(pair))) => matches!(pair[0], Type::String) && is_itself(&pair[1]),
        _ => false,
    };
    let shape = definition.variants.iter().map(|variant| (&*variant.name, variant.fields.len()));
    matches!(&*definition.name, "Value" | "json::Value")
        && ty.arguments().is_empty()
        && shape.eq(NAMES.map(|name| (name, usize::from(name != "Null"))))
        && (1..NAMES.len()).all(fits)
}

/// Remembers the definition that was found to be `json::Value`, since a document has many.
#[derive(Default)]
struct Recogniser(Option<Type>);

impl Recogniser {
    fn is_value(&mut self, ty: &Type) -> bool {
        let known = self.0.as_ref().and_then(Type::definition).zip(ty.definition());
        if known.is_some_and(|(known, this)| std::ptr::eq(known, this)) {
            return true;
        }
        is_value(ty) && self.0.insert(ty.clone()).definition().is_some()
    }
}

/// Whether a map with such keys is an object.
fn names_members(key: &Type) -> bool {
    match key.definition() {
        Some(it) => it.is_enum && it.variants.iter().all(|variant| variant.fields.is_empty()),
        None => matches!(key, Type::String | Type::Int | Type::Bool),
    }
}
