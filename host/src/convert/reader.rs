//! Makes Rust values from those of the heap.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::stack;
use lozenge_lang::store::{self, Heap, Word};

use super::types::{Field, Kind};
use super::writer::agree_to_read;
use super::{FromScript, Site, Type};
use crate::{Error, Result};

/// Rust drops and prints a nested value by recursion, so a script may not hand over a deeper one.
pub(crate) const MAX_NESTING: usize = 512;

/// One value of a script. See [`FromScript`].
pub struct Reader<'a> {
    pub(crate) heap: &'a Heap,
    pub(crate) site: &'a Site<'a>,
    /// Borrowed.
    pub(crate) word: Word,
    declared: &'a Type,
    /// The script's own type, where the Rust type leaves part of it open.
    pub(crate) expected: Option<&'a store::Type>,
    pub(super) depth: usize,
}

impl<'a> Reader<'a> {
    /// Converts a whole value, which is borrowed.
    #[inline(always)]
    pub(crate) fn convert<T: FromScript>(
        heap: &Heap,
        site: &Site<'_>,
        expected: Option<&store::Type>,
        word: Word,
    ) -> Result<T> {
        T::from_script(Reader { heap, site, word, declared: &T::TYPE, expected, depth: 0 })
    }

    /// Reads another Rust type that scripts see as the same type, such as the one inside a wrapper.
    #[inline]
    pub fn read<T: FromScript>(self) -> Result<T> {
        agree_to_read::<T>(self.declared)?;
        T::from_script(self)
    }

    /// Opens a struct or an enum.
    #[inline]
    pub fn record(self) -> Result<RecordReader<'a>> {
        let Kind::Data(declaration) = self.declared.0 else {
            return Err(Error::host(format!("`{}` is not a struct or an enum", self.declared)));
        };
        self.descend(self.depth)?;
        let tag = self.heap.tag(self.word);
        let fields = declaration().variants[tag as usize].fields;
        Ok(RecordReader { reader: self, tag, fields, next: 0 })
    }

    pub(crate) fn declared(&self) -> &Type {
        self.declared
    }

    /// Reads `word`, which is field `index` of variant `tag`, or an element.
    #[inline]
    fn part<T: FromScript>(&self, tag: u32, index: usize, word: Word) -> Result<T> {
        let expected = self.expected.map(|whole| whole.part(tag, index)).transpose()?;
        let (declared, expected, depth) = (&T::TYPE, expected.as_ref(), self.depth + 1);
        T::from_script(Reader { heap: self.heap, site: self.site, word, declared, expected, depth })
    }

    #[inline]
    pub(crate) fn field<T: FromScript>(&self, tag: u32, index: usize) -> Result<T> {
        self.part(tag, index, self.heap.field(self.word, index))
    }

    pub(crate) fn list<T: FromScript>(self) -> Result<Vec<T>> {
        let list = self.heap.list(self.word);
        self.allocate::<T>(list.len())?;
        let mut items = Vec::with_capacity(list.len());
        for word in list.iter() {
            items.push(self.part(0, 0, word)?);
        }
        Ok(items)
    }

    /// The pairs of a map, or with `()` for the values those of a set.
    pub(crate) fn pairs<K: FromScript, V: FromScript>(
        &self,
    ) -> Result<impl Iterator<Item = Result<(K, V)>>> {
        let map = self.heap.map(self.word);
        self.allocate::<(K, V)>(map.len())?;
        Ok(map.iter().map(|(key, value)| Ok((self.part(0, 0, key)?, self.part(0, 1, value)?))))
    }

    /// Pays for that many items on the Rust side, and sees that the whole stays within the limit.
    #[inline]
    pub(crate) fn allocate<T>(&self, count: usize) -> Result<()> {
        let bytes = count.saturating_mul(size_of::<T>().max(1));
        self.site.read.update(|total| total.saturating_add(bytes));
        if self.site.read.get() > self.heap.memory_limit() {
            return Err(self.heap.out_of_memory().into());
        }
        Ok(self.heap.meter.charge_bytes(bytes.saturating_add(16))?)
    }

    #[inline]
    pub(super) fn descend(&self, depth: usize) -> Result<()> {
        if depth >= MAX_NESTING {
            let message = format!("a value for the host is more than {MAX_NESTING} levels deep");
            return Err(Error::new(Code::Depth, message));
        }
        Ok(())
    }
}

/// A struct or a variant that is being read, field by field in their declared order.
pub struct RecordReader<'a> {
    reader: Reader<'a>,
    tag: u32,
    fields: &'static [Field],
    next: usize,
}

impl RecordReader<'_> {
    /// The position of the variant in its enum, or 0 for a struct.
    #[inline]
    pub fn variant(&self) -> usize {
        self.tag as usize
    }

    /// Reads the next field.
    #[inline]
    pub fn read<T: FromScript>(&mut self) -> Result<T> {
        let RecordReader { reader, tag, fields, next } = self;
        let Some(declared) = fields.get(*next) else {
            return Err(Error::host(format!("`{}` has no more fields to read", reader.declared)));
        };
        agree_to_read::<T>(&declared.ty)?;
        *next += 1;
        let value = match T::TYPE.0 {
            Kind::Int | Kind::Float | Kind::Bool | Kind::String => reader.field(*tag, *next - 1),
            _ => stack::grow(|| reader.field(*tag, *next - 1)),
        };
        value.map_err(|error| error.in_field(reader.declared, declared.name))
    }

    /// Reads the next field, and makes another type of it. A failure names the field.
    #[inline]
    pub fn read_with<T: FromScript, U>(
        &mut self,
        convert: impl FnOnce(T) -> Result<U>,
    ) -> Result<U> {
        convert(self.read()?)
            .map_err(|error| error.in_field(self.reader.declared, self.fields[self.next - 1].name))
    }
}
