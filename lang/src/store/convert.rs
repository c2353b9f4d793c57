//! Conversions between values and the Rust types that stand for them exactly.

use compact_str::CompactString;

use super::{Elements, Fault, Heap, Map, Word};

/// Reads a borrowed value whose type the checker vouches for.
pub trait FromValue<'h> {
    fn from_value(heap: &'h Heap, value: Word) -> Self;
}

/// Makes an owned value. A bare [`Word`] does not implement this, since it does not say whether it
/// is owned. So any value that does implement it can be dropped without leaking a heap entry.
pub trait IntoValue {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault>;
}

macro_rules! from_value {
    ($($ty:ty: |$heap:pat_param, $value:ident| $body:expr;)*) => {$(
        impl<'h> FromValue<'h> for $ty {
            #[inline(always)]
            fn from_value($heap: &'h Heap, $value: Word) -> Self {
                $body
            }
        }
    )*};
}

from_value! {
    Word: |_, value| value;
    bool: |_, value| value.as_bool();
    i64: |_, value| value.as_int();
    f64: |_, value| value.as_float();
    &'h str: |heap, value| heap.str(value);
    &'h [u8]: |heap, value| heap.bytes(value);
    Elements<'h>: |heap, value| heap.list(value);
    &'h Map: |heap, value| heap.map(value);
}

macro_rules! into_value {
    ($($ty:ty: |$heap:pat_param, $this:pat_param| $body:expr;)*) => {$(
        impl IntoValue for $ty {
            #[inline(always)]
            fn into_value(self, $heap: &mut Heap) -> Result<Word, Fault> {
                let $this = self;
                $body
            }
        }
    )*};
}

into_value! {
    (): |_, ()| Ok(Word::UNIT);
    bool: |_, b| Ok(Word::bool(b));
    i64: |_, n| Ok(Word::int(n));
    u32: |_, n| Ok(Word::int(n.into()));
    usize: |_, n| Ok(Word::int(n as i64));
    f64: |_, x| Ok(Word::float(x));
    char: |heap, c| heap.new_character(c);
    &str: |heap, text| heap.new_string(text);
    String: |heap, text| heap.adopt_string(text);
    CompactString: |heap, text| heap.adopt_string(text);
    Vec<u8>: |heap, bytes| heap.adopt_bytes(bytes);
}

impl<T: IntoValue> IntoValue for Option<T> {
    #[inline]
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        let payload = self.map(|payload| payload.into_value(heap)).transpose()?;
        heap.new_option(payload)
    }
}

impl<T: IntoValue, E: IntoValue> IntoValue for Result<T, E> {
    #[inline]
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        let payload = match self {
            Ok(payload) => Ok(payload.into_value(heap)?),
            Err(error) => Err(error.into_value(heap)?),
        };
        heap.new_result(payload)
    }
}

impl<A: IntoValue, B: IntoValue> IntoValue for (A, B) {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        let first = self.0.into_value(heap)?;
        let second = self.1.into_value(heap);
        let second = heap.or_release(second, &[first])?;
        heap.new_record(0, &[first, second])
    }
}

impl<T: IntoValue> IntoValue for Vec<T> {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        let mut list = heap.new_list(self.len())?;
        let filled = self.into_iter().try_for_each(|element| {
            heap.meter.charge(1)?;
            let element = element.into_value(heap)?;
            heap.list_push(&mut list, element)
        });
        heap.or_release(filled, &[list]).map(|()| list)
    }
}
