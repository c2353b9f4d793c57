//! The keys by which a plugin knows its parts and its iterators, and the steps of those iterators.
//!
//! Invariant: each key is forgotten exactly once, when its [`HeldKey`] is dropped.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::sync::Arc;

use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Heap, Word};
use lozenge_lang::vm::Generator;

use super::frame::{Caller, Running};
use super::object::ResourceType;
use super::table::Data;
use crate::convert::iter::{STEP_FUEL, new_iter};
use crate::native::abi;
use crate::native::interface::Signature;
use crate::native::wire::Key;
use crate::{Error, Result};

/// The code of one `lz_function` that takes its keys.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyCode {
    pub find: Option<unsafe extern "C" fn(*mut c_void, u64, u32) -> *mut c_void>,
    pub release: Option<unsafe extern "C" fn(*mut c_void)>,
    next: Option<(unsafe extern "C" fn(*mut abi::Call, u64) -> abi::Status, Data)>,
    forget: Option<unsafe extern "C" fn(u64)>,
}

impl KeyCode {
    pub fn of(row: &abi::Function) -> KeyCode {
        let abi::Function { find, release, next, forget, data, .. } = *row;
        KeyCode { find, release, next: next.map(|next| (next, Data(data))), forget }
    }
}

/// A key that a function has given the host.
pub(super) struct HeldKey {
    pub key: Key,
    pub code: KeyCode,
}

impl HeldKey {
    /// Makes the owned `Iter` that this is the key of. `step` is the signature of its `next`.
    pub fn into_iterator(
        self,
        heap: &mut Heap,
        step: Arc<Signature>,
        resources: &'static [ResourceType],
        made_from: &[ResourceKey],
    ) -> Result<Word> {
        let (next, data) = self.code.next.ok_or_else(|| Error::host("it has no `next`"))?;
        let bytes = self.key.bytes + size_of::<HeldKey>();
        let mut unfinished = Some(self);
        let generator = move |heap: &mut Heap, own: ResourceKey| {
            heap.meter.charge(STEP_FUEL)?;
            let Some(held) = &unfinished else { return Ok(Word::NONE) };
            let mut running = Running::new(Caller::Host(heap), &step, resources, vec![own]);
            running.tracked.code = held.code;
            // SAFETY: the key is one that this function gave for an iterator, and is not forgotten.
            let item = running.run(data, |call| unsafe { next(call, held.key.handle) })?;
            if heap.option(item).is_none() {
                unfinished = None;
            }
            Ok(item)
        };
        new_iter(heap, Generator(Box::new(generator)), bytes, made_from)
    }
}

impl Drop for HeldKey {
    fn drop(&mut self) {
        if let Some(forget) = self.code.forget {
            // SAFETY: the function gave this key, and this is its last use.
            unsafe { forget(self.key.handle) }
        }
    }
}
