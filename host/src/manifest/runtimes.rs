//! The stores of the running plugins.
//!
//! A link joins two instances of one store, so all the plugins that may be at either end of one share
//! a store. That goes to whichever of them is in use, and takes on its limits and its output, which
//! are otherwise kept in an empty store.

use std::collections::{BTreeMap, HashSet};

use super::Plugin;
use super::plugins::{Runtime, State};
use super::roster::Roster;
use crate::{Engine, Store};

pub(super) struct Runtimes {
    /// One for each enabled plugin, by its rank.
    pub each: BTreeMap<usize, Runtime>,
    /// The names of the plugins that use the shared store.
    sharing: HashSet<String>,
    /// The shared store, or else the empty one of the plugin that has it.
    spare: Option<Store>,
    holder: Option<usize>,
}

impl Runtimes {
    pub fn new(engine: &Engine, roster: &Roster) -> Runtimes {
        let sharing = roster.linkable();
        let spare = (!sharing.is_empty()).then(|| Store::new(engine));
        Runtimes { each: BTreeMap::new(), sharing, spare, holder: None }
    }

    pub fn shares(&self, plugin: &str) -> bool {
        self.sharing.contains(plugin)
    }

    pub fn add(&mut self, engine: &Engine, plugin: &Plugin) -> &mut Runtime {
        self.each.insert(plugin.entry.rank, Runtime::new(engine, plugin));
        Runtime::of(self, plugin)
    }

    /// Drops all that the plugin has.
    pub fn remove(&mut self, plugin: &Plugin) {
        if self.shares(plugin.name()) {
            let Runtime { store, handles, .. } = Runtime::of(self, plugin);
            store.empty_account(handles.values().map(|it| it.0));
            self.take_back();
        }
        self.each.remove(&plugin.entry.rank);
    }

    fn take_back(&mut self) {
        let holder = self.holder.take().and_then(|rank| self.each.get_mut(&rank));
        if let Some((holder, spare)) = holder.zip(self.spare.as_mut()) {
            holder.store.exchange_settings(spare);
            std::mem::swap(&mut holder.store, spare);
        }
    }

    fn hand_to(&mut self, rank: usize) {
        self.take_back();
        if let Some((runtime, shared)) = self.each.get_mut(&rank).zip(self.spare.as_mut()) {
            shared.act_for(rank);
            shared.exchange_settings(&mut runtime.store);
            shared.set_limits(shared.limits());
            std::mem::swap(&mut runtime.store, shared);
            self.holder = Some(rank);
        }
    }
}

impl Runtime {
    pub fn of<'a>(runtimes: &'a mut Runtimes, plugin: &Plugin) -> &'a mut Runtime {
        let rank = plugin.entry.rank;
        if runtimes.holder != Some(rank) && runtimes.shares(plugin.name()) {
            runtimes.hand_to(rank);
        }
        runtimes.each.get_mut(&rank).expect("each enabled plugin has a runtime")
    }

    /// As [`Runtime::of`], which has then found the instances behind the plugin's links.
    pub fn linked<'a>(
        roster: &Roster,
        runtimes: &'a mut Runtimes,
        plugin: &Plugin,
    ) -> &'a mut Runtime {
        let running = |name: &str| match runtimes.each.get(&roster.enabled(name)?.entry.rank)?.state
        {
            State::Running(instance) => Some((name.to_owned(), instance)),
            _ => None,
        };
        let links = plugin.links().filter_map(running).collect();
        let runtime = Runtime::of(runtimes, plugin);
        runtime.links = links;
        runtime
    }
}
