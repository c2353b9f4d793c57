//! The declarations that the compiler itself carries out.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {}
