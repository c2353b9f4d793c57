//! Brings a script into a store, and takes it out again.
//!
//! Invariant: an instance is `unfinished` until its top level has run. Whatever stops it before
//! then, the end of the call removes it, with every handler that it registered.

use lozenge_lang::hir::{ModuleId, Ty};
use lozenge_lang::store::{self, Word};
use lozenge_lang::vm::{InstanceKey, Mode, Outcome};

use super::Store;
use super::call::returned;
use super::future::{Running, contain_async};
use crate::convert::fit::Flow;
use crate::script::Executable;
use crate::{Arguments, Error, FromScript, Grants, Instance, Result, Script};

/// The instance that a script is loaded to replace.
#[derive(Clone, Copy)]
pub(super) struct Predecessor {
    pub(super) instance: Instance,
    /// The bytes by which the memory limit is raised while the new top level runs.
    pub(super) headroom: usize,
}

impl Store {
    /// Checks the grants against the script's `needs`, and runs its top level.
    pub fn instantiate(&mut self, script: &Script, grants: Grants) -> Result<Instance> {
        let key = self.load(script, grants, None)?;
        Ok(self.roots.owners[key])
    }

    /// As [`Store::instantiate`], for a top level that calls async functions.
    pub async fn instantiate_async(&mut self, script: &Script, grants: Grants) -> Result<Instance> {
        let key = self.load_async(script, grants, None).await?;
        Ok(self.roots.owners[key])
    }

    /// Makes the checks of [`Store::instantiate`], and runs nothing.
    pub fn check_grants(&mut self, script: &Script, grants: Grants) -> Result<()> {
        self.check_needs(script, grants, true)
    }

    /// As [`Store::check_grants`], which can leave out the links while their targets do not run.
    pub(crate) fn check_needs(
        &mut self,
        script: &Script,
        mut grants: Grants,
        with_links: bool,
    ) -> Result<()> {
        self.as_call(|store| {
            let words = store.grant(script, &mut grants, &[])?;
            let linked = with_links.then(|| store.link(script, &grants, &words, None)).transpose();
            store.heap_mut().release_all(&words);
            linked.map(drop)
        })
    }

    /// As [`Engine::eval`](crate::Engine::eval), in this store and with grants for the source's
    /// `needs`. No instance stays, so any handler that the source made is `stale` afterwards.
    pub fn eval<T: FromScript>(&mut self, source: &str, grants: Grants) -> Result<T> {
        let (instance, answer) = self.evaluate(source, grants);
        instance.map_or(Ok(()), |instance| self.remove(instance)).and(answer)
    }

    /// Gives the instance that statements leave if they run to their end, and their answer.
    pub(crate) fn evaluate<T: FromScript>(
        &mut self,
        source: &str,
        grants: Grants,
    ) -> (Option<Instance>, Result<T>) {
        let mut instance = None;
        let script = self.engine.compile_line(source, self.limits.memory);
        let answer = script.and_then(|script| self.run_line(&script, grants, &mut instance));
        (instance, answer)
    }

    fn run_line<T: FromScript>(
        &mut self,
        script: &Script,
        grants: Grants,
        instance: &mut Option<Instance>,
    ) -> Result<T> {
        let interface = script.interface();
        let global = interface.answer.map(|var| &interface.globals[&var]);
        let (span, ty) = global.map_or((interface.start(), Ty::UNIT), |it| (it.span, it.ty));
        script.convertible("the result", span, ty, &T::TYPE, Flow::FromScript)?;
        let key = self.load(script, grants, None)?;
        *instance = Some(self.roots.owners[key]);
        self.attempt(|store| match interface.answer {
            Some(var) => store.read_global(key, var),
            None => store.read(Word::UNIT, Some(&store::Type::Unit)),
        })
    }

    /// Runs a script's top level.
    pub(super) fn load(
        &mut self,
        script: &Script,
        grants: Grants,
        predecessor: Option<Predecessor>,
    ) -> Result<InstanceKey> {
        self.as_call(|store| {
            let (key, outcome) =
                store.start_loading(script, grants, predecessor, Mode::Blocking)?;
            store.end_loading(outcome).map(|()| key)
        })
    }

    pub(super) async fn load_async(
        &mut self,
        script: &Script,
        grants: Grants,
        predecessor: Option<Predecessor>,
    ) -> Result<InstanceKey> {
        self.ensure_intact()?;
        let load = async {
            let running = Running::begin(self);
            let (key, outcome) =
                running.0.start_loading(script, grants, predecessor, Mode::Async)?;
            let outcome = running.0.drive(&mut ().pack(), outcome).await;
            running.0.end_loading(outcome).map(|()| key)
        };
        let result = contain_async(load).await;
        self.note_damage(result)
    }

