//! What the keys of a Rust plugin's parts and iterators stand for, and the code that takes them.
//!
//! Invariant: a key is the address of a `Box<Kept>`, which only [`forget`] frees.

#![allow(unsafe_code)]

use std::any::Any;
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::{Object, ResourceInfo};
use lozenge_lang::store::{Heap, Word};
use lozenge_lang::vm::Generator;

use super::call::{give, unlimited};
use super::host::Host;
use super::object::{Exported, Outbound};
use crate::declare::resource::unavailable;
use crate::loan::Borrow;
use crate::native::abi;
use crate::native::interface::Signature;
use crate::native::wire::Key;
use crate::{Error, Footprint, Result};

pub(super) enum Kept {
    /// A path of one step, since the host keeps the steps before it.
    Part(Arc<Path>),
    /// A [`Generator`], with the signature of its steps.
    Iter(Object, Arc<Signature>),
}

impl Kept {
    pub fn part(path: Arc<Path>) -> (Key, u32) {
        let kind = if path.route.is_exclusive { abi::EXCLUSIVE_PART } else { abi::PART };
        let bytes = path.route.bytes;
        (Kept::Part(path).into_key(bytes), kind)
    }

    /// Moves the generator of an `Iter` out of its heap.
    pub fn iterator(heap: &mut Heap, iter: Word, step: Arc<Signature>) -> Result<(Key, u32)> {
        let key = Generator::behind(heap, heap.field(iter, 0)).unwrap_or_default();
        let before = heap.resources.bytes();
        let generator = heap.resources.take(key).map_err(|why| unavailable("Iter", why))?;
        Ok((Kept::Iter(generator, step).into_key(before - heap.resources.bytes()), abi::ITER))
    }

    fn into_key(self, bytes: usize) -> Key {
        let handle = Box::into_raw(Box::new(self)).expose_provenance() as u64;
        Key { handle, bytes: bytes + size_of::<Kept>() }
    }

    fn at(key: u64) -> *mut Kept {
        ptr::with_exposed_provenance_mut(key as usize)
    }
}

pub(super) unsafe extern "C" fn forget(key: u64) {
    // SAFETY: by the invariant; the host forgets a key once, and uses it no more.
    let kept = unsafe { Box::from_raw(Kept::at(key)) };
    // The panic hook has reported a panic, and there is no call that could fail with it.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(kept)));
}

pub(super) unsafe extern "C" fn next(call: *mut abi::Call, key: u64) -> abi::Status {
    let step = |host: &Host<'_>| {
        // SAFETY: by the invariant; the host steps an iterator on one thread at a time.
        let Kept::Iter(object, signature) = (unsafe { &mut *Kept::at(key) }) else {
            return Err(Error::host("this is not the key of an iterator"));
        };
        let generator = object.get_mut().and_then(<dyn Any>::downcast_mut::<Generator>);
        let generator = generator.ok_or_else(|| Error::host("this `Iter` has no generator"))?;
        let heap = &mut unlimited().heap;
        // The items are made from the iterator, which needs a slot in this heap for that.
        let info = ResourceInfo { type_name: "Iter", bytes: 0, footprint: Default::default() };
        let own = heap.resources.begin_loan(info);
        host.impose_limits(heap);
        let item = (generator.0)(heap, own)?;
        give(host, heap, &[], Outbound::default(), item, &signature.result)
    };
    // SAFETY: the host passes a running call.
    unsafe { Host::serve(call, "Iter::next", step) }
}

type Weigh = fn(&dyn Any) -> Option<usize>;

/// What [`find`] gives a pointer to.
#[repr(C)]
struct Found {
    part: Exported,
    /// The object that it lies in, if that must be weighed again after this use.
    changed: Option<(*mut Exported, Weigh)>,
}

/// A part whose accessor panics counts as gone.
pub(super) unsafe extern "C" fn find(whole: *mut c_void, key: u64, exclusive: u32) -> *mut c_void {
    let (whole, exclusive) = (whole.cast::<Exported>(), exclusive != 0);
    let find = || {
        // SAFETY: by the invariant, and the host forgets the key only after `release`.
        let Kept::Part(path) = (unsafe { &*Kept::at(key) }) else { return None };
        // SAFETY: the object is this plugin's, and the host keeps that access to it until `release`.
        let (object, is_exclusive) =
            match path.follow(unsafe { Exported::borrow(whole, exclusive) }?)? {
                Borrow::View(part) => (NonNull::from(part), false),
                Borrow::Exclusive(part) => (NonNull::from(part), true),
            };
        let part = Exported::Lent { object, is_exclusive, footprint: Footprint::default() };
        let changed = path.route.weigh_root.filter(|_| exclusive).map(|weigh| (whole, weigh));
        Some(Box::into_raw(Box::new(Found { part, changed })).cast())
    };
    catch_unwind(AssertUnwindSafe(find)).ok().flatten().unwrap_or(ptr::null_mut())
}

pub(super) unsafe extern "C" fn release(part: *mut c_void) {
    // SAFETY: the pointer came from `find`, and the host uses it no more.
    let Found { changed, .. } = *unsafe { Box::from_raw(part.cast::<Found>()) };
    let Some((whole, weigh)) = changed else { return };
    // SAFETY: the host still has exclusive access to the whole, and its part is no longer borrowed.
    if let Exported::Owned(Some(resource)) = unsafe { &mut *whole }
        && let Ok(Some(bytes)) = catch_unwind(AssertUnwindSafe(|| weigh(resource.object.get())))
    {
        resource.bytes = bytes;
    }
}
