//! Turns a part into a borrow for one call of a host function: checks its root out, and follows
//! its path.
//!
//! None of this is inlined, so that a call without parts pays only for finding that it has none.

use std::any::Any;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::{Absent, LoanGuard, Resources};
use lozenge_lang::store::{Environment, Heap, Word};

use crate::declare::checkout::{Checkout, TableAccess, guarded_loan};
use crate::declare::convention::Convention;
use crate::declare::resource::unavailable;
use crate::loan::Borrow;
use crate::{Error, Result};

/// A part that a running host function has as an argument. The caller must [end](Self::end) it.
pub(in crate::declare) struct PartCheckout {
    path: Arc<Path>,
    /// `None` if an earlier argument has a view of the root, which this one shares.
    root: Option<Checkout>,
    /// Whether the root is borrowed exclusively.
    pub is_exclusive: bool,
}

/// The root of a value that is no whole resource.
#[inline(never)]
pub(in crate::declare) fn root_of(heap: &Heap, part: Word) -> Word {
    heap.part(part).map_or(part, |part| part.root.into())
}

impl PartCheckout {
    /// `convention` is `None` if the root is checked out already, as a view.
    #[inline(never)]
    pub fn begin(
        heap: &mut Heap,
        env: &Environment<'_>,
        word: Word,
        type_name: &str,
        changes: bool,
        convention: Option<Convention>,
    ) -> Result<PartCheckout> {
        let part = heap.part(word).ok_or_else(|| unavailable(type_name, Absent::Gone))?;
        let (key, path) = (heap.resource(part.root.into()).unwrap_or_default(), part.path.clone());
        heap.meter.charge(path.route.steps as u64)?;
        let is_exclusive = changes || path.route.is_exclusive;
        let root = convention.map(|convention| {
            let in_place = convention.borrows_in_place(is_exclusive);
            match Checkout::begin(&mut heap.resources, key, type_name, is_exclusive, in_place) {
                Err(error) if !is_exclusive => Checkout::viewed_further_out(env, key).ok_or(error),
                outcome => outcome,
            }
        });
        Ok(PartCheckout { root: root.transpose()?, path, is_exclusive })
    }

    pub fn root(&self) -> Option<&Checkout> {
        self.root.as_ref()
    }

    /// Gives the part, and a view of the root if other arguments can share that. `shared` is such a
    /// view from an earlier argument.
    #[inline(never)]
    pub fn borrow<'a, 'env>(
        &'a mut self,
        type_name: &str,
        mut table: TableAccess<'a>,
        env: &Environment<'env>,
        guard: Option<&'a mut Option<LoanGuard<'env>>>,
        shared: Option<&'a dyn Any>,
    ) -> Result<(Borrow<'a>, Option<&'a dyn Any>)> {
        let is_exclusive = self.is_exclusive;
        let root = match &mut self.root {
            Some(root) => root.borrow(type_name, is_exclusive, &mut table, |loan| {
                guarded_loan(env, loan, is_exclusive, guard?)
            })?,
            None => Borrow::View(shared.ok_or_else(|| unavailable(type_name, Absent::InUse))?),
        };
        let view = root.copy_view().map(Borrow::into_view);
        Ok((follow(&self.path, root, type_name)?, view))
    }

    /// Puts the root back, and tells whether it has grown.
    #[inline(never)]
    pub fn end(
        part: &mut Option<PartCheckout>,
        guard: &mut Option<LoanGuard<'_>>,
        resources: &mut Resources,
    ) -> bool {
        *guard = None;
        let Some(PartCheckout { path, root: Some(root), is_exclusive }) = part.take() else {
            return false;
        };
        root.end(resources, path.route.weigh_root.filter(|_| is_exclusive))
    }
}

/// Runs the accessors of a path, and fails if they no longer find the part.
#[inline]
pub(crate) fn follow<'a>(path: &'a Path, root: Borrow<'a>, type_name: &str) -> Result<Borrow<'a>> {
    path.follow(root).ok_or_else(|| gone(type_name))
}

/// The error for a path that finds nothing.
#[cold]
pub(crate) fn gone(type_name: &str) -> Error {
    let message = format!("this `{type_name}` is gone from the resource that it was a part of");
    Error::new(Code::Stale, message)
}

/// The error for two views into one root, of which one can only be reached through a `&mut`.
#[cold]
pub(crate) fn rival_views(type_name: &str) -> Error {
    let message = format!(
        "this `{type_name}` and another argument lie in one resource, and one of them can only be \
         reached by a `&mut self` accessor"
    );
    Error::host(message).with_help(
        "use them in separate calls, or have the host name a `&self` twin of that accessor with \
         `#[lozenge(view = \"..\")]`",
    )
}
