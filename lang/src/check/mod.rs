//! The checker.

pub mod qualifiers;
