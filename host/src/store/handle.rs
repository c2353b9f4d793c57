//! The host's keys to the resources in a store.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store;
use lozenge_lang::store::resource::ResourceKey;

use super::roots::{Roots, StoreId};
use crate::convert::Site;
use crate::convert::types::{Kind, Passing};
use crate::declare::resource::unavailable;
use crate::{Error, FromScript, IntoScript, Reader, Resource, Result, Type, Writer, Written};

/// The host's key to a resource in a [`Store`](crate::Store), which keeps the resource there until
/// [`Store::remove`](crate::Store::remove). One resource has one handle, however often a script
/// returns it.
///
/// ```
/// struct Lamp(bool);
///
/// #[lozenge::resource]
/// impl Lamp {}
///
/// let mut store = lozenge::Store::new(&lozenge::Engine::new());
/// let lamp = store.insert(Lamp(false));
/// store.get_mut(lamp)?.0 = true;
/// assert!(store.remove(lamp)?.0);
/// assert_eq!(store.get(lamp).err().unwrap().code(), "stale");
/// # Ok::<(), lozenge::Error>(())
/// ```
pub struct Handle<R> {
    any: AnyHandle,
    resource: PhantomData<fn() -> R>,
}

/// A [`Handle`] whose type is checked only when it is used.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct AnyHandle {
    pub(super) store: StoreId,
    pub(super) key: ResourceKey,
    pub(super) serial: u64,
}

impl AnyHandle {
    /// The same handle, for a resource that is taken to be an `R`. If it is not, using it fails.
    pub fn assume<R: Resource>(self) -> Handle<R> {
        Handle { any: self, resource: PhantomData }
    }
}

impl<R> From<Handle<R>> for AnyHandle {
    fn from(handle: Handle<R>) -> AnyHandle {
        handle.any
    }
}

impl<R> Clone for Handle<R> {
    fn clone(&self) -> Handle<R> {
        *self
    }
}

impl<R> Copy for Handle<R> {}

impl<R> PartialEq for Handle<R> {
    fn eq(&self, other: &Handle<R>) -> bool {
        self.any == other.any
    }
}

impl<R> Eq for Handle<R> {}

impl<R> Hash for Handle<R> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.any.hash(hasher);
    }
}

impl<R> fmt::Debug for Handle<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.any.fmt(f)
    }
}

impl fmt::Debug for AnyHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Handle({})", self.serial)
    }
}

impl<'a> Site<'a> {
    pub(super) fn roots(&self) -> Result<&'a Roots> {
        self.roots.ok_or_else(|| Error::host("a handle or a handler cannot cross here"))
    }
}

impl Writer<'_> {
    /// `wanted` is the name of the script's type.
    fn handle(self, handle: AnyHandle, wanted: Option<&str>) -> Result<Written> {
        let word = self.site.roots()?.resolve(handle)?;
        let name = self.heap.resources.type_name(handle.key);
        self.heap.resources.get(handle.key).map_err(|why| unavailable(name, why))?;
        if let Some(wanted) = wanted.filter(|wanted| *wanted != name) {
            return Err(Error::new(Code::Type, format!("expected `{wanted}`, found `{name}`")));
        }
        self.site.tracked.set(true);
        Ok(Written(self.heap.retain(word)))
    }
}

impl<R: Resource> IntoScript for Handle<R> {
    const TYPE: Type = Type::passing::<R>(Passing::Handle);

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.handle(self.any, Some(R::NAME))
    }
}

impl IntoScript for AnyHandle {
    const TYPE: Type = Type(Kind::AnyHandle);

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        let wanted = match writer.expected {
            Some(store::Type::Tracked(written)) => Some(written.trim_start_matches('&')),
            _ => None,
        };
        writer.handle(self, wanted)
    }
}

impl<R: Resource> FromScript for Handle<R> {
    const TYPE: Type = Type::passing::<R>(Passing::Handle);

    fn from_script(reader: Reader<'_>) -> Result<Handle<R>> {
        if reader.heap.part(reader.word).is_some() {
            let error = Error::host(format!("this `{}` is a part, so it has no handle", R::NAME));
            return Err(error.with_help("return its key, or the resource that it is a part of"));
        }
        let key = reader.heap.resource(reader.word).unwrap_or_default();
        match reader.heap.resources.get(key) {
            Ok(_) => Ok(reader.site.roots()?.hold(reader.heap, reader.word, key).assume()),
            Err(why) => Err(unavailable(R::NAME, why)),
        }
    }
}
