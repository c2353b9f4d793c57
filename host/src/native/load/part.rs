//! The parts of a plugin's objects. Each step of such a path is a key of the plugin's, and following
//! the path turns the root's pointer into the part's.
//!
//! Invariant: a part's pointer lasts for one call, during which its root is checked out.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::sync::Arc;

use lozenge_lang::store::part::{Path, Route, Step};
use lozenge_lang::store::{Heap, Word};

use super::key::HeldKey;
use super::object::ResourceType;
use crate::convert::types::Passing;
use crate::declare::part::checkout::gone;
use crate::loan::Borrow;
use crate::{Error, Result};

/// The first argument of a running function, if that is an object.
#[derive(Clone, Copy)]
pub(super) struct Whole {
    /// It is borrowed.
    pub word: Word,
    pub ty: &'static ResourceType,
    pub pointer: *mut c_void,
    pub passing: Passing,
}

pub(super) struct ForeignStep {
    key: HeldKey,
    pub whole: &'static ResourceType,
    pub part: &'static ResourceType,
}

/// A plugin's part has no Rust object to borrow. So its step gives itself, which is how
/// [`steps`] tells it from the step of a Rust accessor.
impl Step for ForeignStep {
    fn take<'a>(&'a self, _: Borrow<'a>) -> Option<Borrow<'a>> {
        Some(Borrow::View(self))
    }
}

impl Whole {
    /// Makes an owned part of this object.
    pub fn part(
        self,
        heap: &mut Heap,
        key: HeldKey,
        part: &'static ResourceType,
        is_exclusive: bool,
    ) -> Result<Word> {
        if is_exclusive && self.passing == Passing::View {
            return Err(Error::host("a view cannot have a part that needs exclusive access"));
        }
        let bytes = key.key.bytes + size_of::<Path<ForeignStep>>();
        let own = Route { steps: 1, bytes, is_exclusive, is_sync: part.is_sync, weigh_root: None };
        let (root, parent, route) = match heap.part(self.word) {
            Some(whole) => {
                (whole.root.into(), Some(whole.path.clone()), whole.path.route.then(own)?)
            }
            None => (self.word, None, own),
        };
        let last = ForeignStep { key, whole: self.ty, part };
        Ok(heap.new_part(root, Arc::new(Path { parent, route, last }))?)
    }
}

/// The steps of a path from its root, if they are a plugin's.
pub(super) fn steps(path: &Path) -> Option<Vec<&ForeignStep>> {
    let paths = std::iter::successors(Some(path), |path| path.parent.as_deref());
    let steps = paths.map(|path| path.last.take(Borrow::View(&()))?.into_view().downcast_ref());
    let mut steps: Vec<_> = steps.collect::<Option<_>>()?;
    steps.reverse();
    Some(steps)
}

/// The pointers that a plugin has found for one call. They are released from the last to the first.
#[derive(Default)]
pub(super) struct Found(Vec<(unsafe extern "C" fn(*mut c_void), *mut c_void)>);

impl Found {
    /// # Safety
    /// `root` is an object of the first step's `whole`. It stays checked out, exclusively if
    /// `is_exclusive` is set, and the steps stay alive, until `self` is dropped.
    pub unsafe fn follow(
        &mut self,
        root: *mut c_void,
        steps: &[&ForeignStep],
        is_exclusive: bool,
    ) -> Result<*mut c_void> {
        steps.iter().try_fold(
            root,
            |whole, ForeignStep { key: HeldKey { key, code }, part, .. }| {
                // SAFETY: the caller's promise, and each step was made from an object of the type that
                // the one before it finds.
                let found =
                    code.find.map(|find| unsafe { find(whole, key.handle, is_exclusive.into()) });
                let found =
                    found.filter(|found| !found.is_null()).ok_or_else(|| gone(part.name))?;
                self.0.extend(code.release.map(|release| (release, found)));
                Ok(found)
            },
        )
    }
}

impl Drop for Found {
    fn drop(&mut self) {
        // SAFETY: each pointer came from the `find` beside this `release`, and its call has ended.
        self.0.iter().rev().for_each(|&(release, part)| unsafe { release(part) });
    }
}
