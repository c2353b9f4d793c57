//! What must be true when a task pauses: other calls can get at nothing that it has on loan.
//!
//! Those calls begin at the top-level variables and the handlers. So no variable or cell that can be
//! reached from there may be lent, and neither the `Task` nor a loan of the host's may be among them.

use foldhash::HashSet;

use super::breach;
use crate::store::resource::Absent;
use crate::store::{Fault, Key, Mark, Object, Word};
use crate::vm::{Probed, TaskKey};

pub(super) fn check(probed: &Probed<'_>) -> Result<(), Fault> {
    let (heap, machine) = (probed.heap, probed.machine());
    let lent = |what| breach("separation", format!("a task pauses while {what} is lent"));
    let kept = |what| breach("the promise of no escape", format!("other calls can reach {what}"));
    if machine.has_lent_global() {
        return Err(lent("a top-level variable"));
    }
    let handlers = probed.store.into_iter().flat_map(|it| it.handlers().functions());
    let mut pending: Vec<Key> =
        machine.all_globals().chain(handlers).filter_map(Word::key).collect();
    let mut seen = HashSet::default();
    while let Some(key) = pending.pop() {
        match heap.object(key) {
            _ if !seen.insert(key) => {}
            Object::Cell(cell) if cell.mark == Mark::InOut => {
                return Err(lent("a cell that other calls can reach"));
            }
            &Object::Resource(it) if heap.resources.get(it).err() == Some(Absent::Lent) => {
                return Err(kept("a loan of a paused task"));
            }
            _ if TaskKey::paused_by(heap, key.into()).is_some() => return Err(kept("a `Task`")),
            _ => heap.parts(key, |child| pending.push(child)),
        }
    }
    Ok(())
}