    /// Keeps the instance if its top level has run to its end.
    fn end_loading(&mut self, outcome: Outcome) -> Result<()> {
        self.close_accounts();
        returned(outcome).map_err(|error| self.end_headroom_with(error))?;
        self.end_headroom();
        self.unfinished = None;
        Ok(())
    }

    fn end_headroom(&mut self) {
        if self.heap().memory_limit() > self.limits.memory {
            self.machine.state.heap.set_memory_limit(self.limits.memory);
        }
    }

    /// An error about memory names the script's own limit, and not the raised one.
    fn end_headroom_with(&mut self, error: Error) -> Error {
        let raised = self.heap().out_of_memory();
        self.end_headroom();
        error.edit(|diagnostic| {
            if diagnostic.message == raised.message() {
                diagnostic.message = self.heap().out_of_memory().message().into();
            }
        })
    }

    fn start_loading(
        &mut self,
        script: &Script,
        grants: Grants,
        predecessor: Option<Predecessor>,
        mode: Mode,
    ) -> Result<(InstanceKey, Outcome)> {
        let key = self.admit_script(script, grants, predecessor)?;
        Ok((key, self.machine.run_top_level(&self.roots.environment(), key, ModuleId(0), mode)))
    }

    /// Adds an unfinished instance, in which only the `needs` have values.
    pub(super) fn admit_script(
        &mut self,
        script: &Script,
        mut grants: Grants,
        predecessor: Option<Predecessor>,
    ) -> Result<InstanceKey> {
        let executable = script.executable()?;
        if let Some(Predecessor { headroom, .. }) = predecessor {
            self.machine.state.heap.set_memory_limit(self.limits.memory.saturating_add(headroom));
        }
        let words =
            self.grant(script, &mut grants, &[]).map_err(|it| self.end_headroom_with(it))?;
        let old = predecessor.and_then(|it| self.current(it.instance).ok());
        let links = self.link(script, &grants, &words, old).map_err(|error| {
            self.heap_mut().release_all(&words);
            self.end_headroom_with(error)
        })?;
        let key = self.machine.add_instance(executable.program.clone());
        if !links.targets.is_empty() {
            self.roots.links.insert(key, links);
        }
        self.register(key, predecessor.map(|it| it.instance));
        self.audit_instance(key, executable);
        self.bind_needs(key, script, words);
        self.unfinished = Some(key);
        Ok(key)
    }

    /// Gives a new instance the owned values of its `needs`.
    pub(super) fn bind_needs(&mut self, key: InstanceKey, script: &Script, words: Vec<Word>) {
        self.roots.scripts.insert(key, script.clone());
        self.may_drop_arguments |= script.drops_any_arguments();
        for (need, word) in script.needs().iter().zip(words) {
            self.machine.set_global(key, need.var, word);
        }
    }

    fn audit_instance(&self, key: InstanceKey, executable: &Executable) {
        if let Some((plans, plan)) = self.audit_plans.as_ref().zip(executable.audit.clone()) {
            plans.insert(key, plan);
        }
    }

    /// Gives a new instance its name before its top level runs, since host functions may ask for it.
    fn register(&mut self, key: InstanceKey, inherited: Option<Instance>) {
        let store = self.roots.store;
        let owner = inherited.unwrap_or_else(|| Instance { store, id: self.instances.insert(key) });
        self.roots.owners.insert(key, owner);
        if let Some(ledger) = self.roots.ledger.as_mut().map(|it| it.get_mut()) {
            ledger.owners.insert(key, ledger.home);
        }
        self.machine.set_label(key, owner.label());
    }

    /// Removes an instance with its handlers, and frees the cycles that it leaves.
    pub(super) fn discard(&mut self, key: InstanceKey) {
        if let Some(owner) = self.roots.owners.remove(key)
            && self.instances.get(owner.id) == Some(&key)
        {
            self.instances.remove(owner.id);
        }
        let machine = self.machine.view();
        let functions = self.roots.handlers.revoke_all(|it| machine.instance_of(it) == Some(key));
        self.heap_mut().release_all(&functions);
        self.machine.remove_instance(key);
        self.end_headroom();
        self.roots.scripts.remove(key);
        self.roots.links.remove(key);
        self.roots.ledger.iter_mut().for_each(|it| _ = it.get_mut().owners.remove(key));
        self.audit_plans.iter().for_each(|plans| plans.remove(key));
        self.sweep();
    }
}
