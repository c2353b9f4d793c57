//! Keeps track, on the host's side, of the objects, keys and generic values that cross in one call.
//!
//! Invariant: every owned object and key in a plugin's value is adopted before the value is
//! converted, so each is dropped however far the conversion gets.

use std::collections::VecDeque;

use lozenge_lang::hir::Ty;
use lozenge_lang::stack;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Heap, Word};

use super::key::{HeldKey, KeyCode};
use super::object::{Foreign, ResourceType};
use super::part::Whole;
use crate::native::abi;
use crate::native::codec::Side;
use crate::native::interface::Form;
use crate::native::wire::{self, Arena, Content, Item};
use crate::{Error, Result};

/// The deepest value that a plugin may pass. It is more than any value of a script needs, even at two
/// levels here for each level there, so a deeper value is most likely a cycle of pointers.
const MAX_DEPTH: usize = 2048;

const HANDLE_BYTES: usize = size_of::<(Word, Ty)>();

pub(super) struct Tracked {
    pub resources: &'static [ResourceType],
    /// The values of type parameters that the plugin has been shown. They are owned.
    handles: Vec<(Word, Ty)>,
    /// In the order in which the conversion will meet them.
    adopted: VecDeque<Result<Foreign>>,
    /// In that order too.
    keys: VecDeque<HeldKey>,
    /// That of the running function.
    pub code: KeyCode,
    /// What the parts in the result lie in.
    pub whole: Option<Whole>,
    made_from: Vec<ResourceKey>,
}

/// The least that a value will take in the heap.
#[derive(Default)]
struct Size(usize);

impl Tracked {
    pub fn new(resources: &'static [ResourceType]) -> Tracked {
        Tracked {
            resources,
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
                self.adopted.push_back(Foreign::new(self.resources, name, pointer, true));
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
    }

    pub fn release(self, heap: &mut Heap) {
        heap.refund(self.handles.len() * HANDLE_BYTES);
        self.handles.into_iter().for_each(|(word, _)| heap.release(word));
    }
}

impl Side for Tracked {
    fn send(
        &mut self,
        heap: &mut Heap,
        word: Word,
        form: &Form,
        _: &mut Arena,
    ) -> Result<abi::Value> {
        let &Form::Generic(ty) = form else {
            return Err(Error::host("an object or a callback can only be a whole argument"));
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
            (_, Form::Object(wanted, _)) => {
                Err(Error::host(format!("expected an owned `{wanted}`")))
            }
            _ => {
                Err(Error::host("expected a handle that this call got for the same type parameter"))
            }
        }
    }
}
