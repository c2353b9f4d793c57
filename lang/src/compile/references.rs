//! A table of what the code of each routine refers to outside its own frame.
//!
//! Before a branch of a `par` is forked, the machine follows this table to find the globals that
//! the branch can use. Only direct references are listed, so the table is never larger than the
//! code. Every program has one, since its functions can be passed to another program's `par`.

use super::{Constant, Instruction, Program};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reference {
    /// The routine reads this global, or if `changes` is set may also write or move it.
    Global { index: u32, changes: bool },
    /// It calls the routine with this entry, or makes a function value of it.
    Routine(u32),
    /// It calls a host function that keeps a function value.
    KeepsHandler,
    /// It calls a host function that may call handlers.
    RunsHandlers,
}

#[derive(Default)]
pub struct References {
    /// The references of all routines, in the order of the routines, and without repeats in one.
    all: Vec<Reference>,
    /// The references of routine `i` are `all[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<u32>,
}

impl References {
    /// Makes the table of a program that has been linked.
    pub(super) fn of(program: &Program) -> References {
        let mut table = References { all: Vec::new(), bounds: vec![0] };
        let mut found = Vec::new();
        for (position, routine) in program.routines.iter().enumerate() {
            let next = program.routines.get(position + 1);
            let end = next.map_or(program.code.len(), |next| next.entry as usize);
            let code = &program.code[routine.entry as usize..end];
            found.extend(code.iter().filter_map(|&instruction| reference(program, instruction)));
            found.sort_unstable();
            found.dedup();
            table.all.append(&mut found);
            table.bounds.push(table.all.len() as u32);
        }
        table
    }
}

impl Program {
    /// What the routine with this entry refers to.
    pub(crate) fn references_of(&self, entry: usize) -> &[Reference] {
        let References { all, bounds } = &self.references;
        let next = self.routines.partition_point(|routine| routine.entry as usize <= entry);
        &all[bounds[next - 1] as usize..bounds[next] as usize]
    }
}

fn reference(program: &Program, instruction: Instruction) -> Option<Reference> {
    use Instruction::*;
    Some(match instruction {
        GetGlobal { global, .. } => Reference::Global { index: global, changes: false },
        EnterGlobal { global, .. }
        | TakeGlobal { global, .. }
        | RestoreGlobal { global, .. }
        | SetGlobal { global, .. }
        | PutGlobal { global, .. } => Reference::Global { index: global, changes: true },
        Call { entry, .. } => Reference::Routine(entry),
        MakeClosure { shape, .. } => Reference::Routine(program.shapes[shape as usize].tag),
        LoadConstant { index, .. } => match program.constants[index as usize] {
            Constant::Function(entry) => Reference::Routine(entry),
            Constant::String(_) | Constant::Description(_) => return None,
        },
        CallNative { call, .. } if program.natives[call as usize].is_reentrant => {
            Reference::RunsHandlers
        }
        CallNative { call, .. } if program.natives[call as usize].keeps_handler => {
            Reference::KeepsHandler
        }
        _ => return None,
    })
}
