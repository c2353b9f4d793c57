//! The built-in capabilities. They use the same public API as an application's own resources.
//!
//! | Type | Gives | Feature |
//! |---|---|---|
//! | `Dir`, `File` | one directory tree | `fs` |
//! | `Http` | requests to a list of origins | `http` |
//! | [`Env`] | a list of environment variables | `macros` |
//! | [`Clock`], [`Random`], [`Log`] | the time, random numbers, the host's log | `macros` |
//!
//! [`EngineBuilder::capabilities`] makes the types known to scripts. That grants nothing: a script
//! has only the values that the host hands it.

#![cfg(feature = "macros")]

mod clock;
mod env;
#[cfg(feature = "fs")]
pub(crate) mod fs;
#[cfg(feature = "http")]
mod http;
mod log;
mod random;
#[cfg(any(feature = "fs", feature = "http"))]
pub mod text;
#[cfg(any(feature = "fs", feature = "http"))]
mod transfer;

pub use clock::Clock;
pub use env::Env;
#[cfg(feature = "fs")]
pub use fs::{Dir, File, Folder, Metadata, read_source};
#[cfg(feature = "http")]
pub use http::{BytesResponse, Http, Response};
pub use log::Log;
pub use random::Random;

use std::any::TypeId;

use crate::{EngineBuilder, Members};

impl EngineBuilder {
    /// Registers every type of [`capability`](crate::capability) whose feature is on. With `Dir` and
    /// `File` come `split_dirs` and `split_files`, unless the host has functions of those names.
    pub fn capabilities(self) -> EngineBuilder {
        let builder =
            self.resource::<Env>().resource::<Clock>().resource::<Random>().resource::<Log>();
        #[cfg(feature = "fs")]
        let builder = fs::split::declare(builder.resource::<Dir>().resource::<File>());
        #[cfg(feature = "http")]
        let builder = builder.resource::<Http>();
        builder
    }
}

/// Marks as yielding each method that a capability has gained since the first release, when a host
/// could already have its name. Other types keep their members as they are.
pub(crate) fn with_later_yielding(ty: TypeId, mut members: Members) -> Members {
    let first_methods = [
        (TypeId::of::<Clock>(), "now elapsed"),
        (TypeId::of::<Env>(), "get"),
        (TypeId::of::<Log>(), "debug info warn error"),
        (TypeId::of::<Random>(), "int float bool"),
        #[cfg(feature = "fs")]
        (
            TypeId::of::<Dir>(),
            "read read_bytes exists list walk metadata view write write_bytes create_dir remove \
             rename sub open create with_file",
        ),
        #[cfg(feature = "fs")]
        (TypeId::of::<File>(), "read_all read_line write close"),
        #[cfg(feature = "http")]
        (TypeId::of::<Http>(), "get post request"),
    ];
    if let Some((_, first)) = first_methods.iter().find(|it| it.0 == ty) {
        for function in &mut members.functions {
            function.yields = !first.split(' ').any(|name| name == function.name);
        }
    }
    members
}

/// As much of a script's text as a message should repeat.
fn excerpt(text: &str) -> &str {
    const MAX_BYTES: usize = 200;
    &text[..text.floor_char_boundary(MAX_BYTES)]
}
