//! Compiles a checked program to typed register bytecode. The passes run in this order:
//!
//! | Pass | Does |
//! |---|---|
//! | `inline` | chooses the calls to inline, and finds the variables that closures capture |
//! | `lower` | turns each function into the linear IR of `body`, with inlining, closure conversion and constant folding |
//! | `optimise` | copy propagation, jump threading, scalar replacement, local common-subexpression elimination, dead-code elimination and hoisting of constants |
//! | `borrow` | infers which parameters and variables need not own their values |
//! | `refcount` | inserts each move, clone and drop, using `liveness` |
//! | `optimise::fuse` | forms superinstructions |
//! | `registers` | allocates registers by linear scan |
//! | `emit`, `layout` | make instructions of the steps, and place them in the program, with the fuel that `price` asks for |
//!
//! The compiler knows plain types, and no qualifiers. Nor does it rely on the qualifier pass being
//! right: while a place is lent through `&mut`, any other use of its root fails the call.

mod body;
mod borrow;
mod chain;
mod describe;
mod disassemble;
mod emit;
mod inline;
mod instruction;
mod layout;
mod liveness;
mod lower;
mod operand;
mod optimise;
mod price;
mod program;
mod refcount;
#[cfg(feature = "threads")]
pub(crate) mod references;
mod registers;
mod usage;

pub use describe::{Describer, describe};
pub(crate) use instruction::Instruction;
pub use lower::MAX_PARAMETERS;
pub(crate) use operand::{MAX_REGISTERS, Register};
pub use program::Program;
pub(crate) use program::{
    Argument, Constant, NativeCall, Passing, Piece, Routine, Shape, SourceLocation,
};

use crate::check::Checked;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Whether to inline, borrow and simplify. This changes only a script's speed, the fuel that it
    /// spends and the call depth that it reaches.
    pub optimise: bool,
    /// Keep every top-level name in a global at all times, so that a later program can share them.
    pub keep_globals: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options { optimise: true, keep_globals: false }
    }
}

/// Compiles a checked program. The only error is `limit`, for a function that needs more than a
/// frame can hold.
pub fn compile(checked: &Checked, options: Options) -> Result<Program, Diagnostic> {
    let program = checked.program();
    // Inlining and hoisting take registers, so a body that is too large with them may fit without.
    translate(program, options).or_else(|refusal| match options.optimise {
        true => translate(program, Options { optimise: false, ..options }),
        false => Err(refusal),
    })
}

fn translate(source: &hir::Program, options: Options) -> Result<Program, Diagnostic> {
    let (mut program, tables, mut bodies) = lower::lower(source, options)?;
    if options.optimise {
        borrow::borrow_parameters(&mut bodies);
    }
    program.code.push(Instruction::Leave {});
    program.origins.push(SourceLocation::default());
    for mut body in bodies {
        let ownerships = if options.optimise {
            borrow::infer_ownership(&body, &tables)
        } else {
            borrow::default_ownership(&body)
        };
        let kept = refcount::insert(&mut body, &ownerships).ok_or_else(|| too_large(&body))?;
        if options.optimise {
            optimise::fuse(&mut body);
        }
        let allocation =
            registers::allocate(&mut body, &ownerships).ok_or_else(|| too_large(&body))?;
        emit::emit(&mut program, &tables, body, &allocation, &kept, options.optimise);
    }
    link(&mut program);
    #[cfg(feature = "threads")]
    {
        program.references = references::References::of(&program);
    }
    Ok(program)
}

fn too_large(body: &body::Body) -> Diagnostic {
    Diagnostic::error(Code::Limit, body.span, format!("`{}` is too large to compile", body.name))
        .with_note(format!(
            "at most {MAX_REGISTERS} loops, arguments and unfinished values can be open at once"
        ))
        .with_help("move parts of it into functions, or name inner expressions with `let`")
}

/// Replaces each reference to a body's index with the position of its code.
fn link(program: &mut Program) {
    let resolve = |body: &mut u32| *body = program.routines[*body as usize].entry;
    let mut is_resolved = vec![false; program.shapes.len()];
    for instruction in &mut program.code {
        match *instruction {
            Instruction::Call { ref mut entry, .. } => resolve(entry),
            // Layout may have duplicated this instruction. The copies share one shape, which must
            // be resolved only once.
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
