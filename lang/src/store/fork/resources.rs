//! Moves resources between the table of a parent heap and the table of a forked branch.

use crate::store::resource::{Absent, Object, ResourceKey, Resources, Slot, discard};

/// A resource that has left one table and not yet entered the other.
pub(crate) struct DetachedResource(Slot);

impl Resources {
    /// Gives another table access to a `sync` resource, or to a loan that other threads may use.
    /// The resource stays usable here, but a `sync` one cannot be changed until the other table has
    /// released its slot. Gives `None` for any other resource.
    pub(crate) fn share(&mut self, key: ResourceKey) -> Option<DetachedResource> {
        let &Slot { type_name, shared_index, .. } = self.slots.get(key)?;
        let object = match self.get(key) {
            Ok(Object::Sync(object)) => Ok(Object::Sync(object.clone())),
            Err(Absent::Lent) if shared_index.is_some() => Err(Absent::Lent),
            _ => return None,
        };
        let lineage = self.lineage(key);
        let slot = Slot { object, type_name, bytes: 0, lineage, shared_index, is_forked: false };
        Some(DetachedResource(slot))
    }

    /// Takes a resource out for another table, until [`Resources::restore`] puts it back. Gives
    /// `None` for a loan, and for a resource that is in use.
    pub(crate) fn detach(&mut self, key: ResourceKey) -> Option<DetachedResource> {
        let object = match self.check_out(key) {
            Err(Absent::Lent | Absent::InUse) => return None,
            object => object,
        };
        let lineage = self.lineage(key);
        let slot = self.slots.get_mut(key)?;
        let (type_name, bytes) = (slot.type_name, std::mem::take(&mut slot.bytes));
        self.bytes -= bytes;
        slot.is_forked = true;
        let slot = Slot { object, type_name, bytes, lineage, shared_index: None, is_forked: false };
        Some(DetachedResource(slot))
    }

    /// Gives a new slot to a resource that comes from another table.
    pub(crate) fn attach(&mut self, DetachedResource(slot): DetachedResource) -> ResourceKey {
        self.add_slot(slot)
    }

    /// Puts a detached resource back in the slot that it left.
    pub(crate) fn restore(&mut self, key: ResourceKey, DetachedResource(back): DetachedResource) {
        let Some(slot) = self.slots.get_mut(key) else { return discard(back.object) };
        slot.is_forked = false;
        match back.object {
            Ok(object) => _ = self.check_in(key, object, Some(back.bytes)),
            Err(_) => slot.object = Err(Absent::Gone),
        }
    }
}
