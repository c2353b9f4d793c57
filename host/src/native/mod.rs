//! Native plugins: shared libraries that add capability types and functions.
//!
//! A plugin in Rust is a `cdylib` with [`export!`](crate::export), and one in C is written against
//! [`HEADER`]. A manifest loads either under `natives`, and an application with `Library::load`,
//! which needs the feature `native`. Writing a plugin needs no feature.
//!
//! Native code is fully trusted. It runs outside the sandbox, and is never unloaded.

// Invariant: only the `repr(C)` types of `abi` cross, each side frees only what it allocated, and
// each side stops its own panics. The files that say `allow(unsafe_code)` are the ones that touch
// the other side's pointers; they trust it to keep to the header, and nothing more.
//
// The plugin's side is always compiled, since a plugin needs no feature. No code outside this
// module calls it, so the linker drops all of it from a program that does not use `export!`.

mod abi;
mod codec;
mod export;
mod grant;
mod interface;
#[cfg(feature = "native")]
mod load;
mod members;
mod shortcut;
mod wire;

#[doc(hidden)]
pub use export::TableCell;
pub use export::{Exports, charge};
pub use grant::Grant;
#[cfg(all(feature = "native", feature = "manifest"))]
pub(crate) use load::Constructor;
#[cfg(feature = "native")]
pub use load::Library;

/// The text of `lozenge.h`, which defines the ABI. The crate also has it as `include/lozenge.h`.
pub const HEADER: &str = include_str!("../../include/lozenge.h");
