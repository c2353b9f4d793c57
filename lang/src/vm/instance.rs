//! Instances: a shared program, with globals and constants of their own.
//!
//! Invariant: the table does not change while code runs. Globals are in `Cell`s so that running
//! code can hold it by a shared borrow, which lets a native function call back into any instance.

use std::cell::Cell;
use std::sync::Arc;

use slotmap::{Key, KeyData, SlotMap};

use super::global::Global;
use super::task::Tasks;
use crate::compile::{Constant, Program, Routine};
use crate::hir::VarId;
use crate::store::{Fault, Heap, Word};

slotmap::new_key_type! {
    /// Identifies an instance within one machine.
    pub struct InstanceKey;
    struct GlobalsKey;
}

/// What the host knows an instance by. Unlike a key, it is the same in a forked branch.
pub type Label = [u64; 2];

pub(super) struct Instance {
    pub program: Arc<Program>,
    globals: GlobalsKey,
    /// The key of each of the program's constants, or zero until it is needed.
    pub constants: Box<[Cell<u64>]>,
    pub label: Option<Label>,
}

struct Globals {
    values: Vec<Global>,
    /// How many instances use them. The lines of a REPL session are instances that share their
    /// globals.
    users: usize,
}

#[derive(Default)]
pub(super) struct Instances {
    instances: SlotMap<InstanceKey, Instance>,
    globals: SlotMap<GlobalsKey, Globals>,
    run_handlers: bool,
    have_par: bool,
    pub tasks: Tasks,
}

/// The tag of a function value is this plus the position of its code. No enum has this many
/// variants, so the tag alone tells a function value from other records.
pub(super) const FUNCTION_TAG: u32 = 1 << 31;

/// The instance that made a function value, and the entry of its code. `None` for other values.
#[inline(always)]
pub(super) fn code_of(heap: &Heap, value: Word) -> Option<(InstanceKey, usize)> {
    let record = heap.object(value.key()?).as_record()?;
    let entry = record.tag.checked_sub(FUNCTION_TAG)?;
    Some((KeyData::from_ffi(record.field(0).bits()).into(), entry as usize))
}

impl InstanceKey {
    /// The first field of the function values that this instance makes.
    #[inline(always)]
    pub(super) fn word(self) -> u64 {
        self.data().as_ffi()
    }
}

impl Instances {
    pub fn add(&mut self, program: Arc<Program>, sharing: Option<InstanceKey>) -> InstanceKey {
        let shared = sharing.and_then(|older| self.get(older)).map(|older| older.globals);
        let key =
            shared.unwrap_or_else(|| self.globals.insert(Globals { values: vec![], users: 0 }));
        let globals = &mut self.globals[key];
        globals.users += 1;
        let needed = program.globals.values().max().map_or(0, |&last| last as usize + 1);
        globals.values.resize(globals.values.len().max(needed), Global::default());
        let constants = vec![Cell::new(0); program.constants.len()].into();
        self.run_handlers |= program.runs_handlers;
        self.have_par |= program.has_par;
        self.instances.insert(Instance { program, globals: key, constants, label: None })
    }

    /// Whether any instance has had a call of a host function that may call handlers.
    pub fn run_handlers(&self) -> bool {
        self.run_handlers
    }

    /// Whether any instance has had a `par`.
    #[inline(always)]
    pub fn have_par(&self) -> bool {
        self.have_par
    }

    pub fn len(&self) -> usize {
        self.instances.len()
    }

    pub fn set_label(&mut self, key: InstanceKey, label: Option<Label>) {
        self.instances[key].label = label;
    }

    pub fn remove(&mut self, key: InstanceKey, heap: &mut Heap) -> bool {
        let Some(instance) = self.instances.remove(key) else { return false };
        for constant in instance.constants {
            heap.release(Word::from_stored(constant.get(), true));
        }
        self.globals[instance.globals].users -= 1;
        if self.globals[instance.globals].users == 0 {
            let globals = self.globals.remove(instance.globals).map(|globals| globals.values);
            globals.into_iter().flatten().rev().for_each(|global| heap.release(global.value.get()));
        }
        true
    }

    /// Gives an instance another program, and returns the one that it had.
    pub fn replace_program(
        &mut self,
        key: InstanceKey,
        program: Arc<Program>,
        heap: &mut Heap,
    ) -> Option<Arc<Program>> {
        let instance = self.instances.get_mut(key)?;
        let constants = vec![Cell::new(0); program.constants.len()].into();
        for constant in std::mem::replace(&mut instance.constants, constants) {
            heap.release(Word::from_stored(constant.get(), true));
        }
        Some(std::mem::replace(&mut instance.program, program))
    }

    #[inline(always)]
    pub fn get(&self, key: InstanceKey) -> Option<&Instance> {
        self.instances.get(key)
    }

    /// An instance that has a frame, and so cannot have been removed.
    #[inline(always)]
    pub fn running(&self, key: InstanceKey) -> &Instance {
        &self.instances[key]
    }

    #[inline(always)]
    pub fn globals_of(&self, instance: &Instance) -> &[Global] {
        &self.globals[instance.globals].values
    }

    pub fn global(&self, key: InstanceKey, var: VarId) -> Option<&Cell<Word>> {
        let instance = self.get(key)?;
        self.globals_of(instance)
            .get(*instance.program.globals.get(&var)? as usize)
            .map(|it| &it.value)
    }

    pub fn globals(&self) -> impl Iterator<Item = &Global> {
        self.globals.values().flat_map(|globals| &globals.values)
    }

    pub fn all_globals(&self) -> impl Iterator<Item = Word> {
        self.globals().map(|global| global.value.get())
    }

    /// Replaces each value that an instance owns.
    pub fn relink(&self, relink: &mut dyn FnMut(Word) -> Word) {
        for global in self.globals() {
            global.value.update(&mut *relink);
        }
        for constant in self.instances.values().flat_map(|instance| &instance.constants) {
            constant.update(|word| relink(Word::from_stored(word, true)).bits());
        }
    }

    #[inline]
    pub fn routine_of(
        &self,
        heap: &Heap,
        function: Word,
    ) -> Result<(InstanceKey, &Routine), Fault> {
        let (key, entry) = code_of(heap, function).ok_or_else(super::stale)?;
        Ok((key, self.get(key).ok_or_else(super::stale)?.program.routine_at(entry)))
    }
}

impl Instance {
    /// Makes a constant at its first use. The instance owns it.
    #[cold]
    #[inline(never)]
    pub fn make_constant(
        &self,
        key: InstanceKey,
        index: usize,
        heap: &mut Heap,
    ) -> Result<u64, Fault> {
        let value = match &self.program.constants[index] {
            Constant::String(text) => {
                // Making it costs no fuel, or the first call would use more than the same one later.
                heap.make_room(text.len())?;
                heap.adopt_string(&**text)?
            }
            Constant::Description(ty) => heap.new_type(ty.clone())?,
            Constant::Function(entry) => {
                heap.new_record(FUNCTION_TAG + entry, &[Word::scalar(key.word())])?
            }
        };
        self.constants[index].set(value.bits());
        Ok(value.bits())
    }
}
