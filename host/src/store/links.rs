//! Links between the instances of a store.
//!
//! Invariant: the links form no cycle, and each function that an instance calls through one has the
//! layout that the instance was compiled for. So the only way back into a caller is a handler, which
//! its checker has allowed for.

use std::collections::{HashMap, HashSet};

use lozenge_lang::check::qualifiers::Demand;
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::FnId;
use lozenge_lang::store::resource::{Absent, Reach};
use lozenge_lang::store::{Call, Fault, HostStore, Word};
use lozenge_lang::vm::InstanceKey;

use super::Store;
use super::reach::Inspector;
use super::roots::Roots;
use super::separation::Subject;
use crate::{Error, Grants, Result, Script};

/// What a call through a link pays beside the three calls that it is made of.
const LINK_FUEL: u64 = 4;

/// The links of one instance.
#[derive(Default)]
pub(super) struct Links {
    /// One for each of its script's. It may have been removed.
    pub(super) targets: Vec<InstanceKey>,
    /// By the script's own id for a function, the position of its link and the target's id for it.
    calls: HashMap<FnId, (usize, FnId)>,
}

impl Links {
    fn bind(&mut self, position: usize, pairs: Vec<(FnId, FnId)>) {
        self.calls.extend(pairs.into_iter().map(|(own, theirs)| (own, (position, theirs))));
    }
}

impl Store {
    /// Checks the links of a script whose `needs` have these values. `old` is the instance that it
    /// is to replace.
    pub(super) fn link(
        &self,
        script: &Script,
        grants: &Grants,
        needs: &[Word],
        old: Option<InstanceKey>,
    ) -> Result<Links> {
        let mut links = Links::default();
        let users = old.map_or(Vec::new(), |old| self.inspector().users_of(old));
        for (position, link) in script.declared_links().iter().enumerate() {
            let name = &link.name;
            let refuse =
                |message| script.refuse(lang::Diagnostic::error(Code::Grant, link.span, message));
            let instance = grants.linked(name).ok_or_else(|| {
                refuse(format!("the script needs a link to `{name}`, which was not granted"))
            })?;
            let target = self.current(instance)?;
            if Some(target) == old || users.contains(&target) {
                let error = refuse(format!("a link to `{name}` would lead back to this script"));
                return Err(error.with_help("have one of the two register a handler instead"));
            }
            let context = format!("the instance that is granted as `{name}` does not fit");
            links.bind(position, script.resolve(link, &self.roots.scripts[target], &context)?);
            links.targets.push(target);
        }
        let inspector = self.inspector();
        let behind = || inspector.traverse().lasting(true).instances(&links.targets);
        if !links.targets.is_empty() {
            inspector.keep_needs_from(script, needs.iter().copied(), &behind().finish())?;
        }
        let Some(old) = old.filter(|_| !users.is_empty()) else { return Ok(links) };
        let held = || behind().values(needs.iter().copied());
        if held().leads_to(old) {
            let message =
                format!("`{}` would hold a function that calls it through a link", script.name());
            return Err(Error::new(Code::Overlap, message)
                .with_help("have the host keep that function as a handler"));
        }
        self.check_successor(old, script, &held().finish(), &users.into_iter().collect())?;
        Ok(links)
    }

    /// Fails unless all that lead to `old` may lead to an instance of `script`, which has `held`. Those
    /// that are not its `users` can lead there by a function that they were granted.
    fn check_successor(
        &self,
        old: InstanceKey,
        script: &Script,
        held: &Reach,
        users: &HashSet<InstanceKey>,
    ) -> Result<()> {
        let inspector = self.inspector();
        for (other, theirs) in self.roots.scripts.iter().filter(|it| it.0 != old) {
            let links = theirs.declared_links().iter().zip(HostStore::links(&self.roots, other));
            for (link, _) in links.filter(|it| *it.1 == old) {
                theirs.resolve_again(link, script)?;
            }
            let value =
                |need: &crate::Need| self.machine.global(other, need.var).unwrap_or(Word::UNIT);
            let leads =
                |word: Word| inspector.traverse().lasting(true).values([word]).leads_to(old);
            let apart: Vec<_> =
                theirs.needs().iter().map(value).map(|it| (!leads(it)).then_some(it)).collect();
            if users.contains(&other) || apart.contains(&None) {
                inspector.keep_needs_from(
                    theirs,
                    apart.into_iter().map(|it| it.unwrap_or(Word::UNIT)),
                    held,
                )?;
                inspector.keep_arguments_from(other, held)?;
            }
        }
        Ok(())
    }

    /// Turns each link to `old` to its successor, which [`Store::link`] has accepted.
    pub(super) fn relink(&mut self, old: InstanceKey, new: InstanceKey) -> Result<()> {
        let Roots { links, scripts, .. } = &mut self.roots;
        for (user, links) in links {
            for (position, link) in scripts[user].declared_links().iter().enumerate() {
                if links.targets[position] == old {
                    links.bind(position, scripts[user].resolve_again(link, &scripts[new])?);
                    links.targets[position] = new;
                }
            }
        }
        Ok(())
    }
}

