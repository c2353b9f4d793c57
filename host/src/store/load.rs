//! Brings a script into a store, for the first time or in place of another.
//!
//! Invariant: an instance is `unfinished` until its top level has run. Whatever stops it before
//! then, the end of the call removes it, with every handler that it registered.

use std::collections::BTreeMap;

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{ModuleId, Ty, VarId};
use lozenge_lang::source::Span;
use lozenge_lang::store::Word;
use lozenge_lang::vm::{InstanceKey, Mode, Outcome};

use super::Store;
use super::call::returned;
use super::future::{Running, contain_async};
use crate::convert::fit::Flow;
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
        Ok(self.seat(key))
    }

    /// As [`Store::instantiate`], for a top level that calls async functions.
    pub async fn instantiate_async(&mut self, script: &Script, grants: Grants) -> Result<Instance> {
        let key = self.load_async(script, grants).await?;
        Ok(self.seat(key))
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
        let old = self.occupant(instance)?;
        let new = self.load(script, grants)?;
        self.attempt(|store| Ok(store.succeed(instance, old, new)))
    }

    /// As [`Store::reload`], for a top level that calls async functions.
    pub async fn reload_async(
        &mut self,
        instance: Instance,
        script: &Script,
        grants: Grants,
    ) -> Result<Reload> {
        let old = self.occupant(instance)?;
        let new = self.load_async(script, grants).await?;
        self.attempt(|store| Ok(store.succeed(instance, old, new)))
    }

    /// Makes the checks of [`Store::instantiate`], and runs nothing.
    #[doc(hidden)]
    pub fn check_grants(&mut self, script: &Script, mut grants: Grants) -> Result<()> {
        self.as_call(|store| {
            let words = store.grant(script, &mut grants, &[])?;
            store.heap_mut().release_all(&words);
            Ok(())
        })
    }

    /// Runs a script that was checked as a line of a session, and gives its answer.
    pub(crate) fn evaluate<T: FromScript>(&mut self, script: &Script) -> Result<T> {
        let hir = script.hir();
        let answer = hir.entry().and_then(|line| line.answer);
        let start = hir.entry().map(|line| Span::new(line.source, 0, 0)).unwrap_or_default();
        let (span, ty) = answer.map_or((start, Ty::UNIT), |var| (hir[var].span, hir[var].ty));
        script.convertible("the result", span, ty, &T::TYPE, Flow::FromScript)?;
        let key = self.load(script, Grants::new())?;
        self.attempt(|store| match answer {
            Some(var) => store.read_global(key, var),
            None => store.read(Word::UNIT, Some(&lozenge_lang::store::Type::Unit)),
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
        let program = script.program()?;
        let words = self.grant(script, &mut grants, &[])?;
        let key = self.machine.add_instance(program);
        self.furnish(key, script, words);
        self.unfinished = Some(key);
        Ok((key, self.machine.run_top_level(&self.roots.environment(), key, ModuleId(0), mode)))
    }

    /// Gives a new instance the owned values of its `needs`.
    pub(super) fn furnish(&mut self, key: InstanceKey, script: &Script, words: Vec<Word>) {
        self.scripts.insert(key, script.clone());
        for (need, word) in script.needs().iter().zip(words) {
            self.machine.set_global(key, need.var, word);
        }
    }

    fn seat(&mut self, key: InstanceKey) -> Instance {
        Instance { store: self.roots.store, seat: self.seats.insert(key) }
    }

    /// Carries the state over, and removes the old script.
    fn succeed(&mut self, instance: Instance, old: InstanceKey, new: InstanceKey) -> Reload {
        let [before, after] = [old, new].map(|key| self.scripts[key].clone());
        let describers = [&before, &after].map(|script| Describer::new(script.hir()));
        let describe = |side: usize, script: &Script, var: VarId| {
            let ty = script.hir()[var].ty;
            let is_there = script.hir().is_data(ty) && !script.checked().qualifiers().is_moved(var);
            is_there.then(|| describers[side].describe(ty, &[]))
        };
        let heirs = mutable_variables(&after);
        let mut reload = Reload::default();
        for (name, var) in mutable_variables(&before) {
            let heir = heirs.get(&name).copied().filter(|&heir| {
                let shapes = describe(0, &before, var).zip(describe(1, &after, heir));
                shapes.is_some_and(|(old, new)| old.same_shape(&new))
            });
            match heir.zip(self.machine.global(old, var)) {
                Some((heir, word)) => {
                    self.machine.set_global(new, heir, self.heap().retain(word));
                    reload.kept.push(name);
                }
                None => reload.dropped.push(name),
            }
        }
        self.seats[instance.seat] = new;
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
        self.sweep();
    }
}

/// The top-level `let mut` variables of all modules. Of two with one name, the later counts.
fn mutable_variables(script: &Script) -> BTreeMap<String, VarId> {
    let hir = script.hir();
    let variables = hir.modules.values().flat_map(|module| {
        module.vars.iter().filter(|&&var| hir[var].mutable).map(|&var| match &*module.path {
            "" => (hir[var].name.to_string(), var),
            path => (format!("{path}::{}", hir[var].name), var),
        })
    });
    variables.collect()
}
