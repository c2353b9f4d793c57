//! Brings a script into a store, for the first time or in place of another.
//!
//! Invariant: an instance is `unfinished` until its top level has run. Whatever stops it before
//! then, the end of the call removes it, with every handler that it registered.

use std::collections::BTreeMap;

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{ModuleId, Ty, VarId};
use lozenge_lang::store::{self, Word};
use lozenge_lang::vm::{InstanceKey, Mode, Outcome};

use super::Store;
use super::call::returned;
use super::future::{Running, contain_async};
use crate::convert::fit::Flow;
use crate::script::Executable;
use crate::script::interface::Interface;
use crate::{Arguments, FromScript, Grants, Instance, Result, Script};

/// What [`Store::reload`] did with the old script's `let mut` variables. Those of a module are
/// named `module::name`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reload {
    kept: Vec<String>,
    dropped: Vec<String>,
}

impl Reload {
    /// The variables whose values carried over.
    pub fn kept(&self) -> &[String] {
        &self.kept
    }

    /// The variables whose values were dropped: they are gone, have another type, or are not plain
    /// data.
    pub fn dropped(&self) -> &[String] {
        &self.dropped
    }
}

impl Store {
    /// Checks the grants against the script's `needs`, and runs its top level.
    pub fn instantiate(&mut self, script: &Script, grants: Grants) -> Result<Instance> {
        let key = self.load(script, grants)?;
        Ok(self.register(key))
    }

    /// As [`Store::instantiate`], for a top level that calls async functions.
    pub async fn instantiate_async(&mut self, script: &Script, grants: Grants) -> Result<Instance> {
        let key = self.load_async(script, grants).await?;
        Ok(self.register(key))
    }

