//! Shows a program's code as text, for tests and for tuning the compiler.

use std::fmt;

use super::{Instruction, Program};

/// Each routine under its name, one instruction a line.
impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut routines = self.routines.iter().peekable();
        for (at, instruction) in self.code.iter().enumerate().skip(1) {
            if let Some(routine) = routines.next_if(|routine| routine.entry as usize == at) {
                let (name, parameters) = (&routine.name, &routine.parameters);
                writeln!(f, "{name} {parameters:?}, {} registers:", routine.registers)?;
            }
            write!(f, "{at:>6}  {instruction:?}")?;
            match *instruction {
                Instruction::LoadWord { index, .. } => {
                    write!(f, " = {:#x}", self.words[index as usize])?;
                }
                Instruction::Call { entry, .. } => {
                    write!(f, " = {}", self.routine_at(entry as usize).name)?;
                }
                Instruction::CallNative { call, .. } => {
                    let arguments = self.natives[call as usize].arguments.iter();
                    write!(f, " {:?}", arguments.map(|it| it.register).collect::<Vec<_>>())?;
                }
                Instruction::Make { shape, .. } | Instruction::MakeClosure { shape, .. } => {
                    write!(f, " {:?}", self.shapes[shape as usize].parts)?;
                }
                _ => {}
            }
            if let Some(landing_pad) = self.landing_pad_at(at) {
                write!(f, ", or unwind to {}", landing_pad.entry)?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
