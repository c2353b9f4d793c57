//! Carries values to and from JSON, TOML and YAML by the one [mapping](lozenge_lang::store::Mapping).
//!
//! `decode` and `encode` know the types and no format. A format is a [`Source`] and a [`Sink`], and
//! knows no types but those of scalars.

mod decode;
mod encode;
mod error;
mod number;

pub use decode::{Source, decode};
pub use encode::{Sink, encode};
pub use error::{Error, shown};
pub use number::whole_number;
