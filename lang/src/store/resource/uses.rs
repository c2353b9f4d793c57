//! What forbids the use of a resource although its object is in its slot, or is lent to the call.

use super::{ResourceKey, Resources};
use crate::diagnostic::Code;
use crate::store::Fault;

impl Resources {
    /// Must be called before each use of a resource by a host function. It fails if a field of the
    /// resource is lent, or if the use is a race.
    #[inline(always)]
    pub fn note_use(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
        if self.lending.len() | self.detectors.len() == 0 {
            return Ok(());
        }
        self.check_use(key, changes)
    }

    #[inline(never)]
    fn check_use(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
        if self.lending.contains(&key) {
            let name = self.type_name(key);
            let message =
                format!("this `{name}` is in use: one of its fields is lent through `&mut`");
            return Err(Fault::new(Code::Host, message));
        }
        self.check_for_race(key, changes)
    }

    #[inline]
    pub fn has_lent_field(&self) -> bool {
        !self.lending.is_empty()
    }

    /// Notes that a script has begun, or has ceased, to work on a copy of a field that it will write
    /// back. A change to the resource in between could be lost.
    pub fn set_field_lent(&mut self, key: ResourceKey, is_lent: bool) {
        if is_lent {
            self.lending.insert(key);
        } else {
            self.lending.remove(&key);
        }
    }
}
