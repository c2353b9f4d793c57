//! Lozenge.

pub mod capability;
#[cfg(feature = "manifest")]
pub mod manifest;
pub mod native;
