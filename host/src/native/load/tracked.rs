//! Keeps track, on the host's side, of the objects, keys and generic values that cross in one call.
//!
//! Invariant: every owned object and key in a plugin's value is adopted before the value is
//! converted, so each is dropped however far the conversion gets.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::ffi::c_void;
use std::sync::Arc;

use lozenge_lang::hir::Ty;
use lozenge_lang::stack;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Heap, Word};

use super::handler;
use super::key::{HeldKey, KeyCode};
use super::object::{Foreign, ResourceType};
use super::opaque::ForeignValue;
use super::part::Whole;
use crate::native::abi;
use crate::native::codec::Side;
use crate::native::interface::Form;
use crate::native::wire::{self, Arena, Content, Item};
use crate::store::roots::Roots;
use crate::{Error, Result};

/// The deepest value that a plugin may pass. It is more than any value of a script needs, even at two
/// levels here for each level there, so a deeper value is most likely a cycle of pointers.
const MAX_DEPTH: usize = 2048;

const HANDLE_BYTES: usize = size_of::<(Word, Ty)>();

pub(super) struct Tracked<'a> {
    pub resources: &'static [ResourceType],
    /// Where handlers are kept.
    roots: Option<&'a Roots>,
    /// The values of type parameters that the plugin has been shown. They are owned.
    handles: Vec<(Word, Ty)>,
    /// In the order in which the conversion will meet them.
    adopted: VecDeque<Result<Foreign>>,
    /// In that order too.
    keys: VecDeque<HeldKey>,
    /// The opaque values, which the conversion meets in the order of their type's fields.
    values: HashMap<(*const ResourceType, *mut c_void), Arc<ForeignValue>>,
    /// That of the running function.
    pub code: KeyCode,
    /// What the parts in the result lie in.
    pub whole: Option<Whole>,
    made_from: Vec<ResourceKey>,
}

/// The least that a value will take in the heap.
#[derive(Default)]
struct Size(usize);

impl<'a> Tracked<'a> {
    pub fn new(resources: &'static [ResourceType], roots: Option<&'a Roots>) -> Tracked<'a> {
        Tracked {
            resources,
            roots,
            values: HashMap::new(),
            handles: Vec::new(),
            adopted: VecDeque::new(),
            keys: VecDeque::new(),
            code: KeyCode::default(),
            whole: None,
            made_from: Vec::new(),
        }
    }

    /// Prepares to receive these values, whose objects will reach `made_from`. They are paid for
    /// before any of them is copied.
    pub fn admit(&mut self, heap: &Heap, items: &[Item], made_from: &[ResourceKey]) -> Result<()> {
        made_from.clone_into(&mut self.made_from);
        let mut size = Size::default();
        items.iter().try_for_each(|item| self.measure(item, 0, &mut size))?;
        heap.ensure(size.0)?;
        heap.meter.charge(1)?;
        Ok(heap.meter.charge_bytes(size.0)?)
    }

    fn measure(&mut self, item: &Item, depth: usize, size: &mut Size) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(Error::host(format!("a value is more than {MAX_DEPTH} levels deep")));
        }
        let mut parts = |parts: &mut dyn Iterator<Item = &Item>, size: &mut Size| {
            for part in parts {
                size.0 += size_of::<u64>();
                stack::grow(|| self.measure(part, depth + 1, size))?;
            }
            Ok(())
        };
        // The conversion will report a malformed part; there may be objects after it.
        match item.content().unwrap_or(Content::Unit) {
            Content::String(text) => size.0 += text.len(),
            Content::Bytes(bytes) => size.0 += bytes.len(),
            Content::Option(Some(part)) | Content::Variant(_, part) => {
                return parts(&mut [part].into_iter(), size);
            }
            Content::List(items) => return parts(&mut items.iter(), size),
            Content::Map(pairs) => return parts(&mut pairs.iter().flatten(), size),
            Content::Record(fields) => {
                return parts(&mut fields.iter().map(|[_, value]| value), size);
            }
            Content::Owned(name, pointer) => {
                match Foreign::new(self.resources, name, pointer, true) {
                    Ok(object) if let Some(code) = object.ty.opaque => {
                        let key = (&raw const *object.ty, pointer);
                        self.values.insert(key, Arc::new(ForeignValue::new(object, code)));
                    }
                    object => self.adopted.push_back(object),
                }
            }
            Content::Part { key, .. } | Content::Iter(key) => {
                self.keys.push_back(HeldKey { key, code: self.code });
            }
            _ => {}
        }
        Ok(())
    }

    /// Drops the objects and keys that a failed conversion did not reach.
    pub fn drop_unclaimed(&mut self) {
        self.adopted.clear();
        self.keys.clear();
        self.values.clear();
    }

    pub fn release(self, heap: &mut Heap) {
        heap.refund(self.handles.len() * HANDLE_BYTES);
        self.handles.into_iter().for_each(|(word, _)| heap.release(word));
    }
}

