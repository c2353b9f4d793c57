//! Takes an instance's plain data out of the store, and puts it into another version of its script.
//!
//! Invariant: restoring makes every value before it changes any variable, so a failure changes nothing.
//! It writes only plain data, so what each name reaches stays as the checker found it.

mod capture;
mod data_type;
#[cfg(any(feature = "serde", feature = "manifest"))]
mod format;
mod rebuild;
mod snapshot;
mod types;
mod variables;

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Fault, Opaque, Word};
use lozenge_lang::vm::InstanceKey;

use capture::Capture;
use rebuild::{Destination, Rebuild};
pub use snapshot::Snapshot;
use snapshot::{Item, Kind};
pub(super) use variables::{Place, Survey, Variable};

use super::Store;
use crate::{Error, Instance, Result};

/// What each value that is not a scalar takes in the heap, at the least.
const SLOT_BYTES: usize = 64;
/// How many bytes of saved text are allowed for each byte of the memory limit.
const TEXT_PER_BYTE: usize = 8;
/// The steps that restoring any snapshot may take, and what each of its parts adds. Only hashing keys
/// that are vast when written out comes near it.
const BASE_STEPS: u64 = 1 << 28;
const STEPS_PER_PART: u64 = 64;

fn too_costly() -> Error {
    Error::new(Code::State, "the saved values have keys that are too large to hash")
}

/// The fuel with which to restore a snapshot. It fails for one that would take too long.
fn fuel_for(snapshot: &Snapshot) -> Result<u64> {
    let (own, hashing) = (STEPS_PER_PART * snapshot.size() as u64, snapshot.hashing_steps());
    if hashing > BASE_STEPS + own {
        return Err(too_costly());
    }
    // A value is made again after a variable that holds it has been dropped.
    Ok(BASE_STEPS + own + 4 * hashing)
}

/// Why a value was not saved, or not restored.
enum Stop {
    /// The other variables go on.
    Misfit(String),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Failed(error)
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Stop {
        Stop::Failed(fault.into())
    }
}

/// As much of a saved name as a message should repeat.
fn excerpt(name: &str) -> &str {
    const MAX_BYTES: usize = 200;
    &name[..name.floor_char_boundary(MAX_BYTES)]
}

/// What [`Store::restore`] did with a snapshot. A module's variables are named `module::name`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Restore {
    kept: Vec<String>,
    /// Sorted.
    dropped: Vec<String>,
    reasons: Vec<String>,
}

impl Restore {
    /// The variables that got their saved values.
    pub fn kept(&self) -> &[String] {
        &self.kept
    }

    /// All state that did not come back: the variables that are gone, no longer fit or were
    /// [left out](Snapshot::left_out), and paths such as `hero.title` to the fields that are gone.
    pub fn dropped(&self) -> &[String] {
        &self.dropped
    }

    /// Each of [`Restore::dropped`], with the reason.
    pub fn reasons(&self) -> impl Iterator<Item = (&str, &str)> {
        self.dropped.iter().zip(&self.reasons).map(|(name, reason)| (&**name, &**reason))
    }
}

/// The values that are ready for their places, and the report of those that are not.
#[derive(Default)]
struct Prepared {
    /// Each place, the borrowed value that it has, and the owned one that it gets.
    changes: Vec<(Place, Word, Word)>,
    kept: Vec<String>,
    dropped: BTreeMap<String, String>,
}

