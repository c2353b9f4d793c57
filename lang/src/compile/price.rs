//! Prices straight-line code, whose instructions spend no fuel themselves.
//!
//! The unit that a jump or a call spends also covers the short stretch of code that follows it. A
//! stretch that takes longer gets a `Spend`, so that a unit of fuel lasts for a bounded time.

use super::{Instruction, Program};

/// The weight that one unit of fuel covers. The simplest instructions weigh 1, and each takes about
/// as long as an iteration of an empty loop.
const WEIGHT_PER_UNIT: usize = 48;

/// The weight of the instructions since fuel was last spent.
#[derive(Default)]
pub struct Unpaid(usize);

impl Unpaid {
    /// Counts the next instructions, and gives the `Spend` that must follow them, if one is due.
    pub fn add(
        &mut self,
        program: &Program,
        instructions: impl Iterator<Item = Instruction>,
    ) -> Option<Instruction> {
        for instruction in instructions {
            self.0 = weight(program, instruction).map_or(0, |weight| self.0 + weight);
        }
        let units = u32::try_from(self.0 / WEIGHT_PER_UNIT).unwrap_or(u32::MAX);
        self.0 %= WEIGHT_PER_UNIT;
        (units > 0).then_some(Instruction::Spend { units })
    }

    /// Rounds off what is owed at the top of a loop, so that its iterations do not each pay for it.
    pub fn settle(&mut self) -> Option<Instruction> {
        let is_due = std::mem::take(&mut self.0) > WEIGHT_PER_UNIT / 2;
        is_due.then_some(Instruction::Spend { units: 1 })
    }
}

/// The time that an instruction takes on small operands, or `None` if it ends a stretch. Work that
/// grows with the operands is paid for by the heap.
fn weight(program: &Program, instruction: Instruction) -> Option<usize> {
    use Instruction::*;
    Some(match instruction {
        _ if instruction.ends_block() => return None,
        Pay {} | Call { .. } | CallValue { .. } | CallNative { .. } => return None,
        // A `par` takes other paths when it forks, and all must cost the same.
        Offer { .. } | Reclaim { .. } | Join { .. } | Hold { .. } => return None,
        OfferEach { .. } | ClaimNext { .. } | JoinEach { .. } => return None,

        Make { shape, .. } | MakeClosure { shape, .. } => {
            8 + 2 * program.shapes[shape as usize].length as usize
        }
        DropAll { shape } => 4 + program.shapes[shape as usize].parts.len(),
        Format { format, .. } => 16 + 12 * program.formats[format as usize].len(),
        // This is for the `throw` that led here.
        Catch { .. } => 100,
        RemainderFloat { .. } => 40,
        Describe { .. } | NewMap { .. } | Append { .. } => 30,
        NewList { .. } | Repeat { .. } | ToData { .. } => 20,
        Slice { .. } | Insert { .. } | Equal { .. } | Less { .. } => 20,
        FindOrJump { .. } | FindBoxedOrJump { .. } | MakeSmall { .. } | NewCell { .. } => 10,
        Character { .. } | MakeErr { .. } => 10,
        // They pay when they run, so that the code around them costs the same when they do not.
        BeginTrace { .. } | ExtendTrace { .. } => 0,
        EnterEntry { .. } | TakeEntry { .. } | PutEntry { .. } | SetByte { .. } => 5,
        TakeCell { .. } | RestoreCell { .. } | OpenCell { .. } | CloseCell { .. } => 5,
        MarkResource { .. } | UnmarkResource { .. } => 5,
        ClearFields { .. } | JumpIfEqualString { .. } => 5,
        Divide { .. } | Remainder { .. } | DivideFloat { .. } => 4,
        SquareRoot { .. } | Floor { .. } => 4,
        Push { .. } | PopOrJump { .. } | Swap { .. } => 3,
        _ => 1,
    })
}
