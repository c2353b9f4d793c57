//! The instructions that allocate or are rare, and the slow paths of the others.

use smallvec::SmallVec;

use super::instance::FUNCTION_TAG;
use super::run::{Cursor, Exit, Run};
use super::stack::Window;
use crate::compile::{Argument, Instruction, Piece, Program, Register, Shape};
use crate::diagnostic::Code;
use crate::hir::FormatSpec;
use crate::store::{Fault, Heap, Key, Mark, Type, Word};

/// If the buffer for format strings grows past this, it becomes the new string and is not kept,
/// since its memory is not charged.
const KEPT_TEXT: usize = 4096;

impl From<Fault> for Exit {
    fn from(fault: Fault) -> Exit {
        Exit::Fault(fault)
    }
}

impl Run<'_> {
    /// Carries out an instruction that the dispatch loop has no arm for. None of them jumps.
    #[inline(never)]
    pub(super) fn operate(
        &mut self,
        heap: &mut Heap,
        program: &Program,
        cursor: &Cursor,
        instruction: &Instruction,
    ) -> Result<(), Exit> {
        use Instruction::*;
        let mut r = self.stack.registers.window(cursor.base);
        let (dst, value) = match *instruction {
            Make { dst, shape } => {
                (dst, make(heap, &mut r, &program.shapes[shape as usize], None)?)
            }
            MakeClosure { dst, shape } => {
                let instance = Some(Word::scalar(cursor.instance.word()));
                (dst, make(heap, &mut r, &program.shapes[shape as usize], instance)?)
            }
            DropAll { shape } => {
                program.shapes[shape as usize]
                    .parts
                    .iter()
                    .for_each(|&part| heap.release(r.take(part)));
                return Ok(());
            }
            ClearFields { record, end, first } => {
                heap.meter.charge(r[end] - u64::from(first))?;
                for field in (first as usize..r[end] as usize).rev() {
                    let old = heap.replace_field(Key::from_bits(r[record]), field, Word::UNIT);
                    heap.release(old);
                }
                return Ok(());
            }
            NewList { dst, capacity } => (dst, heap.new_list(capacity as usize)?),
            Repeat { dst, src, count } => {
                let list = heap.new_list_filled(r.value(src), repetitions(r.int(count))?)?;
                heap.release(r.take(src));
                (dst, list)
            }
            NewMap { dst } => (dst, heap.new_map()?),
            EnterEntry { dst, map, position } => {
                let (map, position) = (Key::from_bits(r[map]), r[position] as usize);
                let pairs = heap.open_pair(map, Some(position))?;
                let part = heap.unique(heap.map(pairs.into()).value_at(position).as_key())?;
                heap.unique_map(heap.locate_pairs(map)).replace_value_at(position, part.into());
                (dst, Word::scalar(part.to_bits()))
            }
            TakeEntry { dst, map, position } => {
                let position = r[position] as usize;
                let pairs = heap.open_pair(Key::from_bits(r[map]), Some(position))?;
                (dst, heap.unique_map(pairs).replace_value_at(position, Word::UNIT))
            }
            Slice { dst, a, start, end, inclusive } => {
                let length = heap.length(r.entry(a));
                let part = Heap::bounds(r.int(start), r.int(end), inclusive, length)?;
                (dst, heap.part_of(r.entry(a), part)?)
            }
            Character { dst, string, position, backwards } => {
                (dst, character(heap, r.entry(string), r[position] as usize, backwards)?)
            }
            Format { dst, format: index } => {
                (dst, format(heap, &r, &mut self.stack.text, &program.formats[index as usize])?)
            }
            Equal { dst, a, b, ty, boxed } => {
                let ty = heap.description(r.entry(ty));
                (dst, Word::bool(heap.equal(r.peek(a, boxed), r.peek(b, boxed), ty)?))
            }
            Less { dst, a, b, ty, boxed, or_equal } => {
                let (a, b) = (r.peek(a, boxed), r.peek(b, boxed));
                let order = match heap.description(r.entry(ty)) {
                    Type::Int => Some(a.as_int().cmp(&b.as_int())),
                    Type::String => Some(heap.compare_strings(a, b)?),
                    ty => heap.compare(a, b, ty)?,
                };
                (dst, Word::bool(order.is_some_and(|it| it.is_lt() || or_equal && it.is_eq())))
            }
            Describe { dst, template } => {
                let template = &program.templates[template as usize];
                let argument = |&register: &Register| heap.description(r.entry(register)).clone();
                let arguments: SmallVec<[Type; 2]> =
                    template.arguments.iter().map(argument).collect();
                (dst, heap.new_type(heap.substitute(&template.ty, &arguments)?)?)
            }
            ToData { dst, src, ty } => (dst, heap.new_data(r.take(src), heap.retain(r.entry(ty)))?),
            SetByte { bytes, index, src } => return Ok(set_byte(heap, &mut r, bytes, index, src)?),
            NewCell { dst, src } => (dst, heap.new_cell(r.take(src))?),
            TakeCell { dst, cell } => {
                let cell = heap.cell_mut(r.entry(cell));
                if cell.mark != Mark::Clear {
                    return Err(cell.mark.fault().into());
                }
                cell.mark = Mark::InOut;
                (dst, std::mem::take(&mut cell.value))
            }
            RestoreCell { cell, src } => {
                let cell = heap.cell_mut(r.entry(cell));
                (cell.value, cell.mark) = (r.take(src), Mark::Clear);
                return Ok(());
            }
            OpenCell { cell, place } => {
                let cell = heap.cell_mut(r.entry(cell));
                cell.offers = self.stack.par.open_offers() as u32;
                (place, std::mem::replace(&mut cell.value, r.take(place)))
            }
            CloseCell { cell, place } => {
                let cell = heap.cell_mut(r.entry(cell));
                cell.mark = Mark::Ended;
                (place, std::mem::replace(&mut cell.value, r.take(place)))
            }
            MarkResource { resource } | UnmarkResource { resource } => {
                let root = heap.root_resource(r.entry(resource)).unwrap_or_default();
                heap.resources.set_field_lent(root, matches!(instruction, MarkResource { .. }));
                return Ok(());
            }
            Catch { dst, token } => {
                let thrown =
                    self.stack.unwinding.take_if(|it| it.fault.throw_target() == Some(r[token]));
                (dst, heap.new_string(thrown.ok_or(Exit::Unwind)?.fault.message())?)
            }
            Offer { .. }
            | Reclaim { .. }
            | Join { .. }
            | Hold { .. }
            | RaiseHeld {}
            | OfferEach { .. }
            | ClaimNext { .. }
            | JoinEach { .. } => {
                return self.operate_par(heap, cursor, instruction);
            }
            MakeErr { .. } | BeginTrace { .. } | ExtendTrace { .. } | Fail { .. } => {
                return self.operate_on_error(heap, program, cursor, instruction);
            }
            Unwind {} => return Err(Exit::Unwind),
            Probe { probe } => return Err(Exit::Probe(probe as usize)),
            _ => return Err(raise(heap, &r, instruction).unwrap_or_else(|fault| fault).into()),
        };
        r.put(dst, value);
        Ok(())
    }
}

