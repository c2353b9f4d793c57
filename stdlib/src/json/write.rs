//! Writes JSON.

use lozenge_lang::store::{Fault, Heap, Type, Word};

use crate::data::{self, Sink};

pub fn encode(heap: &Heap, data: Word, pretty: bool) -> Result<String, Fault> {
    let mut writer = Writer { heap, out: String::new(), pretty };
    data::encode(heap, data, &mut writer).map(|()| writer.out)
}

struct Writer<'h> {
    heap: &'h Heap,
    out: String,
    pretty: bool,
}

impl Writer<'_> {
    fn write(&mut self, text: &str) -> Result<(), Fault> {
        self.heap.write(&mut self.out, text)
    }

    fn new_line(&mut self, depth: usize) -> Result<(), Fault> {
        if self.pretty {
            self.heap.meter.charge(depth as u64)?;
            self.write("\n")?;
            (0..depth).try_for_each(|_| self.write("  "))?;
        }
        Ok(())
    }
}

impl Sink for Writer<'_> {
    fn null(&mut self) -> Result<(), Fault> {
        self.write("null")
    }

    fn scalar(&mut self, value: Word, ty: &Type) -> Result<(), Fault> {
        match ty {
            Type::Float if !value.as_float().is_finite() => self.null(),
            Type::Host(_) => self.string(&self.heap.show_opaque(value)?),
            _ => self.heap.display(&mut self.out, value, ty),
        }
    }

    fn open(&mut self, is_object: bool) -> Result<(), Fault> {
        self.write(if is_object { "{" } else { "[" })
    }

    fn item(&mut self, _: bool, is_first: bool, depth: usize) -> Result<(), Fault> {
        self.write(if is_first { "" } else { "," })?;
        self.new_line(depth)
    }

    fn close(&mut self, is_object: bool, is_empty: bool, depth: usize) -> Result<(), Fault> {
        if !is_empty {
            self.new_line(depth)?;
        }
        self.write(if is_object { "}" } else { "]" })
    }

    fn name(&mut self, name: &str) -> Result<(), Fault> {
        self.string(name)?;
        self.write(if self.pretty { ": " } else { ":" })
    }

    fn string(&mut self, text: &str) -> Result<(), Fault> {
        self.write("\"")?;
        for piece in self.heap.meter.pieces(text) {
            let mut rest = piece?;
            while let Some(at) = rest.bytes().position(super::read::is_special) {
                self.heap.meter.charge(2)?;
                self.write(&rest[..at])?;
                match rest.as_bytes()[at] {
                    b'"' => self.write("\\\""),
                    b'\\' => self.write("\\\\"),
                    b'\n' => self.write("\\n"),
                    b'\r' => self.write("\\r"),
                    b'\t' => self.write("\\t"),
                    control => self.write(&format!("\\u{control:04x}")),
                }?;
                rest = &rest[at + 1..];
            }
            self.write(rest)?;
        }
        self.write("\"")
    }
}
