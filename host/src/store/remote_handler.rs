//! A [`Handler`](crate::Handler) inside a native plugin, whose function is on the other side of the
//! ABI.
//!
//! The plugin's side implements the trait. Nothing here names that code, so the linker leaves it out
//! of an application.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::hash::Hasher;
use std::sync::Arc;

use lozenge_lang::store::resource::Lender;
use lozenge_lang::store::{Heap, Object, Opaque, Word};

use crate::{Instance, Result};

pub(crate) trait RemoteHandler: Debug + Send + Sync {
    fn instance(&self) -> Option<Instance>;

    fn is_stale(&self) -> bool;

    /// Runs it on borrowed arguments. `origins` has the position of each among the arguments of the
    /// running function, if it is one of those. The inner error is the handler's own, after which
    /// the call may go on.
    fn run(
        &self,
        heap: &mut Heap,
        loans: &dyn Lender,
        arguments: &[Word],
        origins: &[Option<usize>],
    ) -> Result<Result<Word>>;
}

/// How it lies in the plugin's heap, between the ABI and the parameter that takes it. No script
/// runs there, so nothing compares it.
#[derive(Debug)]
struct InHeap(Arc<dyn RemoteHandler>);

impl Opaque for InHeap {
    fn equals(&self, _: &dyn Opaque) -> bool {
        false
    }

    fn compare(&self, _: &dyn Opaque) -> Option<Ordering> {
        None
    }

    fn hash(&self, _: &mut dyn Hasher) {}

    fn size(&self) -> usize {
        size_of::<InHeap>()
    }
}

pub(crate) fn write(heap: &mut Heap, handler: Arc<dyn RemoteHandler>) -> Result<Word> {
    Ok(heap.new_opaque(Arc::new(InHeap(handler)))?)
}

/// Gives `None` for a function value of a script's.
pub(super) fn read(heap: &Heap, word: Word) -> Option<Arc<dyn RemoteHandler>> {
    let Object::Opaque(opaque) = heap.object(word.key()?) else { return None };
    (&**opaque as &dyn Any).downcast_ref().map(|it: &InHeap| it.0.clone())
}
