//! Code layout: places a routine's instructions in the program, and removes jumps on the way.
//!
//! - Loop inversion: a loop that tests at its top gets a copy of the test at its bottom.
//! - Tail duplication: a jump to a return, or to the last instruction of a loop, becomes a copy of
//!   its target.
//! - Jump tables: a row of tests of one register against small integers becomes a `Switch`.

use super::body::Label;
use super::price::Unpaid;
use super::program::{LandingPad, WriteBack};
use super::{Instruction, Program, Register, SourceLocation};

/// The most instructions before a loop's test that are copied along with it.
const MAX_COPIED: usize = 3;
/// The longest chain of jumps that is followed to its end.
const MAX_CHAIN: usize = 4;
/// With fewer cases than this, testing them in turn is faster than a jump table.
const MIN_CASES: usize = 3;
/// A jump table may have at most this many entries for each case.
const MAX_SPREAD: usize = 4;

#[derive(Clone)]
pub struct Line {
    pub instruction: Instruction,
    pub origin: SourceLocation,
    pub landing_pad: Option<Label>,
    /// For a call, each `&mut` argument's register in the callee's frame, and the register that it
    /// came from.
    pub write_backs: Box<[(Register, Register)]>,
}

/// Appends the lines to the program's code. `labels` gives the line of each label, and `keeps`
/// gives the registers that must still own their values when a landing pad begins.
pub fn append(
    program: &mut Program,
    mut lines: Vec<Line>,
    labels: &[u32],
    keeps: impl Fn(Label) -> Box<[Register]>,
    optimise: bool,
) {
    let mut is_loop_top = vec![false; lines.len()];
    for (at, line) in lines.iter_mut().enumerate() {
        let Some(target) = line.instruction.target_mut() else { continue };
        *target = labels[*target as usize];
        if *target as usize <= at {
            is_loop_top[*target as usize] = true;
        }
    }
    let mut layout =
        Layout { lines: &lines, out: Vec::with_capacity(lines.len()), starts: Vec::new() };
    let mut unpaid = Unpaid::default();
    for (at, is_loop_top) in is_loop_top.into_iter().enumerate() {
        if is_loop_top {
            layout.spend(at, unpaid.settle());
        }
        let placed = layout.out.len();
        layout.place_next(optimise);
        layout.spend(at, unpaid.add(program, layout.out[placed..].iter().map(|it| it.instruction)));
    }
    let Layout { out, starts, .. } = layout;
    drop(lines);
    let entry = program.code.len() as u32;
    for (at, mut line) in (entry..).zip(out) {
        line.instruction.target_mut().into_iter().for_each(|it| *it = entry + starts[*it as usize]);
        program.code.push(line.instruction);
        program.origins.push(line.origin);
        program.write_backs.extend(line.write_backs.iter().map(|&(argument, home)| WriteBack {
            call: at,
            argument,
            home,
        }));
        let Some(label) = line.landing_pad else { continue };
        let entry = entry + starts[labels[label as usize] as usize];
        match program.landing_pads.last_mut() {
            Some(last) if last.entry == entry && last.covers.end == at => last.covers.end += 1,
            _ => program.landing_pads.push(LandingPad {
                covers: at..at + 1,
                entry,
                keeps: keeps(label),
            }),
        }
    }
}

/// The state of laying out one routine. Jump targets are positions in `lines` throughout.
struct Layout<'l> {
    lines: &'l [Line],
    out: Vec<Line>,
    /// For each line that has been placed, where it begins in `out`.
    starts: Vec<u32>,
}

impl Layout<'_> {
    fn place_next(&mut self, optimise: bool) {
        let at = self.starts.len();
        self.starts.push(self.out.len() as u32);
        let mut line = self.lines[at].clone();
        if !optimise {
            return self.out.push(line);
        }
        if let Instruction::Jump { target } = line.instruction {
            return self.place_jump(at, target as usize);
        }
        if self.place_table(at).is_none() {
            line.instruction
                .target_mut()
                .into_iter()
                .for_each(|it| *it = self.follow(*it as usize) as u32);
            self.out.push(line);
        }
    }

    fn follow(&self, mut target: usize) -> usize {
        for _ in 0..MAX_CHAIN {
            let Instruction::Jump { target: next } = self.lines[target].instruction else { break };
            target = next as usize;
        }
        target
    }

    fn push(&mut self, like: usize, instruction: Instruction) {
        self.out.push(Line { instruction, ..self.lines[like].clone() });
    }

    fn spend(&mut self, beside: usize, due: Option<Instruction>) {
        let Line { origin, landing_pad, .. } = self.lines[beside];
        let line =
            |instruction| Line { instruction, origin, landing_pad, write_backs: Box::default() };
        self.out.extend(due.map(line));
    }

    fn jump(&mut self, at: usize, target: usize) {
        if target != at + 1 {
            self.push(at, Instruction::Jump { target: self.follow(target) as u32 });
        }
    }

    fn place_jump(&mut self, at: usize, target: usize) {
        use Instruction::*;
        if target == at + 1 {
            return;
        }
        let target = self.follow(target);
        let is_plain =
            |line: &&Line| line.instruction.target().is_none() && !line.instruction.ends_block();
        let last =
            target + self.lines[target..].iter().take(MAX_COPIED).take_while(is_plain).count();
        let (instruction, after) = (self.lines[last].instruction, last as u32 + 1);
        let turned = match instruction {
            NextOrJump { dst, list, position, .. } => {
                Some(NextAndJump { dst, list, position, target: after })
            }
            CloneNextOrJump { dst, list, position, .. } => {
                Some(CloneNextAndJump { dst, list, position, target: after })
            }
            _ => instruction.inverse(after),
        };
        match (instruction.target(), turned) {
            (Some(exit), Some(turned)) if target <= at && exit > after => {
                self.out.extend_from_slice(&self.lines[target..last]);
                self.push(last, turned);
                self.jump(at, exit as usize);
            }
            (Some(top), _) if top as usize <= at && at < last && !instruction.ends_block() => {
                self.out.extend_from_slice(&self.lines[target..=last]);
                self.jump(at, after as usize);
            }
            (None, _) if instruction.ends_block() && !instruction.always_fails() => {
                self.out.extend_from_slice(&self.lines[target..=last]);
            }
            _ => self.jump(at, target),
        }
    }

    /// If a row of tests of one register against small integers begins at `at`, places a jump table
    /// for it.
    fn place_table(&mut self, at: usize) -> Option<()> {
        let case = |line: &Line| match line.instruction {
            Instruction::JumpIfEqualInt { a, value, target } => {
                Some((a, u16::try_from(value).ok()?, target))
            }
            _ => None,
        };
        let (a, ..) = case(&self.lines[at])?;
        if at > 0 && case(&self.lines[at - 1]).is_some_and(|previous| previous.0 == a) {
            return None;
        }
        let cases: Vec<_> =
            self.lines[at..].iter().map_while(case).take_while(|it| it.0 == a).collect();
        let count = cases.iter().map(|case| case.1).max()? + 1;
        if cases.len() < MIN_CASES || usize::from(count) > MAX_SPREAD * cases.len() {
            return None;
        }
        let otherwise = (at + cases.len()) as u32;
        let mut table = vec![otherwise; usize::from(count) + 1];
        cases.iter().rev().for_each(|&(_, value, target)| table[usize::from(value)] = target);
        self.push(at, Instruction::Switch { a, count });
        // The tests after the first stay behind the table, in case something jumps to one of them.
        for target in table {
            self.push(at, Instruction::Jump { target: self.follow(target as usize) as u32 });
        }
        Some(())
    }
}
