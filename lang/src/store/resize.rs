//! Lets a host's value that keeps a cache be charged for it, although its size cannot change.

use std::sync::Arc;

use super::{Fault, Heap, Object, Opaque, Word};

impl Heap {
    /// Puts an equal value of another size in an entry. No owner of the entry can tell.
    pub fn replace_opaque(&mut self, value: Word, equal: Arc<dyn Opaque>) -> Result<(), Fault> {
        let (paid, new) = (self.object(value.as_key()).footprint(), Object::Opaque(equal));
        self.charge(new.footprint().saturating_sub(paid))?;
        self.refund(paid.saturating_sub(new.footprint()));
        *self.object_mut(value.as_key()) = new;
        Ok(())
    }
}