    /// Puts a new script in the place of an instance, which stays a valid key.
    ///
    /// If the grants are refused or the new top level fails, the old script goes on as it was.
    /// Otherwise each `let mut` of plain data keeps its value where the name and the type's whole
    /// shape still match, and the old script's handlers become `stale`.
    ///
    /// ```
    /// use lozenge::{Engine, Grants, Store};
    ///
    /// let engine = Engine::new();
    /// let old = engine.compile("v1.loz", "let mut n = 0; pub fn next() -> Int { n += 1; n }")?;
    /// let new = engine.compile("v2.loz", "let mut n = 0; pub fn next() -> Int { n += 10; n }")?;
    /// let mut store = Store::new(&engine);
    /// let plugin = store.instantiate(&old, Grants::new())?;
    /// plugin.call::<i64>(&mut store, "next", ())?;
    ///
    /// assert_eq!(store.reload(plugin, &new, Grants::new())?.kept(), ["n"]);
    /// assert_eq!(plugin.call::<i64>(&mut store, "next", ())?, 11);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn reload(
        &mut self,
        instance: Instance,
        script: &Script,
        grants: Grants,
    ) -> Result<Reload> {
        let old = self.current(instance)?;
        let new = self.load(script, grants)?;
        self.attempt(|store| Ok(store.replace(instance, old, new)))
    }

    /// As [`Store::reload`], for a top level that calls async functions.
    pub async fn reload_async(
        &mut self,
        instance: Instance,
        script: &Script,
        grants: Grants,
    ) -> Result<Reload> {
        let old = self.current(instance)?;
        let new = self.load_async(script, grants).await?;
        self.attempt(|store| Ok(store.replace(instance, old, new)))
    }

    /// Makes the checks of [`Store::instantiate`], and runs nothing.
    pub fn check_grants(&mut self, script: &Script, mut grants: Grants) -> Result<()> {
        self.as_call(|store| {
            let words = store.grant(script, &mut grants, &[])?;
            store.heap_mut().release_all(&words);
            Ok(())
        })
    }

    /// Runs a script that was checked as a line of a session, and gives its answer.
    pub(crate) fn evaluate<T: FromScript>(&mut self, script: &Script) -> Result<T> {
        let interface = script.interface();
        let global = interface.answer.map(|var| &interface.globals[&var]);
        let (span, ty) = global.map_or((interface.start(), Ty::UNIT), |it| (it.span, it.ty));
        script.convertible("the result", span, ty, &T::TYPE, Flow::FromScript)?;
        let key = self.load(script, Grants::new())?;
        self.attempt(|store| match interface.answer {
            Some(var) => store.read_global(key, var),
            None => store.read(Word::UNIT, Some(&store::Type::Unit)),
        })
    }

    fn load(&mut self, script: &Script, grants: Grants) -> Result<InstanceKey> {
        self.as_call(|store| {
            let (key, outcome) = store.start_loading(script, grants, Mode::Blocking)?;
            store.end_loading(outcome).map(|()| key)
        })
    }

    async fn load_async(&mut self, script: &Script, grants: Grants) -> Result<InstanceKey> {
        self.ensure_intact()?;
        let load = async {
            let running = Running::begin(self);
            let (key, outcome) = running.0.start_loading(script, grants, Mode::Async)?;
            let outcome = running.0.drive(&mut ().pack(), outcome).await;
            running.0.end_loading(outcome).map(|()| key)
        };
        let result = contain_async(load).await;
        self.note_damage(result)
    }

    /// Keeps the instance if its top level has run to its end.
    fn end_loading(&mut self, outcome: Outcome) -> Result<()> {
        returned(outcome)?;
        self.unfinished = None;
        Ok(())
    }

    fn start_loading(
        &mut self,
        script: &Script,
        mut grants: Grants,
        mode: Mode,
    ) -> Result<(InstanceKey, Outcome)> {
        let executable = script.executable()?;
        let words = self.grant(script, &mut grants, &[])?;
        let key = self.machine.add_instance(executable.program.clone());
        self.audit_instance(key, executable);
        self.bind_needs(key, script, words);
        self.unfinished = Some(key);
        Ok((key, self.machine.run_top_level(&self.roots.environment(), key, ModuleId(0), mode)))
    }

    /// Gives a new instance the owned values of its `needs`.
    pub(super) fn bind_needs(&mut self, key: InstanceKey, script: &Script, words: Vec<Word>) {
        self.scripts.insert(key, script.clone());
        for (need, word) in script.needs().iter().zip(words) {
            self.machine.set_global(key, need.var, word);
        }
    }

    fn audit_instance(&self, key: InstanceKey, executable: &Executable) {
        if let Some((plans, plan)) = self.audit_plans.as_ref().zip(executable.audit.clone()) {
            plans.insert(key, plan);
        }
    }

    fn register(&mut self, key: InstanceKey) -> Instance {
        Instance { store: self.roots.store, id: self.instances.insert(key) }
    }

    /// Carries the state over, and removes the old script.
    fn replace(&mut self, instance: Instance, old: InstanceKey, new: InstanceKey) -> Reload {
        let scripts = [old, new].map(|key| self.scripts[key].clone());
        let [before, after] =
            scripts.each_ref().map(|script| mutable_variables(script.interface()));
        let mut reload = Reload::default();
        for (name, (var, shape)) in before {
            let successor = after.get(&name).filter(|(_, new_shape)| {
                shape.as_ref().zip(new_shape.as_ref()).is_some_and(|(old, new)| old.same_shape(new))
            });
            match successor.zip(self.machine.global(old, var)) {
                Some((&(successor, _), word)) => {
                    self.machine.set_global(new, successor, self.heap().retain(word));
                    reload.kept.push(name);
                }
                None => reload.dropped.push(name),
            }
        }
        self.instances[instance.id] = new;
        self.discard(old);
        reload
    }

    /// Removes an instance with its handlers, and frees the cycles that it leaves.
    pub(super) fn discard(&mut self, key: InstanceKey) {
        let functions = self
            .roots
            .handlers
            .revoke_all(|function| self.machine.instance_of(function) == Some(key));
        self.heap_mut().release_all(&functions);
        self.machine.remove_instance(key);
        self.scripts.remove(key);
        self.audit_plans.iter().for_each(|plans| plans.remove(key));
        self.sweep();
    }
}

/// The top-level `let mut` variables of all modules, each with its type if its value can be carried
/// over. Of two with one name, the later counts.
fn mutable_variables(interface: &Interface) -> BTreeMap<String, (VarId, Option<store::Type>)> {
    let (describer, mut variables) = (Describer::new(interface.types()), BTreeMap::new());
    for module in interface.modules.values() {
        for (var, global) in interface.globals_of(module).filter(|(_, it)| it.is_mutable) {
            let name = match &*module.path {
                "" => global.name.to_string(),
                path => format!("{path}::{}", global.name),
            };
            let is_carried = interface.types().is_data(global.ty) && !global.is_moved;
            variables.insert(name, (var, is_carried.then(|| describer.describe(global.ty, &[]))));
        }
    }
    variables
}
