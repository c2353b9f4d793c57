//! How the host compares, hashes and prints the opaque values of a Rust plugin.
//!
//! The value's own wrapper stops a panic in any of these.

#![allow(unsafe_code)]

use std::cmp::Ordering;
use std::ffi::{c_char, c_void};
use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::{Arc, LazyLock};

use lozenge_lang::store::Opaque;

use super::object::Exported;
use crate::native::abi;

/// # Safety
/// The pointer is one that this plugin made, and the host keeps it for `'a`.
pub(super) unsafe fn value<'a>(object: *const c_void) -> Option<&'a Arc<dyn Opaque>> {
    // SAFETY: the caller's promise, and nothing changes an opaque value.
    if let Exported::Value(value) = unsafe { &*object.cast() } { Some(value) } else { None }
}

pub(super) unsafe extern "C" fn equals(one: *const c_void, other: *const c_void) -> u32 {
    // SAFETY: the host passes two values that it holds.
    let pair = unsafe { value(one).zip(value(other)) };
    pair.is_some_and(|(one, other)| one.equals(&**other)).into()
}

pub(super) unsafe extern "C" fn compare(one: *const c_void, other: *const c_void) -> i32 {
    // SAFETY: as in `equals`.
    let Some((one, other)) = (unsafe { value(one).zip(value(other)) }) else {
        return abi::NO_ORDER;
    };
    match one.compare(&**other) {
        Some(Ordering::Less) => abi::LESS,
        Some(Ordering::Equal) => abi::EQUAL,
        Some(Ordering::Greater) => abi::GREATER,
        None if one.has_order() => abi::UNORDERED,
        None => abi::NO_ORDER,
    }
}

pub(super) unsafe extern "C" fn hash(object: *const c_void) -> u64 {
    static KEYS: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    let mut hasher = KEYS.build_hasher();
    // SAFETY: the host passes a value that it holds.
    if let Some(value) = unsafe { value(object) } {
        value.hash(&mut hasher);
    }
    hasher.finish()
}

pub(super) unsafe extern "C" fn show(
    object: *const c_void,
    buffer: *mut c_char,
    size: usize,
) -> usize {
    let mut text = String::new();
    // SAFETY: the host passes a value that it holds, and room for `size` bytes.
    unsafe {
        if let Some(value) = value(object) {
            _ = std::fmt::write(&mut text, format_args!("{value:?}"));
        }
        buffer.copy_from_nonoverlapping(text.as_ptr().cast(), size.min(text.len()));
    }
    text.len()
}