impl Store {
    /// Copies the instance's top-level `let mut` variables and `Ref`s of plain data, in all its modules.
    /// No script code runs, and the limits on fuel and time do not apply.
    ///
    /// ```
    /// use lozenge::{Engine, Grants, Store};
    ///
    /// let engine = Engine::new();
    /// let old = engine.compile("v1.loz", "let mut n = 0; let mut spare = 1; pub fn hit() { n += 1; }")?;
    /// let mut store = Store::new(&engine);
    /// let plugin = store.instantiate(&old, Grants::new())?;
    /// plugin.call::<()>(&mut store, "hit", ())?;
    /// let snapshot = store.snapshot(plugin)?;
    ///
    /// let mut store = Store::new(&engine);
    /// let plugin = store.instantiate(&engine.compile("v2.loz", "pub let mut n = 0;")?, Grants::new())?;
    /// assert_eq!(store.restore(plugin, &snapshot)?.dropped(), ["spare"]);
    /// assert_eq!(plugin.get::<i64>(&mut store, "n")?, 1);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn snapshot(&mut self, instance: Instance) -> Result<Snapshot> {
        let key = self.current(instance)?;
        self.as_call(|store| store.capture(store.survey(key), None))
    }

    /// Gives the instance's variables the values that the snapshot has under their names.
    ///
    /// Fields and variants match by name too, and a new `Option` field is `None`. A variable whose saved
    /// value does not fit keeps the value that it has. A `Ref` stays the same cell, with another content.
    /// If this fails, as it does when the values would pass the memory limit, nothing has changed.
    pub fn restore(&mut self, instance: Instance, snapshot: &Snapshot) -> Result<Restore> {
        let key = self.current(instance)?;
        self.as_call(|store| {
            let prepared = store.prepare(key, snapshot, &[])?;
            let (limit, heap) = (store.limits.memory, store.heap_mut());
            if heap.memory_used() > limit {
                heap.collect();
                let freed = heap.held_only_by(prepared.changes.iter().map(|it| it.1));
                if heap.memory_used().saturating_sub(freed) > limit {
                    prepared.changes.iter().for_each(|change| heap.release(change.2));
                    return Err(store.too_large());
                }
            }
            Ok(store.commit(key, prepared))
        })
    }

    /// Gives a new instance of this store those variables of another, matched by name.
    pub(super) fn migrate(&mut self, survey: Survey, to: InstanceKey) -> Result<Restore> {
        let mut held = Vec::new();
        let snapshot = self.capture(survey, Some(&mut held))?;
        let prepared = self.prepare(to, &snapshot, &held)?;
        Ok(self.commit(to, prepared))
    }

    fn capture(
        &mut self,
        Survey { plain, others }: Survey,
        held: Option<&mut Vec<Arc<dyn Opaque>>>,
    ) -> Result<Snapshot> {
        self.heap_mut().meter.start(None, None);
        let mut snapshot = Capture::new(self.heap(), held).all(plain)?;
        let unsaved: foldhash::HashSet<_> =
            snapshot.left_out.iter().map(|it| it.0.clone()).collect();
        snapshot.left_out.extend(others.into_iter().filter(|(name, _)| !unsaved.contains(name)));
        fuel_for(&snapshot).map(|_| snapshot)
    }

    /// Makes the values. They may take the whole memory limit, beside what the store holds already.
    fn prepare(
        &mut self,
        instance: InstanceKey,
        snapshot: &Snapshot,
        held: &[Arc<dyn Opaque>],
    ) -> Result<Prepared> {
        let (survey, limit) = (self.survey(instance), self.limits.memory);
        let interface = self.roots.scripts[instance].interface();
        let mut prepared = Prepared::default();
        for (name, reason) in snapshot.left_out() {
            prepared.dropped.insert(name.into(), format!("it was not saved: {reason}"));
        }
        let mut saved: HashMap<&str, Item> =
            snapshot.variables.iter().map(|(name, item)| (&**name, *item)).collect();
        let mut pairs: Vec<_> =
            survey.plain.iter().filter_map(|it| Some((it, saved.remove(&*it.name)?))).collect();
        // If names disagree about a `Ref`, one that is never assigned is the one that made it.
        pairs.sort_by_key(|(variable, _)| variable.is_mutable);
        for (name, ..) in variables::variables(interface) {
            if saved.remove(&*name).is_some() {
                let reason = "it is no longer a `let mut` or a `Ref` of plain data";
                prepared.dropped.insert(name, reason.into());
            }
        }
        let gone =
            saved.into_keys().map(|name| (name.into(), "the script no longer has it".into()));
        prepared.dropped.extend(gone);

        let heap = &mut self.machine.state.heap;
        heap.meter.start(Some(fuel_for(snapshot)?), None);
        heap.set_memory_limit(limit.saturating_add(heap.memory_used()));
        let (engine, program) = (&self.engine, interface.types());
        let mut rebuild = Rebuild::new(heap, snapshot, Destination { engine, program, held });
        let made = prepared.make(&mut rebuild, snapshot, pairs);
        rebuild.release();
        if made.is_err() {
            prepared.changes.iter().for_each(|change| rebuild.heap.release(change.2));
        }
        self.heap_mut().set_memory_limit(limit);
        made.map(|()| prepared).map_err(|error| match error.first().code {
            Code::Memory => self.too_large(),
            Code::Fuel => too_costly(),
            _ => error,
        })
    }

    fn commit(&mut self, instance: InstanceKey, prepared: Prepared) -> Restore {
        let Prepared { changes, mut kept, dropped } = prepared;
        for (place, old, new) in changes {
            match place {
                Place::Global(var) => _ = self.machine.set_global(instance, var, new),
                Place::Cell(cell) => {
                    self.heap_mut().cell_mut(cell).value = new;
                    self.heap_mut().release(old);
                }
            }
        }
        kept.sort();
        let (dropped, reasons) = dropped.into_iter().unzip();
        Restore { kept, dropped, reasons }
    }

    fn too_large(&self) -> Error {
        let note = "with the saved values, the script would be over the limit";
        Error::from(self.heap().out_of_memory()).edit(|it| it.notes.push(note.into()))
    }
}

impl Prepared {
    fn make(
        &mut self,
        rebuild: &mut Rebuild<'_>,
        snapshot: &Snapshot,
        pairs: Vec<(&Variable, Item)>,
    ) -> Result<()> {
        // The name that was first given each cell with its saved value, and each saved `Ref`.
        let mut cells: HashMap<Word, (&str, Item)> = HashMap::default();
        let mut refs: HashMap<Item, &str> = HashMap::default();
        for (Variable { name, place, value, ty, is_mutable }, item) in pairs {
            let content = snapshot.compound(item).filter(|it| it.0 == Kind::Ref).map(|it| it.1[0]);
            let cell = if let Place::Cell(cell) = place { Some(*cell) } else { None };
            let made = match (cell.and_then(|cell| cells.get(&cell)), refs.get(&item)) {
                (Some(&(_, given)), _) if given == item => {
                    self.kept.push(name.clone());
                    continue;
                }
                (Some((other, _)), _) => Err(Stop::Misfit(format!(
                    "it now names the same `Ref` as `{other}`, which has a saved value of its own"
                ))),
                (None, Some(other)) if *is_mutable && cell.is_some() => Err(Stop::Misfit(format!(
                    "it named the same `Ref` as `{other}`, and only the script can make it do so"
                ))),
                _ => rebuild.variable(name, content.unwrap_or(item), ty),
            };
            match made {
                Ok((word, lost)) => {
                    self.changes.push((*place, *value, word));
                    self.kept.push(name.clone());
                    let reason = "its type no longer has this field";
                    self.dropped.extend(lost.into_iter().map(|path| (path, reason.into())));
                    cells.extend(cell.map(|cell| (cell, (&**name, item))));
                    refs.extend(content.and(cell).map(|_| (item, &**name)));
                }
                Err(Stop::Misfit(reason)) => _ = self.dropped.insert(name.clone(), reason),
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
        Ok(())
    }
}
