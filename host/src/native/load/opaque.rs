//! A plugin's opaque value, as one of the host's.
//!
//! Invariant: the plugin's code compares only two objects of one type.

#![allow(unsafe_code)]

use std::any::Any;
use std::cmp::Ordering;
use std::ffi::{c_char, c_void};
use std::fmt;
use std::hash::Hasher;

use lozenge_lang::store::Opaque;

use super::object::Foreign;
use crate::native::abi;

/// The most of a value's text that is shown.
const LONGEST_TEXT: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(super) struct OpaqueCode {
    equals: unsafe extern "C" fn(*const c_void, *const c_void) -> u32,
    compare: Option<unsafe extern "C" fn(*const c_void, *const c_void) -> i32>,
    hash: Option<unsafe extern "C" fn(*const c_void) -> u64>,
    show: Option<unsafe extern "C" fn(*const c_void, *mut c_char, usize) -> usize>,
}

impl OpaqueCode {
    pub fn of(name: &str, row: &abi::Type) -> Result<OpaqueCode, String> {
        let abi::Type { equals, compare, hash, show, .. } = *row;
        let equals = equals.ok_or_else(|| format!("`{name}` is opaque, but has no `equals`"))?;
        Ok(OpaqueCode { equals, compare, hash, show })
    }
}

pub(super) struct ForeignValue {
    pub object: Foreign,
    code: OpaqueCode,
    size: usize,
}

impl ForeignValue {
    pub fn new(object: Foreign, code: OpaqueCode) -> ForeignValue {
        ForeignValue { size: object.weight(), object, code }
    }

    /// The object of another value of this type.
    fn peer(&self, other: &dyn Opaque) -> Option<*mut c_void> {
        let other: &ForeignValue = (other as &dyn Any).downcast_ref()?;
        std::ptr::eq(other.object.ty, self.object.ty).then_some(other.object.pointer)
    }

    fn verdict(&self, other: &dyn Opaque) -> i32 {
        let Some((compare, other)) = self.code.compare.zip(self.peer(other)) else {
            return abi::NO_ORDER;
        };
        // SAFETY: both objects are alive, and have the type that this code is for.
        unsafe { compare(self.object.pointer, other) }
    }

    fn text(&self) -> String {
        let Some(show) = self.code.show else { return self.object.ty.name.into() };
        let mut buffer = vec![0_u8; 64];
        // SAFETY: the object is alive, and the buffer has that size.
        let show = |buffer: &mut [u8]| unsafe {
            show(self.object.pointer, buffer.as_mut_ptr().cast(), buffer.len())
        };
        let length = show(&mut buffer).min(LONGEST_TEXT);
        if length >= buffer.len() {
            // C may use the last byte for a NUL.
            buffer.resize(length + 1, 0);
            show(&mut buffer);
        }
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    }
}

impl fmt::Debug for ForeignValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text())
    }
}

impl Opaque for ForeignValue {
    fn equals(&self, other: &dyn Opaque) -> bool {
        // SAFETY: as in `verdict`.
        self.peer(other)
            .is_some_and(|it| unsafe { (self.code.equals)(self.object.pointer, it) } != 0)
    }

    fn compare(&self, other: &dyn Opaque) -> Option<Ordering> {
        match self.verdict(other) {
            abi::LESS => Some(Ordering::Less),
            abi::EQUAL => Some(Ordering::Equal),
            abi::GREATER => Some(Ordering::Greater),
            _ => None,
        }
    }

    fn has_order(&self) -> bool {
        self.verdict(self) != abi::NO_ORDER
    }

    fn hash(&self, hasher: &mut dyn Hasher) {
        match self.code.hash {
            // SAFETY: the object is alive, and has the type that this code is for.
            Some(hash) => hasher.write_u64(unsafe { hash(self.object.pointer) }),
            None => hasher.write(self.text().as_bytes()),
        }
    }

    fn size(&self) -> usize {
        self.size
    }
}
