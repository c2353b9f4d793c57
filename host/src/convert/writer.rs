//! Makes heap values from Rust ones.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::stack;
use lozenge_lang::store::{self, Heap, Word};
use smallvec::SmallVec;

use super::types::{Field, Kind, Sought};
use super::{FromScript, IntoScript, Site, Type};
use crate::{AnyResource, Error, Resource, Result};

/// The place for one value of a script. See [`IntoScript`].
pub struct Writer<'a> {
    pub(crate) heap: &'a mut Heap,
    pub(crate) site: &'a Site<'a>,
    declared: &'a Type,
    /// The script's own type, where the Rust type leaves part of it open.
    pub(crate) expected: Option<&'a store::Type>,
}

/// A value that a [`Writer`] has made.
#[must_use]
pub struct Written(pub(crate) Word);

impl<'a> Writer<'a> {
    /// Converts a whole value. The result is owned.
    #[inline(always)]
    pub(crate) fn convert<T: IntoScript>(
        heap: &mut Heap,
        site: &Site<'_>,
        expected: Option<&store::Type>,
        value: T,
    ) -> Result<Word> {
        Ok(value.into_script(Writer { heap, site, declared: &T::TYPE, expected })?.0)
    }

    /// Writes another Rust type that scripts see as the same type, such as the one inside a wrapper.
    #[inline]
    pub fn write<T: IntoScript>(self, value: T) -> Result<Written> {
        agree_to_write::<T>(self.declared)?;
        value.into_script(self)
    }

    /// Begins a struct, whose `variant` is 0, or that variant of an enum.
    #[inline]
    pub fn record(self, variant: usize) -> Result<RecordWriter<'a>> {
        let declared = match self.declared.0 {
            Kind::Data(declaration) => declaration().variants.get(variant),
            _ => None,
        };
        let missing = || Error::host(format!("`{}` has no variant {variant}", self.declared));
        let fields = declared.ok_or_else(missing)?.fields;
        Ok(RecordWriter { parts: self.parts(variant as u32), fields })
    }

    /// Hands a resource over to the script.
    pub fn resource<R: Resource + Send>(self, resource: R) -> Result<Written> {
        agree(self.declared, &Type::resource::<R>())?;
        self.site.tracked.set(true);
        Ok(Written(AnyResource::new(resource).enter(self.heap, self.site.made_from)?))
    }

    pub(crate) fn declared(&self) -> &Type {
        self.declared
    }

    /// Begins a tuple or a variant whose Rust types are known to be right.
    #[inline]
    pub(crate) fn parts(self, tag: u32) -> Parts<'a> {
        Parts { writer: self, tag, written: SmallVec::new() }
    }

    /// Writes field `index` of variant `tag`, or an element.
    #[inline]
    fn part<T: IntoScript>(&mut self, tag: u32, index: usize, value: T) -> Result<Word> {
        let expected = self.expected.map(|whole| whole.part(tag, index)).transpose()?;
        Writer::convert(self.heap, self.site, expected.as_ref(), value)
    }

    /// A variant with one field, such as `Some`.
    #[inline]
    pub(crate) fn variant<T: IntoScript>(mut self, tag: u32, payload: T) -> Result<Written> {
        let payload = self.part(tag, 0, payload)?;
        Ok(Written(self.heap.new_record(tag, &[payload])?))
    }

    pub(crate) fn list<T: IntoScript>(
        mut self,
        mut items: impl ExactSizeIterator<Item = T>,
    ) -> Result<Written> {
        let mut list = self.heap.new_list(items.len())?;
        let filled = items.try_for_each(|item| {
            self.heap.meter.charge(1)?;
            let item = self.part(0, 0, item)?;
            Ok(self.heap.list_push(&mut list, item)?)
        });
        or_release(self.heap, filled, list).map(|()| Written(list))
    }

    /// A map, or with `()` for its values a set.
    pub(crate) fn map<K: IntoScript, V: IntoScript>(
        mut self,
        mut pairs: impl Iterator<Item = (K, V)>,
    ) -> Result<Written> {
        let mut map = self.heap.new_map()?;
        let filled = pairs.try_for_each(|(key, value)| {
            let key = self.part(0, 0, key)?;
            let value = self.part(0, 1, value);
            insert(self.heap, &mut map, key, value)
        });
        or_release(self.heap, filled, map).map(|()| Written(map))
    }
}

