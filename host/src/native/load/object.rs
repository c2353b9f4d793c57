//! A plugin's object, as a resource of the host's.
//!
//! Invariant: an owned object is dropped exactly once, by the plugin's own code, unless it has been
//! given back to the plugin.

#![allow(unsafe_code)]

use std::any::Any;
use std::ffi::c_void;
use std::sync::Arc;

use lozenge_lang::store::resource::Object;

use super::opaque::OpaqueCode;
use crate::declare::resource::HEAVIEST;
use crate::native::{abi, wire};
use crate::{AnyResource, Error, Footprint, Result};

pub(super) struct ResourceType {
    pub name: &'static str,
    pub is_sync: bool,
    /// Present if it is no resource after all, but an opaque value.
    pub opaque: Option<OpaqueCode>,
    drop: Option<unsafe extern "C" fn(*mut c_void)>,
    footprint: Option<unsafe extern "C" fn(*const c_void, *mut abi::Footprint)>,
    memory: Option<unsafe extern "C" fn(*const c_void) -> usize>,
}

impl ResourceType {
    pub fn new(name: &'static str, row: &abi::Type) -> Result<ResourceType, String> {
        let abi::Type { drop, footprint, memory, flags, .. } = *row;
        let opaque = (flags & abi::OPAQUE != 0).then(|| OpaqueCode::of(name, row)).transpose()?;
        Ok(ResourceType { name, is_sync: flags & abi::SYNC != 0, opaque, drop, footprint, memory })
    }

    pub fn named(types: &'static [ResourceType], name: &str) -> Result<&'static ResourceType> {
        let unknown = || Error::host(format!("`{name}` is not one of the plugin's resources"));
        types.iter().find(|ty| ty.name == name).ok_or_else(unknown)
    }
}

pub(super) struct Foreign {
    pub ty: &'static ResourceType,
    pub pointer: *mut c_void,
    is_owned: bool,
    footprint: Footprint,
}

// SAFETY: the header says that an object may be used on any thread.
unsafe impl Send for Foreign {}
// SAFETY: the store shares an object between threads only if its type says `LZ_SYNC` or `LZ_OPAQUE`.
unsafe impl Sync for Foreign {}

impl Foreign {
    /// An object that a plugin gave or lent under the name of one of its `types`.
    pub fn new(
        types: &'static [ResourceType],
        name: &str,
        pointer: *mut c_void,
        is_owned: bool,
    ) -> Result<Foreign> {
        let ty = ResourceType::named(types, name)?;
        let mut foreign = Foreign { ty, pointer, is_owned, footprint: Footprint::default() };
        if let Some(describe) = ty.footprint {
            // SAFETY: the plugin has just said that this is a live object of the type.
            foreign.footprint = collect_footprint(|sink| unsafe { describe(pointer, sink) }).1?;
        }
        Ok(foreign)
    }

    /// Whether it is of the type with that name among a plugin's `types`. A host can also grant an
    /// object of another plugin whose type has the same name.
    pub fn is(&self, name: &str, types: &[ResourceType]) -> bool {
        self.ty.name == name && types.as_ptr_range().contains(&&raw const *self.ty)
    }

    /// The same object, which stays this one's to drop.
    pub fn alias(&self) -> Foreign {
        Foreign { is_owned: false, footprint: self.footprint.clone(), ..*self }
    }

    pub fn footprint_of(object: &dyn Any) -> Footprint {
        object.downcast_ref().map(|foreign: &Foreign| foreign.footprint.clone()).unwrap_or_default()
    }

    /// What counts against the memory limit. Nothing may be changing the object.
    pub fn weight(&self) -> usize {
        // SAFETY: the object lives as long as `self`.
        let memory = self.ty.memory.map_or(0, |memory| unsafe { memory(self.pointer) });
        size_of::<Foreign>() + memory.min(HEAVIEST)
    }

    pub fn into_resource(self) -> AnyResource {
        let (type_name, bytes, footprint) = (self.ty.name, self.weight(), self.footprint.clone());
        let object = match self.ty.is_sync {
            true => Object::Sync(Arc::new(self)),
            false => Object::Exclusive(Box::new(self)),
        };
        AnyResource { object, type_name, bytes, footprint }
    }

    /// The plugin is about to get the object back.
    pub fn disown(&mut self) {
        self.is_owned = false;
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        if let Some(drop) = self.ty.drop.filter(|_| self.is_owned) {
            // SAFETY: the object is ours, and this is its last use.
            unsafe { drop(self.pointer) }
        }
    }
}

#[repr(C)]
struct Sink {
    public: abi::Footprint,
    collected: Result<Footprint>,
}

/// Runs code of the plugin's that describes a footprint. A part that cannot be understood is an
/// error, since leaving it out could hide an overlap.
pub(super) fn collect_footprint<R>(
    describe: impl FnOnce(*mut abi::Footprint) -> R,
) -> (R, Result<Footprint>) {
    let mut sink = Sink { public: abi::Footprint { add }, collected: Ok(Footprint::default()) };
    let result = describe((&raw mut sink).cast());
    (result, sink.collected)
}

unsafe extern "C" fn add(
    sink: *mut abi::Footprint,
    kind: u32,
    bytes: *const c_void,
    length: usize,
) {
    // SAFETY: the plugin hands back the pointer of `collect_footprint`, and has `length` bytes.
    let (sink, bytes) = unsafe { (&mut *sink.cast::<Sink>(), wire::slice(bytes.cast(), length)) };
    if let Ok(so_far) = &mut sink.collected {
        let so_far = std::mem::take(so_far);
        sink.collected = bytes.and_then(|bytes| part(kind, bytes)).map(|part| so_far.and(part));
    }
}

fn part(kind: u32, bytes: &[u8]) -> Result<Footprint> {
    match (kind, bytes.as_chunks()) {
        (abi::TOUCH_PATH, _) => {
            let path = wire::path(bytes);
            let unknown = |error| Error::host(format!("cannot find `{}`: {error}", path.display()));
            Footprint::path(&path).map_err(unknown)
        }
        (abi::TOUCH_NAME, _) => Ok(Footprint::named(wire::utf8(bytes)?)),
        (abi::TOUCH_TREE, (ids, [])) => {
            Ok(Footprint::tree(ids.iter().copied().map(u128::from_le_bytes)))
        }
        _ => Err(Error::host(format!("a footprint has a malformed part of kind {kind}"))),
    }
}
