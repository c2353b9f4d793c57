//! Owns every value that a script can reach, and counts the work and the memory that it uses.
//!
//! A [`Word`] is 64 bits and a flag: a scalar, or the [`Key`] of a reference-counted entry in
//! the [`Heap`]. Values carry no type. What needs one (comparing, printing) is given a [`Type`].
//!
//! | Script type | Representation |
//! |---|---|
//! | `()`, `Bool`, `Int`, `Float` | a scalar: 0, 0 or 1, two's complement, IEEE 754 |
//! | a variant or struct without fields | a scalar: its tag. `None` is 0 |
//! | any other variant, struct or tuple | a record with its tag. `Some` and `Err` are 1, `Ok` is 0 |
//! | a range | the record `[start, end, inclusive]` |
//! | a function | a record: the tag is the function, field 0 the instance, the rest captures |
//! | `String`, `Bytes`, `List`, `Map` | an entry of that kind. A `Set` is a map whose values are `()` |
//! | `Ref`, a shared variable | a cell |
//! | `Data` | a box of the value and its description |
//!
//! Invariants:
//!
//! - An entry's count is the number of its owners. A function that *takes* a value owns it from
//!   then on, and releases it if it fails. Any other argument is borrowed. Readers return borrowed
//!   values, and constructors owned ones.
//! - Only an entry with one owner is changed, cells apart. So a function that changes plain data
//!   is given the place that owns it, and first puts a copy there if the entry is shared.
//! - Memory is charged before it is allocated, and no operation recurses over a value.
//! - The checker vouches for the kind of every value. An accessor that meets another kind reports a
//!   bug, by [`crate::internal::broken`].

mod call;
mod compare;
mod convert;
mod cycles;
mod describe;
mod digest;
mod fault;
mod format;
mod free;
mod hash;
mod heap;
mod import;
mod list;
mod map;
mod mapping;
mod mark;
mod memory;
mod meter;
mod object;
mod pad;
mod record;
pub mod resource;
mod shared_limit;
mod table;
mod text;
mod word;

pub use call::{Call, Native, NoReentry, Operands, Reenter, State};
pub use compact_str::CompactString;
pub use convert::{FromValue, IntoValue};
pub use describe::{Definition, DefinitionKind, Fields, Type, Variant};
pub use fault::Fault;
pub use heap::Heap;
pub(crate) use import::ImportSource;
pub use list::List;
pub use mapping::{FieldNames, JsonKind, Mapping, Payload};
pub use mark::Mark;
pub use meter::Meter;
pub use object::{Cell, Entry, Object, Opaque};
pub use record::{INLINE_FIELDS, Record};
pub(crate) use shared_limit::SharedMemoryLimit;
pub use table::Map;
pub use text::Text;
pub use word::{Key, Word};
