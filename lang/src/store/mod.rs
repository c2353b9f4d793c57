//! Owns every value that a script can reach, and counts the work and the memory that it uses.
//!
//! A [`Word`] is 64 bits and a flag. It is a scalar, or the [`Key`] of an entry in the [`Heap`].
//! Values carry no type, so an operation that needs one, such as comparing or printing, is given a
//! [`Type`]. `docs/vm.md` introduces the design.
//!
//! | Topic | Module |
//! |---|---|
//! | reference counting and copy-on-write | `heap` |
//! | large values that share a buffer, in place of copies | `slice` |
//! | freeing a value, when its count reaches zero | `free` |
//! | cycle collection, by trial deletion | `cycles` |
//! | the memory limit | `memory` |
//! | giving back vacant slots | `relocate` |
//! | fuel, deadlines and cancellation | `meter` |
//! | the host's objects, and where a loan ends | [`resource`] |
//! | the interface of native functions | `call`, `environment`, `handlers` |
//! | moving values to a forked branch's heap | `fork` |
//!
//! | Script type | Representation |
//! |---|---|
//! | `()`, `Bool`, `Int`, `Float` | a scalar: 0, 0 or 1, two's complement, IEEE 754 |
//! | a variant or struct without fields | a scalar: its tag. `None` is 0 |
//! | any other variant, struct or tuple | a record with its tag. `Some` and `Err` are 1, `Ok` is 0. An `Err` also has a [trace] |
//! | a range | the record `[start, end, inclusive]` |
//! | a function | a record: the tag is the function, field 0 the instance, the rest captures |
//! | `String`, `Bytes`, `List`, `Map` | an entry of that kind, or a slice. A `Set` is a map whose values are `()` |
//! | `Ref`, a shared variable | a cell |
//! | `Data` | a box of the value and its description |
//!
//! Invariants:
//!
//! - An entry's reference count is the number of its owners. A function that *takes* a value owns
//!   it from then on, and releases it if it fails. Any other argument is *borrowed*: the caller
//!   keeps it alive. Functions that read return borrowed values, and constructors return owned
//!   ones.
//! - Apart from cells, an entry is changed only while it has one owner. So a function that changes
//!   plain data is given the place that owns it, and first puts a copy there if the entry is
//!   shared.
//! - Memory is charged before it is allocated, and no operation here recurses over a value.
//! - The checker guarantees the kind of every value. An accessor that meets another kind reports a
//!   bug, by [`crate::internal::broken`].

// Some small methods here are called only by `fork`. The full build still finds dead code.
#![cfg_attr(not(feature = "threads"), allow(dead_code))]

mod call;
mod compare;
mod convert;
mod cycles;
mod describe;
mod digest;
mod environment;
mod fault;
#[cfg_attr(not(feature = "threads"), path = "no_fork.rs")]
pub(crate) mod fork;
mod format;
mod free;
mod handlers;
mod hash;
mod heap;
mod list;
mod map;
mod mapping;
mod mark;
mod memory;
mod meter;
mod object;
mod pad;
pub mod part;
mod record;
mod relocate;
mod resize;
pub mod resource;
mod retained;
mod slice;
mod table;
mod text;
pub mod trace;
mod word;

pub use call::{Call, Native, NoReentry, Operands, Reenter, State};
pub use compact_str::CompactString;
pub use convert::{FromValue, IntoValue};
pub use describe::{Definition, DefinitionKind, Fields, Type, Variant};
pub use environment::{Environment, HostStore};
pub use fault::{Fault, FaultReport};
pub use handlers::{HandlerTable, Ticket};
pub use heap::Heap;
pub use list::{Elements, List};
pub use mapping::{FieldNames, JsonKind, Mapping, Payload, spells};
pub use mark::Mark;
pub use meter::Meter;
pub use object::{Cell, Contents, Entry, Object, Opaque};
pub use record::{INLINE_FIELDS, Record};
pub use relocate::Roots;
pub use table::Map;
pub use text::Text;
pub use word::{Key, Word};
