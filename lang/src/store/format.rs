//! Prints plain data as Rust's `{:?}` would, but for a string at the top and the `#` of a map.
//!
//! With `?`, a spec applies to each number inside a container, as in Rust. Without it, the width
//! applies to the whole.

use smallvec::SmallVec;

use super::pad::text;
use super::{Contents, Fault, Heap, Type, Word};
use crate::hir::{Align, FormatSpec, Style};

/// A container whose parts are being printed.
struct Level {
    value: Word,
    ty: Type,
    /// An index, or for a map twice a position, plus one for its value.
    next: usize,
    close: &'static str,
}

struct Printer<'a> {
    heap: &'a Heap,
    out: &'a mut String,
    spec: FormatSpec,
    /// One part a line, for `{:#?}`.
    pretty: bool,
    levels: SmallVec<[Level; 2]>,
}

impl Heap {
    /// Appends a value as `print` shows it.
    #[inline]
    pub fn display(&self, out: &mut String, value: Word, ty: &Type) -> Result<(), Fault> {
        match ty {
            Type::Int => self.write_int(out, value.as_int()),
            Type::String => self.write(out, self.str(value)),
            _ => self.format(out, value, ty, &FormatSpec::default()),
        }
    }

    /// A value for a message: as `{:?}`, cut short if it is long.
    pub fn brief(&self, value: Word, ty: &Type) -> Result<String, Fault> {
        const MAX_BYTES: usize = 500;
        let mut out = String::new();
        let spec = FormatSpec { style: Style::Debug, ..FormatSpec::default() };
        let mut printer = Printer::new(self, &mut out, spec);
        printer.enter(value, ty.clone())?;
        while printer.out.len() <= MAX_BYTES && printer.step()? {}
        if out.len() > MAX_BYTES {
            out = format!("{}...", &out[..out.floor_char_boundary(MAX_BYTES)]);
        }
        Ok(out)
    }

    /// Appends a value as a format string shows it.
    pub fn format(
        &self,
        out: &mut String,
        value: Word,
        ty: &Type,
        spec: &FormatSpec,
    ) -> Result<(), Fault> {
        let (value, ty) = if matches!(ty, Type::Data) { self.data(value) } else { (value, ty) };
        match ty {
            Type::Int => return self.format_int(out, value.as_int(), spec),
            Type::Float => return self.format_float(out, value.as_float(), spec),
            Type::String if !spec.style.is_debug() => {
                return self.format_str(out, self.str(value), spec);
            }
            _ => {}
        }
        let start = out.len();
        let pads_whole = spec.style == Style::Display;
        let inner = FormatSpec { width: spec.width.filter(|_| !pads_whole), ..*spec };
        let mut printer = Printer::new(self, out, inner);
        printer.enter(value, ty.clone())?;
        while printer.step()? {}
        drop(printer);
        if pads_whole { self.pad(out, start, spec, Align::Left) } else { Ok(()) }
    }
}

