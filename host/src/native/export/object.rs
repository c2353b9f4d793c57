//! What the pointer of an object from a Rust plugin points to.
//!
//! Invariant: a pointer that crosses as owned is a `Box<Exported>`, which only [`destroy`] or a
//! `move` parameter frees. One that crosses as borrowed lasts until the callback returns,
//! or until the host releases the part.

#![allow(unsafe_code)]

use std::any::Any;
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;

use lozenge_lang::store::resource::Piece;
use lozenge_lang::store::{Heap, Opaque, Word};

use super::key::{self, Kept};
use super::{handler, opaque};
use crate::loan::Borrow;
use crate::native::abi;
use crate::native::codec::{self, Side};
use crate::native::interface::Form;
use crate::native::wire::{self, Arena, Content, Item, Key};
use crate::store::remote_handler;
use crate::{AnyResource, Error, Footprint, Result};

pub(super) enum Exported {
    /// Empty while a function that may change the resource has it in its heap.
    Owned(Option<AnyResource>),
    /// A part, or a borrow that one of the plugin's functions has lent to a callback.
    Lent {
        object: NonNull<dyn Any>,
        is_exclusive: bool,
        footprint: Footprint,
    },
    Value(Arc<dyn Opaque>),
}

impl Exported {
    /// Gives a view, even if `exclusive` is set, where the object is only lent as one.
    ///
    /// # Safety
    /// The pointer is one that this plugin made, and for `'a` the host keeps that access to it.
    pub unsafe fn borrow<'a>(pointer: *mut Exported, exclusive: bool) -> Option<Borrow<'a>> {
        // SAFETY: the caller's promise. A lent borrow is live for as long as its pointer is.
        unsafe {
            if exclusive && let Exported::Owned(owned) = &mut *pointer {
                return owned.as_mut()?.object.get_mut().map(Borrow::Exclusive);
            }
            Some(match *pointer {
                Exported::Owned(ref owned) => Borrow::View(owned.as_ref()?.object.get()),
                Exported::Lent { mut object, is_exclusive: true, .. } if exclusive => {
                    Borrow::Exclusive(object.as_mut())
                }
                Exported::Lent { object, .. } => Borrow::View(object.as_ref()),
                Exported::Value(_) => return None,
            })
        }
    }
}

/// The objects and keys of a value that is on its way to the host. Until it has them, they are dropped with
/// this.
#[derive(Default)]
pub(super) struct Outbound {
    owned: Vec<*mut Exported>,
    lent: Vec<*mut Exported>,
    keys: Vec<u64>,
    /// The function's first argument, if that is a borrowed object.
    receiver: Option<*mut c_void>,
}

impl Outbound {
    /// For the result of a function with these arguments.
    pub fn for_result(arguments: &[Item]) -> Outbound {
        let mut outbound = Outbound::default();
        if let Some(Ok(Content::Borrowed(_, pointer))) = arguments.first().map(Item::content) {
            outbound.receiver = Some(pointer);
        }
        outbound
    }

    fn add_key(&mut self, (key, kind): (Key, u32)) -> abi::Value {
        self.keys.push(key.handle);
        key.into_value(kind)
    }

    pub fn add(&mut self, object: Exported, name: &str, arena: &mut Arena) -> abi::Value {
        let (kind, list) = match object {
            Exported::Owned(_) | Exported::Value(_) => (abi::OWNED, &mut self.owned),
            Exported::Lent { .. } => (abi::BORROWED, &mut self.lent),
        };
        let pointer = Box::into_raw(Box::new(object));
        list.push(pointer);
        arena.object(kind, name, pointer.cast())
    }

    /// Records that the owned objects and the keys have moved to the host, which must now drop them.
    pub fn hand_over(&mut self) {
        self.owned.clear();
        self.keys.clear();
    }
}

impl Drop for Outbound {
    fn drop(&mut self) {
        // SAFETY: each came from `add`, and the host never got it or has done with it.
        self.owned.iter().chain(&self.lent).for_each(|object| unsafe { destroy(object.cast()) });
        // SAFETY: each came from `add_key`, and the host never got it.
        self.keys.iter().for_each(|&key| unsafe { key::forget(key) });
    }
}

