//! The Lozenge language: from source text to a running program. This crate does no I/O.
//!
//! ```text
//! Source -parse-> syntax tree -check-> Checked -compile-> Program -run-> Value
//! ```
//!
//! The phases depend one way: [`check`] knows no bytecode, and [`vm`] knows no qualifiers.
//! Applications use the `lozenge` crate, which is the stable interface to this one.

#![forbid(unsafe_code)]

pub mod audit;
pub mod check;
pub mod compile;
pub mod diagnostic;
pub mod hir;
pub mod internal;
pub mod library;
pub mod source;
pub mod stack;
pub mod store;
pub mod syntax;
pub mod vm;