/// The fault that an instruction exists to raise.
#[cold]
fn raise(heap: &Heap, r: &Window<'_>, instruction: &Instruction) -> Result<Fault, Fault> {
    let text = |register| heap.copy_str(heap.str(r.entry(register))).map(String::from);
    Ok(match *instruction {
        Instruction::Throw { token, message } => Fault::throw(r[token], text(message)?),
        Instruction::FailMissing { key, ty, boxed } => {
            let key = heap.brief(r.peek(key, boxed), heap.description(r.entry(ty)))?;
            Fault::new(Code::Index, format!("the map has no entry for the key {key}"))
        }
        Instruction::FailInOut {} => Mark::InOut.fault(),
        Instruction::Unreachable {} => Fault::new(Code::Host, "a function that cannot return did"),
        _ => unreachable!("the dispatch loop has an arm for {instruction:?}"),
    })
}

#[inline(always)]
fn make(
    heap: &mut Heap,
    r: &mut Window<'_>,
    shape: &Shape,
    instance: Option<Word>,
) -> Result<Word, Fault> {
    let tag = if instance.is_some() { FUNCTION_TAG + shape.tag } else { shape.tag };
    let mut parts = instance.into_iter().chain(shape.parts.iter().map(|&part| r.take(part)));
    heap.new_record_with(tag, shape.length as usize, |_| parts.next().unwrap_or_default())
}

fn set_byte(
    heap: &mut Heap,
    r: &mut Window<'_>,
    bytes: Register,
    index: Register,
    src: Register,
) -> Result<(), Fault> {
    let (mut place, index, value) = (r.entry(bytes), r.int(index), r.int(src));
    let not_a_byte = |_| Fault::new(Code::Arithmetic, format!("{value} is not a byte, in 0..256"));
    let byte = u8::try_from(value).map_err(not_a_byte)?;
    let edited = heap.edit_bytes(&mut place, 0, |_, bytes| {
        let length = bytes.len();
        let slot = usize::try_from(index).ok().and_then(|index| bytes.get_mut(index));
        slot.map(|slot| *slot = byte).ok_or_else(|| Fault::out_of_bounds(index, length))
    });
    r[bytes] = place.bits();
    edited
}

fn repetitions(count: i64) -> Result<usize, Fault> {
    if count < 0 {
        return Err(Fault::new(Code::Index, format!("a list cannot have {count} elements")));
    }
    Ok(usize::try_from(count).unwrap_or(usize::MAX))
}

fn character(heap: &mut Heap, string: Word, at: usize, backwards: bool) -> Result<Word, Fault> {
    let (before, after) = heap.str(string).split_at(at);
    let found = if backwards { before.chars().next_back() } else { after.chars().next() };
    heap.meter.charge(1)?;
    heap.new_character(found.expect("the position is not at the end"))
}

