//! Turns a checked program into typed bytecode.
//!
//! | Pass | Does |
//! |---|---|
//! | `survey` | finds what closures capture, and chooses the calls to inline |
//! | `lower` | turns each function into a list of steps over variables |
//! | `optimise` | removes copies, jumps and short-lived records |
//! | `borrow` | finds the variables and parameters that need not own their values |
//! | `ownership` | adds each move, clone and drop |
//! | `registers`, `emit`, `layout` | make instructions of the steps |
//!
//! It knows plain types, and no qualifiers. Nor does it rely on them: while a place is lent through
//! `&mut`, any other use of its root fails the call.

mod body;
mod borrow;
mod describe;
mod disassemble;
mod emit;
mod instruction;
mod layout;
mod liveness;
mod lower;
mod operand;
mod optimise;
mod ownership;
mod program;
mod registers;
mod survey;
mod usage;

pub use describe::{Describer, describe};
pub(crate) use instruction::{Instruction, Mention};
pub use lower::MAX_PARAMETERS;
pub(crate) use operand::{MAX_REGISTERS, Register};
pub use program::Program;
pub(crate) use program::{
    Argument, Constant, NativeCall, Passing, Piece, ProbeCall, Routine, Shape, SourceLocation,
};

use crate::check::Checked;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir;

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
pub fn compile(checked: &Checked, options: Options) -> Result<Program, Diagnostic> {
    let program = checked.program();
    // Inlining and hoisting take registers, so a body that is too large with them may fit without.
    translate(program, options).or_else(|refusal| match options.optimise {
        true => translate(program, Options { optimise: false, ..options }),
        false => Err(refusal),
    })
}

fn translate(source: &hir::Program, options: Options) -> Result<Program, Diagnostic> {
    let (mut program, unit, mut bodies) = lower::lower(source, options)?;
    if options.optimise {
        borrow::borrow_parameters(&mut bodies);
    }
    program.code.push(Instruction::Leave {});
    program.origins.push(SourceLocation::default());
    for mut body in bodies {
        let holdings = if options.optimise {
            borrow::holdings(&body, &unit)
        } else {
            borrow::plain_holdings(&body)
        };
        let kept = ownership::settle(&mut body, &holdings).ok_or_else(|| too_large(&body))?;
        if options.optimise {
            optimise::fuse(&mut body);
        }
        let allocation =
            registers::allocate(&mut body, &holdings).ok_or_else(|| too_large(&body))?;
        emit::emit(&mut program, &unit, body, &allocation, &kept, options.optimise);
    }
    link(&mut program);
    Ok(program)
}

fn too_large(body: &body::Body) -> Diagnostic {
    Diagnostic::error(Code::Limit, body.span, format!("`{}` is too large to compile", body.name))
        .with_note(format!(
            "at most {MAX_REGISTERS} loops, arguments and unfinished values can be open at once"
        ))
        .with_help("move parts of it into functions, or name inner expressions with `let`")
}

/// Replaces each mention of a body by the entry of its code.
fn link(program: &mut Program) {
    let resolve = |body: &mut u32| *body = program.routines[*body as usize].entry;
    let mut is_resolved = vec![false; program.shapes.len()];
    for instruction in &mut program.code {
        match *instruction {
            Instruction::Call { ref mut entry, .. } => resolve(entry),
            // Layout copies instructions, and the copies share their shape.
            Instruction::MakeClosure { shape, .. } if !is_resolved[shape as usize] => {
                is_resolved[shape as usize] = true;
                resolve(&mut program.shapes[shape as usize].tag);
            }
            _ => {}
        }
    }
    for constant in &mut program.constants {
        if let Constant::Function(entry) = constant {
            resolve(entry);
        }
    }
}
