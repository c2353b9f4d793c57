//! Turns a checked program into typed bytecode.
#![allow(dead_code)]

mod describe;
mod disassemble;
mod instruction;
mod operand;
mod program;

pub use describe::{Describer, describe};
pub(crate) use instruction::Instruction;
pub(crate) use operand::{MAX_REGISTERS, Register};
pub use program::Program;
pub(crate) use program::{Argument, Constant, NativeCall, Origin, Passing, Piece, ProbeCall, Routine, Shape};

use crate::check::Checked;
use crate::diagnostic::{Code, Diagnostic};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Inline, borrow and simplify. A script does the same either way, but for its speed, its
    /// fuel and its depth.
    pub optimise: bool,
    /// Keep every top-level name in a global at all times, so that a later program can share them.
    pub keep_globals: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options { optimise: true, keep_globals: false }
    }
}

/// Fails only with `limit`, if one function needs more than a frame can hold.
pub fn compile(_checked: &Checked, _options: Options) -> Result<Program, Diagnostic> {
    Err(Diagnostic::unplaced(Code::Limit, "the compiler is not finished"))
}