fn format(
    heap: &mut Heap,
    r: &Window<'_>,
    text: &mut String,
    pieces: &[Piece],
) -> Result<Word, Fault> {
    text.clear();
    if let [Piece::String(first), rest @ ..] = pieces
        && Heap::is_worth_appending(heap.length(r.entry(first.register)), 0)
    {
        return extended(heap, r, r.entry(first.register), rest);
    }
    let written = pieces.iter().try_for_each(|piece| write_piece(heap, r, text, piece));
    if text.capacity() > KEPT_TEXT {
        let text = std::mem::take(text);
        return written.and_then(|()| heap.adopt_string(text));
    }
    written.and_then(|()| heap.new_string(text))
}

/// Formats a long string and what follows it, by appending. That shares the string's buffer, so
/// `s = f"{s}{x}"` copies nothing.
#[inline(never)]
fn extended(heap: &mut Heap, r: &Window<'_>, first: Word, rest: &[Piece]) -> Result<Word, Fault> {
    let mut more = String::new();
    rest.iter().try_for_each(|piece| write_piece(heap, r, &mut more, piece))?;
    let mut string = heap.retain(first);
    let pushed = heap.push_str(&mut string, &more);
    heap.or_release(pushed, &[string]).map(|()| string)
}

#[inline(always)]
fn write_piece(heap: &Heap, r: &Window<'_>, out: &mut String, piece: &Piece) -> Result<(), Fault> {
    let size = |given: Option<Argument>, written: Option<u16>| match given {
        None => Ok(written),
        Some(given) => u16::try_from(r.int(given.register)).map(Some).map_err(|_| {
            let (size, most) = (r.int(given.register), u16::MAX);
            Fault::new(Code::Panic, format!("a width or precision of {size} is not in 0..={most}"))
        }),
    };
    match *piece {
        Piece::Text(ref text) => heap.write(out, text),
        Piece::Int(value) => heap.write_int(out, r.int(value.register)),
        Piece::String(value) => heap.write(out, heap.str(r.entry(value.register))),
        Piece::Other { value, ty, spec, width, precision } => {
            let (width, precision) = (size(width, spec.width)?, size(precision, spec.precision)?);
            let ty = heap.description(r.entry(ty.register));
            heap.format(out, r.argument(value), ty, &FormatSpec { width, precision, ..spec })
        }
    }
}

#[inline(never)]
pub(super) fn insert(
    heap: &mut Heap,
    mut r: Window<'_>,
    map: Register,
    (key, boxed): (Register, bool),
    src: Register,
) -> Result<(), Fault> {
    let mut place = r.entry(map);
    let inserted = heap.map_insert(&mut place, r.peek(key, boxed), r.take(src));
    r[map] = place.bits();
    inserted.map(|old| heap.release(old.unwrap_or_default()))
}

#[inline(never)]
pub(super) fn append(
    heap: &mut Heap,
    mut r: Window<'_>,
    string: Register,
    text: Register,
) -> Result<(), Fault> {
    let mut place = r.entry(string);
    let appended = heap.append(&mut place, r.entry(text));
    r[string] = place.bits();
    appended
}

/// Copy-on-write: releases a shared entry, and gives an owned copy of it.
#[cold]
#[inline(never)]
pub(super) fn unshare(heap: &mut Heap, key: Key) -> Result<u64, Fault> {
    heap.unique(key).map(Key::to_bits)
}

#[cold]
#[inline(never)]
pub(super) fn unshare_field(heap: &mut Heap, record: u64, field: u32) -> Result<u64, Fault> {
    let (record, field) = (Key::from_bits(record), field as usize);
    let copy = heap.unique(heap.field(record.into(), field).as_key())?;
    heap.replace_field(record, field, copy.into());
    Ok(copy.to_bits())
}

#[cold]
#[inline(never)]
pub(super) fn unshare_element(heap: &mut Heap, list: u64, index: u64) -> Result<u64, Fault> {
    let (list, index) = (Key::from_bits(list), index as usize);
    let copy = unshare(heap, Key::from_bits(heap.list(list.into()).words()[index]))?;
    heap.unique_list(list).words_mut()[index] = copy;
    Ok(copy)
}

#[cold]
#[inline(never)]
pub(super) fn unshare_content(heap: &mut Heap, cell: u64) -> Result<u64, Fault> {
    let cell = Word::from_parts(cell, true);
    let copy = heap.unique(heap.cell(cell).value.as_key())?;
    heap.cell_mut(cell).value = copy.into();
    Ok(copy.to_bits())
}

#[cold]
#[inline(never)]
pub(super) fn bad_division(divisor: i64, operator: &str) -> Fault {
    if divisor == 0 {
        Fault::new(Code::Arithmetic, "division by zero")
    } else {
        Fault::overflow(operator)
    }
}

/// The overflow of adding a constant. Subtraction is compiled as adding the negation, so the sign
/// tells which operator was written.
#[cold]
#[inline(never)]
pub(super) fn bad_step(step: i32) -> Fault {
    Fault::overflow(if step < 0 { "-" } else { "+" })
}