/// In the plugin's heap, the value of a type parameter is the number of its handle.
impl Side for Outbound {
    fn send(
        &mut self,
        heap: &mut Heap,
        word: Word,
        form: &Form,
        arena: &mut Arena,
    ) -> Result<abi::Value> {
        Ok(match form {
            Form::Object(name, _) => {
                self.add(Exported::Owned(Some(codec::withdraw(heap, word)?)), name, arena)
            }
            Form::Part(name, _) => match heap.part(word) {
                Some(part) => self.add_key(Kept::part(part.path.clone())),
                // The accessor has returned its receiver.
                None => arena.object(abi::BORROWED, name, self.receiver.unwrap_or_default()),
            },
            Form::Opaque(name) => self.add(Exported::Value(heap.opaque(word).clone()), name, arena),
            Form::Handler(_) => return Err(Error::host("a plugin cannot give a handler")),
            Form::Iter(step) => self.add_key(Kept::iterator(heap, word, step.clone())?),
            _ => wire::scalar(abi::HANDLE, abi::Content { handle: word.bits() }),
        })
    }

    fn receive(&mut self, heap: &mut Heap, content: Content<'_>, form: &Form) -> Result<Word> {
        match (content, form) {
            (Content::Handle(handle) | Content::Callback(handle), _) => Ok(Word::scalar(handle)),
            (Content::Handler(it), Form::Handler(signature)) => {
                // SAFETY: the content is that of an item, which the host has just passed.
                let kept = unsafe { handler::Kept::new(it, signature.clone()) };
                remote_handler::write(heap, Arc::new(kept))
            }
            (Content::Borrowed(_, object), Form::Opaque(_))
                // SAFETY: as above, and the host lends a plugin only that plugin's objects.
                if let Some(value) = unsafe { opaque::value(object) } =>
            {
                Ok(heap.new_opaque(value.clone())?)
            }
            _ => Err(Error::host("the host's argument does not fit the signature")),
        }
    }
}

pub(super) unsafe extern "C" fn destroy(object: *mut c_void) {
    // SAFETY: by the invariant; the host drops an object once, and uses it no more.
    let object = unsafe { Box::from_raw(object.cast::<Exported>()) };
    // The panic hook has reported a panic, and there is no call that could fail with it.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(object)));
}

pub(super) unsafe extern "C" fn memory(object: *const c_void) -> usize {
    // SAFETY: by the invariant; the host asks only while nothing changes the object.
    match unsafe { &*object.cast::<Exported>() } {
        Exported::Owned(Some(resource)) => resource.bytes,
        Exported::Value(value) => value.size(),
        _ => 0,
    }
}

pub(super) unsafe extern "C" fn footprint(object: *const c_void, sink: *mut abi::Footprint) {
    // SAFETY: as in `memory`; the sink is the host's.
    unsafe {
        if let Exported::Owned(Some(AnyResource { footprint, .. }))
        | Exported::Lent { footprint, .. } = &*object.cast::<Exported>()
        {
            report(footprint, sink);
        }
    }
}

/// A path crosses as a path, so that the host identifies it just as it does its own.
///
/// # Safety
/// The host has just passed `sink`.
pub(super) unsafe fn report(footprint: &Footprint, sink: *mut abi::Footprint) {
    for piece in footprint.0.pieces() {
        let (kind, bytes): (_, Vec<u8>) = match piece {
            Piece::Path(path) => (abi::TOUCH_PATH, path.as_os_str().as_encoded_bytes().into()),
            Piece::Tree(ids) => {
                (abi::TOUCH_TREE, ids.into_iter().flat_map(u128::to_le_bytes).collect())
            }
            Piece::Name(name) => (abi::TOUCH_NAME, name.into()),
            Piece::Address(address) => (abi::TOUCH_NAME, format!("address:{address:x}").into()),
        };
        // SAFETY: the caller's promise, and the bytes have that length.
        unsafe { ((*sink).add)(sink, kind, bytes.as_ptr().cast(), bytes.len()) }
    }
}
