//! Reads YAML into a [`Node`], for a manifest and for the `yaml` module alike.
//!
//! Invariant: the tree is bounded in size and depth, its aliases and merge keys are expanded, and no
//! mapping in it repeats a key. Nothing outside this module knows serde_yaml.

mod deserialize;
mod explain;
#[cfg(feature = "yaml")]
mod module;
mod nesting;
mod parse;
mod properties;
mod repair;
#[cfg(feature = "yaml")]
mod write;

#[cfg(feature = "yaml")]
pub(crate) use module::declare;
pub use parse::parse;

pub use crate::tree::*;

/// Whether some version of YAML takes this word for a null or a truth value.
pub fn is_keyword(word: &str) -> bool {
    let keywords = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(word))
}