/// Takes the key, and the value if there is one.
pub(super) fn insert(
    heap: &mut Heap,
    map: &mut Word,
    key: Word,
    value: Result<Word>,
) -> Result<()> {
    let replaced = value.and_then(|value| Ok(heap.map_insert(map, key, value)?));
    heap.release(key);
    heap.release_all(replaced?.as_slice());
    Ok(heap.meter.charge(1)?)
}

/// Passes a result on, releasing `owned` if it is a failure.
pub(super) fn or_release<T>(heap: &mut Heap, result: Result<T>, owned: Word) -> Result<T> {
    result.inspect_err(|_| heap.release(owned))
}

/// Catches a hand-written conversion that does not keep to its own `TYPE`.
#[inline]
pub(super) fn agree(declared: &Type, used: &Type) -> Result<()> {
    if declared.is(used) { Ok(()) } else { Err(disagree(declared, used)) }
}

/// As [`agree`], and a view may not be written as more than a view.
#[inline]
fn agree_to_write<T: IntoScript>(declared: &Type) -> Result<()> {
    let widens = const { T::TYPE.is_tracked() } && T::TYPE.widens_to(declared);
    if widens { Err(disagree(declared, &T::TYPE)) } else { agree(declared, &T::TYPE) }
}

/// As [`agree`], and a view may not be read as more than a view.
#[inline]
pub(super) fn agree_to_read<T: FromScript>(declared: &Type) -> Result<()> {
    let widens = const { T::TYPE.is_tracked() } && declared.widens_to(&T::TYPE);
    if widens { Err(disagree(declared, &T::TYPE)) } else { agree(declared, &T::TYPE) }
}

#[cold]
fn disagree(declared: &Type, used: &Type) -> Error {
    Error::new(Code::Host, format!("a conversion declares `{declared}`, but uses `{used}`"))
}

/// The fields of a record so far, which are released if it is never finished.
pub(crate) struct Parts<'a> {
    writer: Writer<'a>,
    tag: u32,
    written: SmallVec<[Word; 8]>,
}

impl Parts<'_> {
    #[inline]
    pub(crate) fn push<T: IntoScript>(&mut self, value: T) -> Result<()> {
        let word = self.writer.part(self.tag, self.written.len(), value)?;
        self.written.push(word);
        Ok(())
    }

    #[inline]
    pub(crate) fn finish(mut self) -> Result<Written> {
        let record = self.writer.heap.new_record(self.tag, &self.written);
        self.written.clear();
        Ok(Written(record?))
    }
}

impl Drop for Parts<'_> {
    fn drop(&mut self) {
        self.writer.heap.release_all(&self.written);
    }
}

/// A struct or a variant that is being written, field by field in their declared order.
pub struct RecordWriter<'a> {
    parts: Parts<'a>,
    fields: &'static [Field],
}

impl RecordWriter<'_> {
    /// Writes the next field.
    #[inline]
    pub fn field<T: IntoScript>(mut self, value: T) -> Result<Self> {
        let field = self.fields.get(self.parts.written.len());
        let Field { name, ty: declared, .. } = field.ok_or_else(|| self.miscounted())?;
        agree_to_write::<T>(declared)?;
        // The type of a borrowed collection makes views of its resources, but cannot see into fields.
        if const { T::TYPE.has_resource() }
            && self.parts.writer.site.in_copy.get()
            && declared.holds(Sought::Owned)
        {
            return Err(self.only_borrowed(declared));
        }
        match T::TYPE.0 {
            Kind::Int | Kind::Float | Kind::Bool | Kind::String => self.parts.push(value),
            _ => stack::grow(|| self.parts.push(value)),
        }
        .map_err(|error| error.in_field(self.parts.writer.declared, name))?;
        Ok(self)
    }

    /// Ends the record, once all its fields are written.
    #[inline]
    pub fn finish(self) -> Result<Written> {
        if self.parts.written.len() != self.fields.len() {
            return Err(self.miscounted());
        }
        self.parts.finish()
    }

    #[cold]
    fn only_borrowed(&self, field: &Type) -> Error {
        let ty = self.parts.writer.declared;
        let message = format!("a borrowed `{ty}` gives only views, but has a field of `{field}`");
        Error::new(Code::Type, message).with_help("pass it by value, or make the field a `View`")
    }

    #[cold]
    fn miscounted(&self) -> Error {
        let (ty, count) = (self.parts.writer.declared, self.fields.len());
        Error::host(format!("the conversion of `{ty}` does not write its {count} fields"))
    }
}
