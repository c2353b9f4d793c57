//! Parts: the resources that lie inside another, as a player lies in its world.
//!
//! A part is a path and not a pointer. It owns the entry of its *root*, which is a whole resource,
//! and each use of it borrows that root and follows the path again. So whatever walks the heap
//! finds the root as a child of the part, and needs no rule for parts.
//!
//! Invariant: no borrow enters the store. A step holds only an accessor and plain data.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use slotmap::SlotMap;

use super::memory::block;
use super::resource::{ResourceKey, Resources};
use super::{Entry, Fault, Heap, Key, Object, Word};
use crate::diagnostic::Code;

/// The most steps of a path. Following one and dropping one both recurse.
pub const MAX_STEPS: usize = 256;

/// A `&R` or a `&mut R` whose type is erased.
pub enum Borrow<'a> {
    View(&'a dyn Any),
    Exclusive(&'a mut dyn Any),
}

impl<'a> Borrow<'a> {
    #[inline]
    pub fn get(&self) -> &dyn Any {
        match self {
            Borrow::View(object) => *object,
            Borrow::Exclusive(object) => *object,
        }
    }

    /// A second borrow of the same object, which only a view allows.
    #[inline]
    pub fn copy_view(&self) -> Option<Borrow<'a>> {
        match *self {
            Borrow::View(object) => Some(Borrow::View(object)),
            Borrow::Exclusive(_) => None,
        }
    }

    #[inline]
    pub fn into_view(self) -> &'a dyn Any {
        match self {
            Borrow::View(object) => object,
            Borrow::Exclusive(object) => object,
        }
    }
}

/// An accessor of the host's, with its arguments.
pub trait Step: Send + Sync {
    /// Gives `None` if the part is no longer there.
    fn take<'a>(&'a self, whole: Borrow<'a>) -> Option<Borrow<'a>>;
}

/// What is known of a path without following it.
#[derive(Clone, Copy)]
pub struct Route {
    pub steps: usize,
    /// The memory that the steps hold.
    pub bytes: usize,
    /// Some step has only a `&mut self` accessor, so even reading the part borrows its root
    /// exclusively.
    pub is_exclusive: bool,
    /// The part has a `sync` type.
    pub is_sync: bool,
    /// Gives the memory that the root holds, if that can change.
    pub weigh_root: Option<fn(&dyn Any) -> Option<usize>>,
}

impl Route {
    /// This route followed by `next`.
    #[inline]
    pub fn then(self, next: Route) -> Result<Route, Fault> {
        if self.steps + next.steps > MAX_STEPS {
            let message = format!("a part is nested more than {MAX_STEPS} deep in its resource");
            return Err(Fault::new(Code::Depth, message));
        }
        Ok(Route {
            steps: self.steps + next.steps,
            bytes: self.bytes.saturating_add(next.bytes),
            is_exclusive: self.is_exclusive || next.is_exclusive,
            is_sync: next.is_sync,
            weigh_root: self.weigh_root,
        })
    }
}

/// The steps from a root to one of its parts.
pub struct Path<S: ?Sized = dyn Step> {
    /// All the steps but the last.
    pub parent: Option<Arc<Path>>,
    pub route: Route,
    pub last: S,
}

impl Path {
    /// The bytes that a part with this path holds outside its slot.
    #[inline]
    pub(super) fn footprint(&self) -> usize {
        block(self.route.bytes)
    }

    /// Runs the accessors. Gives `None` if one of them finds nothing.
    #[inline(always)]
    pub fn follow<'a>(&'a self, root: Borrow<'a>) -> Option<Borrow<'a>> {
        self.last.take(match &self.parent {
            Some(parent) => parent.follow_recursively(root)?,
            None => root,
        })
    }

    /// A recursive function is not inlined, so this one keeps the recursion out of `follow`.
    #[inline(never)]
    fn follow_recursively<'a>(&'a self, root: Borrow<'a>) -> Option<Borrow<'a>> {
        self.follow(root)
    }
}

/// The heap object of a part.
#[derive(Clone)]
pub struct Part {
    /// The owned key of an [`Object::Resource`].
    pub root: Key,
    pub path: Arc<Path>,
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Part").field("root", &self.root).finish_non_exhaustive()
    }
}

/// Finds the parts of a heap, and does not borrow its resources.
#[derive(Clone, Copy)]
pub struct PartFinder<'h>(&'h SlotMap<Key, Entry>);

impl<'h> PartFinder<'h> {
    #[inline(always)]
    pub fn find(self, value: Word) -> Option<&'h Part> {
        match &self.0.get(value.key()?)?.object {
            Object::Part(part) => Some(part),
            _ => None,
        }
    }
}

impl Heap {
    /// The root is borrowed.
    #[inline]
    pub fn new_part(&mut self, root: Word, path: Arc<Path>) -> Result<Word, Fault> {
        self.has_sync_parts |= path.route.is_sync;
        self.make_slot()?;
        self.charge(path.footprint())?;
        let root = self.retain(root).as_key();
        // The entry is built in its slot. Copying one that has just been written would stall.
        let entry = |_| Entry { count: 1.into(), object: Object::Part(Part { root, path }) };
        Ok(self.slots.insert_with_key(entry).into())
    }

    #[inline(always)]
    pub fn part(&self, value: Word) -> Option<&Part> {
        PartFinder(&self.slots).find(value)
    }

    /// Lets a path be followed in place while its root is changed.
    #[inline(always)]
    pub fn parts_and_resources(&mut self) -> (PartFinder<'_>, &mut Resources) {
        (PartFinder(&self.slots), &mut self.resources)
    }

    /// The resource that a value is, or that it is a part of.
    #[inline]
    pub fn root_resource(&self, value: Word) -> Option<ResourceKey> {
        self.resource(value).or_else(|| self.resource(self.part(value)?.root.into()))
    }
}
