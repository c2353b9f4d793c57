//! The instructions on lists and maps, where one is a [slice](crate::store) of a shared buffer.
//!
//! The dispatch loop leaves them to this module, so that its own arms test for one kind of object only.
//! A slice that is used much becomes a plain entry, so few uses of it take this path.
//!
//! Invariant: the loop has already made sure that a list or a map to be changed has one owner.

use super::run::{Cursor, Exit, Run};
use super::stack::Window;
use crate::compile::{Instruction, Register};
use crate::store::{Fault, Heap, Key, List, Word};

impl Run<'_> {
    /// Carries out the instruction that was just fetched, and moves the cursor if it jumps.
    #[cold]
    #[inline(never)]
    pub(super) fn operate_on_slice(
        &mut self,
        heap: &mut Heap,
        cursor: &mut Cursor,
    ) -> Result<(), Exit> {
        let instruction = self.instances.running(cursor.instance).program.code[cursor.pc - 1];
        let target = step(heap, &mut self.stack.registers.window(cursor.base), instruction)?;
        // The fuel is tested only at a jump, since writing a `&mut` argument back must not fail.
        heap.meter.slice.update(|fuel| fuel - 1);
        match target {
            Some(target) if heap.meter.slice.get() < 0 => return Err(Exit::Refuel(target)),
            Some(target) => cursor.pc = target,
            None => {}
        }
        Ok(())
    }
}

/// Carries out an instruction, and gives its target if it jumps.
fn step(
    heap: &mut Heap,
    r: &mut Window<'_>,
    instruction: Instruction,
) -> Result<Option<usize>, Fault> {
    use Instruction::*;
    let jump_if = |condition: bool, target| Ok(condition.then_some(target as usize));
    match instruction {
        ListLength { dst, list } => r[dst] = length(heap, r.entry(list)),
        JumpIfWithin { list, index, when, target } => {
            return jump_if((r[index] < length(heap, r.entry(list))) == when, target);
        }
        NextOrJump { dst, list, position, target }
        | CloneNextOrJump { dst, list, position, target }
        | NextAndJump { dst, list, position, target }
        | CloneNextAndJump { dst, list, position, target } => {
            let next = heap.list_get(r.entry(list), r[position] as usize);
            if let Some(element) = next {
                let own = matches!(instruction, CloneNextOrJump { .. } | CloneNextAndJump { .. });
                r[position] += 1;
                r.load(dst, element, own, heap);
            }
            let repeats = matches!(instruction, NextAndJump { .. } | CloneNextAndJump { .. });
            return jump_if(next.is_some() == repeats, target);
        }
        GetIndex { dst, list, index } => {
            r[dst] = element(heap, r.entry(list), r.int(index))?.bits()
        }
        GetIndexField { dst, list, index, field } => {
            let record = element(heap, r.entry(list), r.int(index))?;
            r[dst] = heap.field(record, field as usize).bits();
        }
        GetIndexIndex { dst, list, index, inner } => {
            let row = element(heap, r.entry(list), r.int(index))?;
            r[dst] = element(heap, row, r.int(inner))?.bits();
        }
        CloneIndex { dst, list, index } => {
            let element = element(heap, r.entry(list), r.int(index))?;
            r.put(dst, heap.retain(element));
        }
        EnterIndex { dst, list, index } => {
            let (elements, at) = open(heap, r, list, index)?;
            let part = Key::from_bits(elements.words()[at]);
            let part = heap.unique(part)?.to_bits();
            let (whole, at) = heap.locate_element(Key::from_bits(r[list]), r[index] as usize);
            heap.unique_list(whole).words_mut()[at] = part;
            r[dst] = part;
        }
        TakeIndex { dst, list, index } => {
            let (elements, at) = open(heap, r, list, index)?;
            r.put(dst, elements.replace(at, Word::UNIT));
        }
        SetIndex { list, index, src } => {
            let (elements, at) = open(heap, r, list, index)?;
            elements.words_mut()[at] = r[src];
        }
        PutIndex { list, index, src } => {
            let (elements, at) = open(heap, r, list, index)?;
            let old = elements.replace(at, r.take(src));
            heap.release(old);
        }
        Swap { list, a, b } => {
            open(heap, r, list, a)?;
            open(heap, r, list, b)?;
            let [(whole, a), (_, b)] =
                [a, b].map(|it| heap.locate_element(Key::from_bits(r[list]), r[it] as usize));
            heap.unique_list(whole).words_mut().swap(a, b);
        }
        Push { list, src } => heap.list_push(&mut r.entry(list), r.take(src))?,
        PopOrJump { dst, list, target } => match heap.length(r.entry(list)).checked_sub(1) {
            Some(last) => {
                let last = heap.list_remove(&mut r.entry(list), last)?;
                r.put(dst, last);
            }
            None => return jump_if(true, target),
        },
        PutEntry { map, position, src } => {
            let position = r[position] as usize;
            let pairs = heap.open_pair(Key::from_bits(r[map]), Some(position))?;
            let old = heap.unique_map(pairs).replace_value_at(position, r.take(src));
            heap.release(old);
        }
        _ => unreachable!("{instruction:?} takes no list or map"),
    }
    Ok(None)
}

fn length(heap: &mut Heap, list: Word) -> u64 {
    heap.count_uses(list.as_key(), 1);
    heap.length(list) as u64
}

fn element(heap: &mut Heap, list: Word, index: i64) -> Result<Word, Fault> {
    let found = usize::try_from(index).ok().and_then(|index| heap.list_get(list, index));
    found.ok_or_else(|| Fault::out_of_bounds(index, heap.length(list)))
}

/// The plain list that holds an element which is about to be overwritten, and its index there.
fn open<'h>(
    heap: &'h mut Heap,
    r: &Window<'_>,
    list: Register,
    index: Register,
) -> Result<(&'h mut List, usize), Fault> {
    let length = heap.length(r.entry(list));
    if r[index] >= length as u64 {
        return Err(Fault::out_of_bounds(r.int(index), length));
    }
    let (whole, at) = heap.open_element(Key::from_bits(r[list]), r[index] as usize)?;
    Ok((heap.unique_list(whole), at))
}