impl Inspector<'_> {
    /// The instances whose links lead to this one, directly or not.
    pub(super) fn users_of(self, instance: InstanceKey) -> Vec<InstanceKey> {
        let mut direct: HashMap<InstanceKey, Vec<InstanceKey>> = HashMap::new();
        for (user, links) in &self.roots.links {
            links.targets.iter().for_each(|&target| direct.entry(target).or_default().push(user));
        }
        let (mut users, mut seen, mut pending) = (Vec::new(), HashSet::new(), vec![instance]);
        while let Some(next) = pending.pop() {
            for &user in direct.get(&next).into_iter().flatten().filter(|&&it| seen.insert(it)) {
                users.push(user);
                pending.push(user);
            }
        }
        users
    }

    /// The borrowed values of an instance's variables, handlers and paused tasks.
    pub(super) fn kept_by(self, instance: InstanceKey) -> Vec<Word> {
        let tasks = self.machine.held_by_tasks(Some(instance));
        self.machine.globals(instance).chain(self.handlers_of(instance)).chain(tasks).collect()
    }

    /// Fails if what `user` got as an argument, and still has, would come to overlap its links. That was
    /// checked only against what they led to then.
    fn keep_arguments_from(self, user: InstanceKey, linked: &Reach) -> Result<()> {
        let script = &self.roots.scripts[user];
        let needs = script.needs().iter().filter_map(|it| self.machine.global(user, it.var));
        let known = self.traverse().values(needs).instances(HostStore::links(self.roots, user));
        let kept = self.traverse().values(self.kept_by(user)).finish();
        if !kept.overlaps_outside(linked, &known.finish()) {
            return Ok(());
        }
        let message = format!(
            "a paused task, a variable or a handler of `{}` overlaps what a linked plugin would hold",
            script.name()
        );
        Err(Error::new(Code::Overlap, message)
            .with_help("grant a separate value, or first end what holds this one"))
    }

    /// Fails if a `needs` that the script takes to be separate overlaps what its links lead to.
    fn keep_needs_from(
        self,
        script: &Script,
        needs: impl Iterator<Item = Word>,
        linked: &Reach,
    ) -> Result<()> {
        let contract = &script.boundary(None).contract;
        for ((need, word), param) in script.needs().iter().zip(needs).zip(&contract.params) {
            if param.demand != Demand::Separate
                || !self.traverse().lasting(true).values([word]).finish().overlaps(linked)
            {
                continue;
            }
            let name = need.name();
            let message =
                format!("`{name}` of `{}` overlaps what a linked plugin holds", script.name());
            let refusal = lang::Diagnostic::error(Code::Overlap, need.span(), message)
                .saying("must be separate from its links");
            let help = format!(
                "grant them separate values, or write `^any` after the type of `{name}` to allow this"
            );
            return Err(script.refuse(refusal.with_help(help)));
        }
        Ok(())
    }

    /// Makes the checks of a call from the host, for which each resource among the arguments is lent.
    fn admit_linked(self, subject: Subject<'_>, arguments: &[Word]) -> Result<()> {
        let heap = self.heap();
        let mut resources = arguments.iter().filter_map(|&word| heap.root_resource(word));
        let is_clear = match (resources.next(), resources.next()) {
            (None, _) => true,
            // No instance holds a loan, so one without a footprint overlaps nothing of the callee's.
            (Some(only), None) => {
                subject.script.boundary(subject.function).alone.is_some()
                    || matches!(heap.resources.get(only), Err(Absent::Lent))
                        && heap.resources.footprint(only).is_empty()
            }
            _ => false,
        };
        if is_clear {
            return Ok(());
        }
        let before = self.roots.visited.get();
        let verdict = self.check(subject, arguments, |_| true);
        heap.meter.charge(LINK_FUEL * (self.roots.visited.get() - before))?;
        let reworded = |it: &mut lang::Diagnostic| {
            it.message = it.message.replacen("the host", "a linked plugin", 1)
        };
        verdict.map(drop).map_err(|error| error.edit(reworded))
    }
}

/// See [`HostStore::enter_link`](lozenge_lang::store::HostStore::enter_link).
pub(super) fn enter(roots: &Roots, call: &mut Call<'_>, function: FnId) -> Result<Word, Fault> {
    call.heap().meter.charge(LINK_FUEL)?;
    let caller = call.vm.calling_instance().unwrap_or_default();
    let unlinked = || Fault::new(Code::Grant, "this instance has no links");
    let (links, machine) =
        roots.links.get(caller).zip(call.vm.view(call.heap())).ok_or_else(unlinked)?;
    let &(position, function) = links.calls.get(&function).ok_or_else(unlinked)?;
    let target = links.targets[position];
    let name = &roots.scripts[caller].declared_links()[position].name;
    roots.check_account(target, name)?;
    let Some((script, (tag, field))) =
        roots.scripts.get(target).zip(machine.linkable(target, function))
    else {
        return Err(Fault::new(
            Code::Stale,
            format!("the plugin behind the link `{name}` was removed"),
        ));
    };
    let subject = Subject { script, instance: Some(target), function: Some(function), value: None };
    Inspector { machine, roots }.admit_linked(subject, call.args).map_err(Error::into_fault)?;
    let value = call.heap_mut().new_record(tag, &[field])?;
    roots.enter_account(call.heap_mut(), target);
    Ok(value)
}
