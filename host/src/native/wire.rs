//! Reads the other side's values and text, and holds this side's while the other reads them.
//!
//! Invariant: an [`Item`] exists only for a value that keeps to the header, so whatever has one
//! can read all that it points to without `unsafe`.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::path::PathBuf;
use std::ptr;

use super::abi;
use crate::declare::resource::HEAVIEST;
use crate::{Error, Result};

/// A value that the other side of the ABI has passed.
#[repr(transparent)]
pub(super) struct Item(abi::Value);

/// What an [`Item`] holds.
#[cfg_attr(not(feature = "native"), allow(dead_code, reason = "only a host reads keys"))]
pub(super) enum Content<'a> {
    Unit,
    Bool(bool),
    Int(i64),
    Float(f64),
    String(&'a str),
    Bytes(&'a [u8]),
    Option(Option<&'a Item>),
    List(&'a [Item]),
    Map(&'a [[Item; 2]]),
    Record(&'a [[Item; 2]]),
    Variant(&'a str, &'a Item),
    Owned(&'a str, *mut c_void),
    Borrowed(&'a str, *mut c_void),
    Callback(u64),
    Handle(u64),
    Part { key: Key, is_exclusive: bool },
    Iter(Key),
    Handler(*const abi::Handler),
}

/// What a plugin knows a part or an iterator by.
#[derive(Clone, Copy)]
pub(super) struct Key {
    pub handle: u64,
    /// The memory that it holds.
    pub bytes: usize,
}

impl Key {
    pub fn into_value(self, kind: u32) -> abi::Value {
        abi::Value { length: self.bytes, ..scalar(kind, abi::Content { handle: self.handle }) }
    }
}

/// # Safety
/// Unless `start` is null, it points at `length` items that stay as they are for `'a`.
pub(super) unsafe fn slice<'a, T>(start: *const T, length: usize) -> Result<&'a [T]> {
    match (start.is_null(), length) {
        (_, 0) => Ok(&[]),
        (true, _) => Err(Error::host("a pointer is null, but its length is not 0")),
        // SAFETY: the caller's promise.
        (false, _) => Ok(unsafe { std::slice::from_raw_parts(start, length) }),
    }
}

/// Null counts as empty.
///
/// # Safety
/// Unless `text` is null, it ends with a NUL and stays as it is for `'a`.
pub(super) unsafe fn c_bytes<'a>(text: *const c_char) -> &'a [u8] {
    // SAFETY: the caller's promise.
    if text.is_null() { &[] } else { unsafe { CStr::from_ptr(text) }.to_bytes() }
}

pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| Error::host(format!("a text is not UTF-8: {error}")))
}

/// A path crosses as the system's own bytes on Unix, and as UTF-8 elsewhere.
pub(super) fn path(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

impl Item {
    /// # Safety
    /// As for [`slice`], and each value keeps to the header for `'a`, as does all that it points to.
    pub unsafe fn all<'a>(start: *const abi::Value, count: usize) -> Result<&'a [Item]> {
        // SAFETY: the caller's promise; an `Item` has the layout of a value.
        unsafe { slice(start.cast(), count) }
    }

    /// # Safety
    /// As for [`Item::all`].
    pub unsafe fn one<'a>(value: *const abi::Value) -> Result<&'a Item> {
        // SAFETY: the caller's promise.
        Ok(&unsafe { Item::all(value, 1) }?[0])
    }

    /// For a lent object, the position of the argument that it says it stands for.
    #[cfg(feature = "native")]
    pub fn origin(&self) -> Option<usize> {
        self.0.length.checked_sub(1)
    }

    /// Fails for those mistakes of a plugin that can be seen.
    pub fn content(&self) -> Result<Content<'_>> {
        let abi::Value { kind, length, name, content } = self.0;
        // SAFETY: by the invariant, `kind` says which field of the union is set and whether there
        // is a name, and what they point to lasts as long as `self`.
        unsafe {
            let (items, name) = (|| Item::all(content.items, length), || utf8(c_bytes(name)));
            let key = || Key { handle: content.handle, bytes: length.min(HEAVIEST) };
            Ok(match kind {
                abi::UNIT => Content::Unit,
                abi::BOOL => Content::Bool(content.integer != 0),
                abi::INT => Content::Int(content.integer),
                abi::FLOAT => Content::Float(content.real),
                abi::STRING => Content::String(utf8(slice(content.text.cast(), length)?)?),
                abi::BYTES => Content::Bytes(slice(content.bytes, length)?),
                abi::OPTION => Content::Option(payload(items()?)?),
                abi::LIST => Content::List(items()?),
                abi::MAP => Content::Map(pairs(items()?)?),
                abi::RECORD => Content::Record(pairs(items()?)?),
                abi::VARIANT => {
                    Content::Variant(name()?, payload(items()?)?.unwrap_or(&Item(UNIT)))
                }
                abi::OWNED => Content::Owned(name()?, content.object),
                abi::BORROWED => Content::Borrowed(name()?, content.object),
                abi::CALLBACK => Content::Callback(content.handle),
                abi::HANDLE => Content::Handle(content.handle),
                abi::PART | abi::EXCLUSIVE_PART => {
                    Content::Part { key: key(), is_exclusive: kind == abi::EXCLUSIVE_PART }
                }
                abi::ITER => Content::Iter(key()),
                abi::HANDLER => Content::Handler(content.object.cast()),
                _ => return Err(Error::host(format!("a value has the unknown kind {kind}"))),
            })
        }
    }
}

fn payload(items: &[Item]) -> Result<Option<&Item>> {
    match items {
        [] | [_] => Ok(items.first()),
        _ => Err(Error::host("an option or a variant has more than one item")),
    }
}

fn pairs(items: &[Item]) -> Result<&[[Item; 2]]> {
    match items.as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(Error::host("a map or a record has an odd number of items")),
    }
}

pub(super) const UNIT: abi::Value = scalar(abi::UNIT, abi::Content { integer: 0 });

pub(super) const fn scalar(kind: u32, content: abi::Content) -> abi::Value {
    abi::Value { kind, length: 0, name: ptr::null(), content }
}

/// Owns what the values that it makes point to. Moving a `Vec` does not move its items, so they
/// stay valid until the arena is dropped.
#[derive(Default)]
pub(super) struct Arena {
    buffers: Vec<Vec<u8>>,
    arrays: Vec<Vec<abi::Value>>,
    /// The opaque values and the handlers.
    #[cfg(feature = "native")]
    pub shared: Vec<std::sync::Arc<dyn std::any::Any>>,
}

impl Arena {
    /// The bytes with a NUL after them.
    pub fn c_string(&mut self, mut bytes: Vec<u8>) -> *const c_char {
        bytes.reserve_exact(1);
        bytes.push(0);
        let start = bytes.as_ptr();
        self.buffers.push(bytes);
        start.cast()
    }

    /// The memory that its values point to.
    #[cfg(feature = "native")]
    pub fn bytes(&self) -> usize {
        let arrays = self.arrays.iter().map(|items| size_of_val(&**items));
        self.buffers.iter().map(Vec::len).chain(arrays).sum()
    }

    /// A string or bytes.
    pub fn buffer(&mut self, kind: u32, bytes: Vec<u8>) -> abi::Value {
        let length = bytes.len();
        abi::Value { length, ..scalar(kind, abi::Content { text: self.c_string(bytes) }) }
    }

    pub fn items(&mut self, kind: u32, items: Vec<abi::Value>) -> abi::Value {
        let content = abi::Content { items: items.as_ptr() };
        let value = abi::Value { length: items.len(), ..scalar(kind, content) };
        self.arrays.push(items);
        value
    }

    pub fn variant(&mut self, name: String, payload: abi::Value) -> abi::Value {
        abi::Value { name: self.c_string(name.into()), ..self.items(abi::VARIANT, vec![payload]) }
    }

    pub fn object(&mut self, kind: u32, type_name: &str, object: *mut c_void) -> abi::Value {
        abi::Value {
            name: self.c_string(type_name.into()),
            ..scalar(kind, abi::Content { object })
        }
    }
}