impl<'a> Printer<'a> {
    fn new(heap: &'a Heap, out: &'a mut String, spec: FormatSpec) -> Printer<'a> {
        let pretty = spec.alternate && (spec.style == Style::Display || spec.style.is_debug());
        Printer { heap, out, spec, pretty, levels: SmallVec::new() }
    }

    fn write(&mut self, text: &str) -> Result<(), Fault> {
        self.heap.write(self.out, text)
    }

    /// Prints a value that has no parts, or opens a level for one that has.
    fn enter(&mut self, value: Word, ty: Type) -> Result<(), Fault> {
        let (heap, spec) = (self.heap, &self.spec);
        let (open, close) = match &ty {
            Type::Int => return heap.format_int(self.out, value.as_int(), spec),
            Type::Float => return heap.format_float(self.out, value.as_float(), spec),
            Type::String => return heap.format_quoted(self.out, heap.str(value)),
            Type::Unit => return heap.format_str(self.out, "()", spec),
            Type::Bool => {
                let word = if value.as_bool() { "true" } else { "false" };
                return heap.format_str(self.out, word, spec);
            }
            Type::Range => {
                let (start, end, inclusive) = heap.range(value);
                heap.format_int(self.out, start, spec)?;
                heap.write(self.out, if inclusive { "..=" } else { ".." })?;
                return heap.format_int(self.out, end, spec);
            }
            Type::Data => {
                let (value, ty) = heap.data(value);
                return self.enter(value, ty.clone());
            }
            Type::Host(_) => return self.write(&heap.show_opaque(value)?),
            Type::Never | Type::Tracked(_) | Type::Parameter(_) | Type::Sibling { .. } => {
                return self.write(&text(format_args!("<{ty}>")));
            }
            Type::Bytes | Type::List(_) => ("[", "]"),
            Type::Map(_) => ("#{", "}"),
            Type::Set(_) => ("{", "}"),
            Type::Tuple(members) if members.len() == 1 && !self.pretty => ("(", ",)"),
            Type::Tuple(_) => ("(", ")"),
            Type::Named { group, index, .. } => {
                let variant = &group[*index as usize].variants[heap.tag(value) as usize];
                self.write(&variant.name)?;
                match variant.fields.len() {
                    0 => return Ok(()),
                    _ if variant.fields.name(0).is_none() => ("(", ")"),
                    _ if self.pretty => (" {", "}"),
                    _ => (" { ", " }"),
                }
            }
        };
        heap.ensure_depth(self.levels.len())?;
        self.levels.push(Level { value, ty, next: 0, close });
        self.write(open)
    }

    /// Prints the next part of the innermost level, or closes it. False if none is left.
    fn step(&mut self) -> Result<bool, Fault> {
        let Some(mut level) = self.levels.pop() else { return Ok(false) };
        self.heap.meter.charge(2)?;
        let is_first = level.next == 0;
        let Some((part, tag, index)) = level.advance(self.heap) else {
            if self.pretty && !is_first {
                self.write(",")?;
                self.new_line(self.levels.len())?;
            }
            return self.write(level.close).map(|()| true);
        };
        if matches!(level.ty, Type::Map(_)) && index == 1 {
            self.write(": ")?;
        } else if self.pretty {
            self.write(if is_first { "" } else { "," })?;
            self.new_line(self.levels.len() + 1)?;
        } else if !is_first {
            self.write(", ")?;
        }
        let variant = level.ty.definition().map(|definition| &definition.variants[tag as usize]);
        if let Some(name) = variant.and_then(|variant| variant.fields.name(index)) {
            self.write(name)?;
            self.write(": ")?;
        }
        let ty = if matches!(level.ty, Type::Bytes) {
            Type::Int
        } else {
            self.heap.part_type(&level.ty, tag, index)?
        };
        self.levels.push(level);
        self.enter(part, ty).map(|()| true)
    }

    fn new_line(&mut self, depth: usize) -> Result<(), Fault> {
        self.heap.meter.charge(depth as u64)?;
        self.write("\n")?;
        (0..depth).try_for_each(|_| self.write("    "))
    }
}

impl Level {
    /// The next part, with the tag and the index that [`Type::part`] knows it by.
    fn advance(&mut self, heap: &Heap) -> Option<(Word, u32, usize)> {
        let index = self.next;
        self.next += 1;
        match heap.contents(self.value.key()?) {
            Contents::List(list) => Some((list.get(index)?, 0, 0)),
            Contents::Bytes(bytes) => Some((Word::int((*bytes.get(index)?).into()), 0, 0)),
            Contents::Map(map) if index % 2 == 1 => Some((map.value_at(index / 2), 0, 1)),
            Contents::Map(map) => {
                let position = map.next_from(index / 2)?;
                self.next = 2 * position + if matches!(self.ty, Type::Set(_)) { 2 } else { 1 };
                Some((map.key_at(position), 0, 0))
            }
            _ => {
                let record = Some(heap.record(self.value)).filter(|record| index < record.len())?;
                Some((record.field(index), record.tag, index))
            }
        }
    }
}
