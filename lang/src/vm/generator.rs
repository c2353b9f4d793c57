//! Function values that step an iterator of the host's.
//!
//! Such a value belongs to no instance, so its call leaves the dispatch loop as that of another
//! instance's function does. It captures one resource, whose object is a [`Generator`].

use slotmap::Key;

use super::InstanceKey;
use super::instance::FUNCTION_TAG;
use crate::diagnostic::Code;
use crate::store::resource::ResourceKey;
use crate::store::{Fault, Heap, Word};

/// Gives an owned `Option` at each call. It is told the key of its own resource.
pub struct Generator(pub Box<Step>);

type Step = dyn FnMut(&mut Heap, ResourceKey) -> Result<Word, Fault> + Send;

impl Generator {
    /// Makes the function value. It takes `resource`, whose object must be a [`Generator`].
    pub fn function(heap: &mut Heap, resource: Word) -> Result<Word, Fault> {
        heap.new_record(FUNCTION_TAG, &[Word::scalar(InstanceKey::null().word()), resource])
    }

    /// The resource of a function value, if that is a generator's.
    pub fn behind(heap: &Heap, function: Word) -> Option<ResourceKey> {
        InstanceKey::of(heap, function).filter(InstanceKey::is_null)?;
        heap.resource(heap.record(function).field(1))
    }

    pub(super) fn step(heap: &mut Heap, key: ResourceKey) -> Result<Word, Fault> {
        let stale = || Fault::new(Code::Stale, "this `Iter` was made from a loan that has ended");
        let mut object = heap.resources.check_out(key).map_err(|_| stale())?;
        let generator = object.get_mut().and_then(|it| it.downcast_mut::<Generator>());
        let item = generator.ok_or_else(stale).and_then(|generator| (generator.0)(heap, key));
        heap.resources.check_in(key, object, None);
        item
    }
}