impl Side for Tracked<'_> {
    fn send(
        &mut self,
        heap: &mut Heap,
        word: Word,
        form: &Form,
        arena: &mut Arena,
    ) -> Result<abi::Value> {
        let ty = match form {
            &Form::Generic(ty) => ty,
            Form::Handler(it) => return handler::send(heap, self.roots, word, it, arena),
            Form::Opaque(name) => {
                let opaque: Arc<dyn Any> = heap.opaque(word).clone();
                let value = opaque.downcast_ref().map(|it: &ForeignValue| &it.object);
                let Some(object) = value.filter(|it| it.is(name, self.resources)) else {
                    return Err(Error::host(format!("this `{name}` is not one of the plugin's")));
                };
                let sent = arena.object(abi::BORROWED, name, object.pointer);
                arena.shared.push(opaque);
                return Ok(sent);
            }
            _ => return Err(Error::host("an object or a callback can only be a whole argument")),
        };
        // A callback that returns `()` a million times needs one handle.
        if self.handles.last() != Some(&(word, ty)) {
            heap.charge(HANDLE_BYTES)?;
            self.handles.push((heap.retain(word), ty));
        }
        Ok(wire::scalar(abi::HANDLE, abi::Content { handle: self.handles.len() as u64 - 1 }))
    }

    fn receive(&mut self, heap: &mut Heap, content: Content<'_>, form: &Form) -> Result<Word> {
        match (content, form) {
            (Content::Handle(handle), Form::Generic(wanted))
                if let Some((word, ty)) =
                    usize::try_from(handle).ok().and_then(|at| self.handles.get(at))
                    && ty == wanted =>
            {
                Ok(heap.retain(*word))
            }
            (Content::Owned(name, _), Form::Object(wanted, _))
                if name == &**wanted
                    && let Some(adopted) = self.adopted.pop_front() =>
            {
                Ok(adopted?.into_resource().enter(heap, &self.made_from)?)
            }
            (Content::Owned(name, pointer), Form::Opaque(wanted))
                if name == &**wanted
                    && let Some(value) =
                        self.values.get(&(ResourceType::named(self.resources, name)?, pointer)) =>
            {
                Ok(heap.new_opaque(value.clone())?)
            }
            (Content::Part { is_exclusive, .. }, Form::Part(name, _))
                if let Some((whole, key)) = self.whole.zip(self.keys.pop_front()) =>
            {
                whole.part(heap, key, ResourceType::named(self.resources, name)?, is_exclusive)
            }
            (Content::Borrowed(given, pointer), Form::Part(name, _))
                if let Some(whole) = self.whole
                    && (whole.pointer, whole.ty.name) == (pointer, given)
                    && given == &**name =>
            {
                Ok(heap.retain(whole.word))
            }
            (Content::Iter(_), Form::Iter(step)) if let Some(key) = self.keys.pop_front() => {
                key.into_iterator(heap, step.clone(), self.resources, &self.made_from)
            }
            (_, Form::Part(wanted, _)) => {
                Err(Error::host(format!("expected an `LZ_PART` for a `{wanted}`")))
            }
            (_, Form::Iter(_)) => Err(Error::host("expected an `LZ_ITER`")),
            (_, Form::Handler(_)) => Err(Error::host("a plugin cannot give a handler")),
            (_, Form::Object(wanted, _) | Form::Opaque(wanted)) => {
                Err(Error::host(format!("expected an owned `{wanted}`")))
            }
            _ => {
                Err(Error::host("expected a handle that this call got for the same type parameter"))
            }
        }
    }

    fn is_opaque(&self, type_name: &str) -> bool {
        self.resources.iter().any(|ty| ty.name == type_name && ty.opaque.is_some())
    }
}
