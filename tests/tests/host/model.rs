//! Random sequences of operations at the boundary, against a model of what must happen.
//!
//! The model knows each node's ancestors and footprint, and from those alone predicts every verdict.
//! A node may have a part, which counts as the node wherever it goes.
//! Each plugin has a handler, to which any plugin can have the host lend a node at once.
//! A task holds one node, and is lent another at each step, until it ends or its plugin goes.
//! A relay is a script that is linked to a plugin, and passes nodes on to it.
//! Each node records its own drop, and fails the test if two borrows of it ever meet.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use lozenge::{
    Callback, Calls, CompileOptions, Engine, EngineBuilder, Footprint, Grants, Handle, Handler,
    Instance, Result, Script, Step, Store, Task,
};

use crate::fixtures::code;

const SEEDS: u64 = 40;
const STEPS: usize = 200;

/// How often each node has been dropped.
type Drops = Arc<Mutex<Vec<usize>>>;

/// Every handler that has been registered, stale or not.
type Listeners = Arc<Mutex<Vec<Handler<(&'static mut Node,)>>>>;

struct Node {
    id: usize,
    zone: Option<u8>,
    /// The node that this one's family began with.
    root: usize,
    drops: Drops,
    limb: Option<Limb>,
}

/// A part of a node, which knows what the node knows.
struct Limb {
    zone: Option<u8>,
    root: usize,
    drops: Drops,
}

#[lozenge::resource]
impl Limb {
    fn child(&mut self) -> Node {
        Node::new(&self.drops, self.zone, Some(self.root))
    }

    fn meet(&mut self, other: &mut Node) {
        assert!(self.root != other.root && (self.zone.is_none() || self.zone != other.zone));
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.drops.lock().unwrap()[self.id] += 1;
    }
}

impl Node {
    fn new(drops: &Drops, zone: Option<u8>, root: Option<usize>) -> Node {
        let mut counts = drops.lock().unwrap();
        counts.push(0);
        let id = counts.len() - 1;
        let mut node =
            Node { id, zone, root: root.unwrap_or(id), drops: drops.clone(), limb: None };
        node.grow_or_shed();
        node
    }

    fn grow_or_shed(&mut self) {
        let limb = Limb { zone: self.zone, root: self.root, drops: self.drops.clone() };
        self.limb = self.limb.is_none().then_some(limb);
    }
}

#[lozenge::resource]
impl Node {
    fn child(&mut self) -> Node {
        Node::new(&self.drops, self.zone, Some(self.root))
    }

    fn limb(&mut self) -> Option<&mut Limb> {
        self.limb.as_mut()
    }

    /// A panic here shows as the code `host`, which the model never predicts.
    fn meet(&mut self, other: &mut Node) {
        assert!(self.root != other.root && (self.zone.is_none() || self.zone != other.zone));
    }

    fn during(&mut self, body: Callback<'_, ()>) -> Result<()> {
        body.call(())
    }

    fn finish(self) {}

    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        self.zone.map(|zone| Footprint::named(&zone.to_string())).unwrap_or_default()
    }
}

const SCRIPT: &str = "
    needs left: Node;
    needs right: Node;
    pub let mut calls = 0;
    pub fn pair(a: Node, b: Node) { calls += 1; a.during(|| { b.child(); }); a.meet(b); }
    pub fn visit(guest: Node) { calls += 1; guest.child().meet(left); guest.limb().map(|it| it.child()); }
    pub fn all(guests: List<Node>) { calls += 1; for guest in guests { guest.meet(right); } }
    let kept = right.limb();
    pub fn touch(guest: Node) { calls += 1; if let Some(limb) = kept { limb.meet(guest); } }
    pub fn derive(node: Node) -> Node {
        calls += 1;
        match node.limb() { Some(limb) => limb.child(), None => node.child() }
    }
    listen(|guest| { calls += 1; guest.meet(left); });
    pub fn tell(node: Node) -> List<String> { calls += 1; announce(node) }
    pub fn near(guest: Node^{fresh, left}) { calls += 1; guest.meet(right); }
    pub fn consume(move node: Node) { calls += 1; node.finish(); }
    pub fn linger(task: Task<Int>, guest: Node, held: Node, steps: Int) {
        for step in 0..steps {
            calls += 1;
            let made = guest.child();
            guest.meet(held);
            guest.meet(left);
            task.pause(step);
            if step == 2 { made.meet(held); }
        }
        held.child();
    }";

const RELAY: &str = "
    needs mod plugin;
    needs own: Node;
    pub let mut calls = 0;
    pub fn visit(guest: Node) { calls += 1; plugin::visit(guest); }
    pub fn share() { calls += 1; plugin::visit(own); }
    pub fn near(guest: Node^any) { calls += 1; plugin::near(guest); }";

/// What the model knows of a node that the host has, or once had, a handle to.
struct Known {
    id: usize,
    handle: Handle<Node>,
    /// Itself and its ancestors, as positions among the known nodes.
    reaches: BTreeSet<usize>,
    zone: Option<u8>,
    is_held: bool,
    has_limb: bool,
}

struct Loaded {
    instance: Instance,
    grants: [usize; 2],
    /// Whether its second grant had a part when the top level ran.
    keeps_limb: bool,
    /// The position of its handler among the listeners.
    listener: usize,
    calls: i64,
}

struct Paused {
    task: Task<i64>,
    /// The position of its plugin's handler, which no other script has, before or after a reload.
    listener: usize,
    held: usize,
    /// How many steps it has had, and how many it is to pause in.
    taken: i64,
    steps: i64,
}

struct Relay {
    instance: Instance,
    plugin: Instance,
    own: usize,
    calls: i64,
}

struct World {
    rng: Rng,
    store: Store,
    /// That of a plugin, and that of a relay.
    scripts: [Script; 2],
    drops: Drops,
    listeners: Listeners,
    nodes: Vec<Known>,
    plugins: Vec<Loaded>,
    relays: Vec<Relay>,
    tasks: Vec<Paused>,
    /// The codes that have come up, to show that the test reaches them.
    codes: BTreeSet<&'static str>,
}

impl World {
    fn pick(&mut self) -> usize {
        // Mostly a live one, or few calls would get as far as running.
        let count = self.nodes.len();
        let tries = [(); 4].map(|()| self.rng.usize(..count));
        tries.into_iter().find(|&node| self.nodes[node].is_held).unwrap_or(tries[0])
    }

    fn overlap(&self, one: usize, two: usize) -> bool {
        let (one, two) = (&self.nodes[one], &self.nodes[two]);
        !one.reaches.is_disjoint(&two.reaches) || one.zone.is_some() && one.zone == two.zone
    }

    fn overlap_any(&self, node: usize, others: [usize; 2]) -> bool {
        others.into_iter().any(|other| self.overlap(node, other))
    }

    fn held(&self, nodes: &[usize]) -> bool {
        nodes.iter().all(|&node| self.nodes[node].is_held)
    }

    fn zone(&mut self) -> Option<u8> {
        self.rng.bool().then(|| self.rng.u8(..3))
    }

    fn remember(&mut self, handle: Handle<Node>, parent: Option<usize>) {
        let Node { id, zone, .. } = *self.store.get(handle).unwrap();
        let mut reaches =
            parent.map(|parent| self.nodes[parent].reaches.clone()).unwrap_or_default();
        reaches.insert(self.nodes.len());
        self.nodes.push(Known { id, handle, reaches, zone, is_held: true, has_limb: true });
    }

    #[track_caller]
    fn expect<T>(&mut self, result: Result<T>, expected: &'static str) -> Option<T> {
        self.codes.insert(expected);
        let found = result.as_ref().map_or_else(|error| error.code(), |_| "ok");
        assert_eq!(found, expected, "{:?}", result.as_ref().err());
        result.ok()
    }

    fn insert(&mut self) {
        let zone = self.zone();
        let handle = self.store.insert(Node::new(&self.drops, zone, None));
        self.remember(handle, None);
    }

    fn insert_reaching(&mut self) {
        let parent = self.pick();
        let Known { handle, zone, is_held, .. } = self.nodes[parent];
        let root = self.store.get(handle).ok().map(|node| node.root);
        let result =
            self.store.insert_reaching(Node::new(&self.drops, zone, root), &[handle.into()]);
        if let Some(child) = self.expect(result, if is_held { "ok" } else { "stale" }) {
            self.remember(child, Some(parent));
        }
    }

    fn revoke(&mut self) {
        let node = self.pick();
        let expected = if self.nodes[node].is_held { "ok" } else { "stale" };
        let result = self.store.remove(self.nodes[node].handle);
        self.expect(result, expected);
        self.nodes[node].is_held = false;
    }

    fn grow_or_shed(&mut self) {
        let node = self.pick();
        if let Ok(object) = self.store.get_mut(self.nodes[node].handle) {
            object.grow_or_shed();
            self.nodes[node].has_limb ^= true;
        }
    }

    /// Instantiates, or reloads the plugin at that position.
    fn load(&mut self, old: Option<usize>) {
        let pair = [self.pick(), self.pick()];
        let mut users = self
            .relays
            .iter()
            .filter(|it| Some(it.plugin) == old.map(|old| self.plugins[old].instance));
        let expected = match () {
            () if !self.held(&pair) => "stale",
            () if users.any(|user| self.overlap_any(user.own, pair)) => "overlap",
            () if self.overlap(pair[0], pair[1]) => "overlap",
            () => "ok",
        };
        let [left, right] = pair.map(|node| self.nodes[node].handle);
        let grants = Grants::new().with("left", left).with("right", right);
        let keeps_limb = self.nodes[pair[1]].has_limb;
        let listener = self.listeners.lock().unwrap().len();
        if let Some(old) = old {
            let result = self.store.reload(self.plugins[old].instance, &self.scripts[0], grants);
            if self.expect(result, expected).is_some() {
                self.plugins[old].grants = pair;
                self.plugins[old].keeps_limb = keeps_limb;
                self.plugins[old].listener = listener;
            }
        } else {
            let result = self.store.instantiate(&self.scripts[0], grants);
            let instance = self.expect(result, expected);
            self.plugins.extend(instance.map(|instance| Loaded {
                instance,
                grants: pair,
                keeps_limb,
                listener,
                calls: 0,
            }));
        }
    }

    fn link(&mut self, plugin: usize) {
        let (Loaded { instance: plugin, grants, .. }, own) =
            (&self.plugins[plugin], self.rng.usize(..self.nodes.len()));
        let (plugin, expected) = (
            *plugin,
            match () {
                () if !self.held(&[own]) => "stale",
                () if self.overlap_any(own, *grants) => "overlap",
                () => "ok",
            },
        );
        let grants = Grants::new().with("own", self.nodes[own].handle).link("plugin", plugin);
        let result = self.store.instantiate(&self.scripts[1], grants);
        let instance = self.expect(result, expected);
        self.relays.extend(instance.map(|instance| Relay { instance, plugin, own, calls: 0 }));
    }

    /// Calls a plugin through a relay. Only `near` can get as far as the link with a node that overlaps.
    fn relay(&mut self) {
        let (relay, picked) = (self.rng.usize(..self.relays.len()), self.pick());
        let Relay { instance, plugin, own, .. } = self.relays[relay];
        let function = ["visit", "share", "near"][self.rng.usize(..3)];
        let guest = if function == "share" { own } else { picked };
        let plugin = self.plugins.iter().position(|it| it.instance == plugin);
        // The verdict, and how many of the two functions begin to run.
        let (expected, depth) = match plugin.map(|it| self.plugins[it].grants) {
            _ if function != "share" && !self.held(&[guest]) => ("stale", 0),
            None => ("stale", 1),
            Some(grants) if function == "visit" && self.overlap_any(guest, grants) => {
                ("overlap", 0)
            }
            Some([_, right]) if function == "near" && self.overlap(guest, right) => ("overlap", 1),
            Some([left, right])
                if !self.held(&[guest, if function == "near" { right } else { left }]) =>
            {
                ("stale", 2)
            }
            Some(_) => ("ok", 2),
        };
        let result = match function {
            "share" => instance.call(&mut self.store, function, ()),
            _ => instance.call(&mut self.store, function, (self.nodes[guest].handle,)),
        };
        self.expect::<()>(result, expected);
        self.relays[relay].calls += i64::from(depth > 0);
        plugin.into_iter().for_each(|plugin| self.plugins[plugin].calls += i64::from(depth > 1));
    }

    /// Whether an instance, a task or another handle reaches the node.
    fn is_reached(&self, node: usize) -> bool {
        let granted = self.plugins.iter().flat_map(|plugin| plugin.grants);
        let granted = granted.chain(self.relays.iter().map(|relay| relay.own));
        let held =
            (0..self.nodes.len()).filter(|&other| other != node && self.nodes[other].is_held);
        let in_tasks =
            self.tasks.iter().filter(|it| self.plugin_of(it).is_some()).map(|it| it.held);
        granted.chain(held).chain(in_tasks).any(|other| self.nodes[other].reaches.contains(&node))
    }

    fn call(&mut self, plugin: usize) {
        let Loaded { instance, grants: [left, right], .. } = self.plugins[plugin];
        let (a, b) = (self.pick(), self.pick());
        let [first, second] = [a, b].map(|node| self.nodes[node].handle);
        let zone = self.zone();
        let mut lent = Node::new(&self.drops, zone, None);
        let shares_zone = |node: usize| zone.is_some() && zone == self.nodes[node].zone;
        // The arguments, the refusal if its condition holds, the grants that are used, and the call.
        let (arguments, refusal, used, result): (&[usize], _, &[usize], _) = match self.rng.u8(..11)
        {
            0 => (
                &[a, b],
                ("overlap", self.overlap(a, b)),
                &[],
                instance.call(&mut self.store, "pair", (first, second)),
            ),
            1 => (
                &[a],
                ("overlap", shares_zone(a)),
                &[],
                instance.call(&mut self.store, "pair", (&mut lent, first)),
            ),
            2 => (
                &[a],
                ("overlap", self.overlap(a, left)),
                &[left],
                instance.call(&mut self.store, "visit", (first,)),
            ),
            3 => (
                &[],
                ("overlap", shares_zone(left)),
                &[left],
                instance.call(&mut self.store, "visit", (&mut lent,)),
            ),
            4 => {
                let overlap = self.overlap(a, right) || self.overlap(b, right);
                (
                    &[a, b],
                    ("overlap", overlap),
                    &[right],
                    instance.call(&mut self.store, "all", (vec![first, second],)),
                )
            }
            5 => (
                &[],
                ("escape", true),
                &[],
                instance.call(&mut self.store, "consume", (&mut lent,)),
            ),
            6 | 7 => return self.touch(plugin, a),
            8 | 9 => return self.tell(plugin, a),
            _ => return self.derive_or_consume(plugin, a),
        };
        let runs = self.held(arguments) && !refusal.1;
        let expected = match () {
            () if !self.held(arguments) => "stale",
            () if refusal.1 => refusal.0,
            () if !self.held(used) => "stale",
            () => "ok",
        };
        self.expect::<()>(result, expected);
        self.plugins[plugin].calls += i64::from(runs);
    }

    /// Uses the part that the plugin has kept, if it has one.
    fn touch(&mut self, plugin: usize, guest: usize) {
        let Loaded { instance, grants: [_, right], keeps_limb, .. } = self.plugins[plugin];
        let is_there = self.held(&[right]) && self.nodes[right].has_limb;
        let (expected, runs) = match () {
            () if !self.held(&[guest]) => ("stale", false),
            () if self.overlap(guest, right) => ("overlap", false),
            () if keeps_limb && !is_there => ("stale", true),
            () => ("ok", true),
        };
        let result = instance.call(&mut self.store, "touch", (self.nodes[guest].handle,));
        self.expect::<()>(result, expected);
        self.plugins[plugin].calls += i64::from(runs);
    }

    /// Has the host lend a node to every handler, in the middle of the plugin's call.
    fn tell(&mut self, plugin: usize, node: usize) {
        let Loaded { instance, grants: [own, _], .. } = self.plugins[plugin];
        let expected = match () {
            () if !self.held(&[node]) => "stale",
            () if self.overlap(node, own) => "overlap",
            () => "ok",
        };
        let result = instance.call(&mut self.store, "tell", (self.nodes[node].handle,));
        let Some(found) = self.expect::<Vec<String>>(result, expected) else { return };
        self.plugins[plugin].calls += 1;
        let mut verdicts = vec!["stale"; found.len()];
        for at in 0..self.plugins.len() {
            let Loaded { grants: [left, _], listener, .. } = self.plugins[at];
            let runs = !self.overlap(node, left);
            verdicts[listener] = match () {
                () if !runs => "overlap",
                () if !self.held(&[left]) => "stale",
                () => "ok",
            };
            self.plugins[at].calls += i64::from(runs);
        }
        assert_eq!(found, verdicts);
    }

    fn derive_or_consume(&mut self, plugin: usize, node: usize) {
        let (instance, Known { handle, is_held, .. }) =
            (self.plugins[plugin].instance, &self.nodes[node]);
        let (handle, verdict) = (*handle, if *is_held { "ok" } else { "stale" });
        let ran = if self.rng.bool() {
            let result = instance.call(&mut self.store, "derive", (handle,));
            self.expect(result, verdict).map(|child| self.remember(child, Some(node)))
        } else {
            let verdict = if verdict == "ok" && self.is_reached(node) { "moved" } else { verdict };
            let result = instance.call(&mut self.store, "consume", (handle,));
            self.expect(result, verdict).map(|()| self.nodes[node].is_held = false)
        };
        self.plugins[plugin].calls += i64::from(ran.is_some());
    }

    fn plugin_of(&self, task: &Paused) -> Option<usize> {
        self.plugins.iter().position(|plugin| plugin.listener == task.listener)
    }

    /// A node to lend, and whether it overlaps any of these.
    fn guest(&mut self, others: [usize; 2]) -> (Node, bool) {
        let zone = self.zone();
        let overlaps = zone.is_some() && others.iter().any(|&it| self.nodes[it].zone == zone);
        (Node::new(&self.drops, zone, None), overlaps)
    }

    fn start(&mut self, plugin: usize) {
        let Loaded { instance, grants: [left, _], listener, .. } = self.plugins[plugin];
        let (held, steps) = (self.pick(), self.rng.i64(1..6));
        let (mut guest, overlaps) = self.guest([held, left]);
        let (expected, runs) = match () {
            () if !self.held(&[held]) => ("stale", false),
            () if overlaps || self.overlap(held, left) => ("overlap", false),
            () if !self.held(&[left]) => ("stale", true),
            () => ("ok", true),
        };
        let arguments = (&mut guest, self.nodes[held].handle, steps);
        let step = instance.start(&mut self.store, "linger", arguments);
        self.plugins[plugin].calls += i64::from(runs);
        if let Some(step) = self.expect(step, expected) {
            let Step::Paused(task, 0) = step else { panic!("{step:?}") };
            self.tasks.push(Paused { task, listener, held, taken: 1, steps });
        }
    }

    fn resume(&mut self, position: usize) {
        let paused = self.tasks.swap_remove(position);
        let plugin = self.plugin_of(&paused);
        let Paused { task, held, taken, steps, .. } = paused;
        let left = plugin.map_or(held, |plugin| self.plugins[plugin].grants[0]);
        let (mut guest, overlaps) = self.guest([held, left]);
        let (expected, runs) = match () {
            () if plugin.is_none() => ("stale", false),
            () if overlaps => ("overlap", false),
            // It uses what it made from the loan of the step before.
            () if taken == 3 => ("stale", false),
            () if taken == steps => (if self.held(&[held]) { "ok" } else { "stale" }, false),
            () => (if self.held(&[held, left]) { "ok" } else { "stale" }, true),
        };
        let step = task.resume(&mut self.store, (&mut guest,));
        plugin.into_iter().for_each(|it| self.plugins[it].calls += i64::from(runs));
        match self.expect(step, expected) {
            Some(Step::Paused(task, step)) => {
                assert_eq!(step, taken);
                self.tasks.push(Paused { task, taken: taken + 1, ..paused });
            }
            Some(Step::Done(())) => assert_eq!(taken, steps),
            None => {}
        }
    }

    fn step(&mut self) {
        let task = (!self.tasks.is_empty()).then(|| self.rng.usize(..self.tasks.len()));
        let plugin = (!self.plugins.is_empty()).then(|| self.rng.usize(..self.plugins.len()));
        match (self.rng.u8(..40), plugin) {
            (0..3, _) => self.insert(),
            (3, _) => self.insert_reaching(),
            (4, _) => self.revoke(),
            (5, _) | (_, None) => self.load(None),
            (6, old) => self.load(old),
            (7, Some(plugin)) => {
                self.store.remove(self.plugins.swap_remove(plugin).instance).unwrap()
            }
            (8, _) => self.grow_or_shed(),
            (9..13, Some(plugin)) => self.start(plugin),
            (13..18, _) if let Some(task) = task => self.resume(task),
            (18, _) if let Some(task) = task => drop(self.tasks.swap_remove(task)),
            (19 | 20, Some(plugin)) => self.link(plugin),
            (21..27, _) if !self.relays.is_empty() => self.relay(),
            (_, Some(plugin)) => self.call(plugin),
        }
    }

    /// Exactly the nodes that the host holds are alive, and refused calls ran no script code.
    fn compare(&mut self) {
        let mut expected = vec![1; self.drops.lock().unwrap().len()];
        for node in &self.nodes {
            expected[node.id] = usize::from(!node.is_held);
            assert_eq!(
                code(self.store.get(node.handle)),
                if node.is_held { "ok" } else { "stale" }
            );
        }
        assert_eq!(self.drops.lock().unwrap().clone(), expected);
        for (position, handler) in self.listeners.lock().unwrap().iter().enumerate() {
            let owner = self.plugins.iter().find(|plugin| plugin.listener == position);
            assert_eq!(
                handler.instance().filter(|_| !handler.is_stale()),
                owner.map(|it| it.instance)
            );
        }
        for paused in &self.tasks {
            assert_eq!(paused.task.is_stale(), self.plugin_of(paused).is_none());
        }
        let plugins = self.plugins.iter().map(|it| (it.instance, it.calls));
        for (instance, calls) in plugins.chain(self.relays.iter().map(|it| (it.instance, it.calls)))
        {
            assert_eq!(instance.get::<i64>(&mut self.store, "calls").unwrap(), calls);
        }
    }
}

#[test]
fn the_boundary_agrees_with_the_model() {
    agree(Engine::builder().audit(true));
}

#[test]
fn optimised_code_agrees_with_the_model() {
    agree(Engine::builder());
}

fn agree(builder: EngineBuilder) {
    let listeners = Listeners::default();
    let (kept, called) = (listeners.clone(), listeners.clone());
    let listen = move |handler: Handler<(&'static mut Node,)>| kept.lock().unwrap().push(handler);
    let announce = move |calls: Calls<'_>, node: &mut Node| {
        let handlers = called.lock().unwrap().clone();
        handlers.iter().map(|it| code(calls.call(it, (&mut *node,)))).collect::<Vec<_>>()
    };
    let builder = builder.function("listen", listen).function("announce", announce);
    let engine = builder.resource::<Node>().build().unwrap();
    let script = engine.compile("model.loz", SCRIPT).unwrap();
    let relay = engine.compile_with_options(
        "relay.loz",
        RELAY,
        CompileOptions::new().links(&[("plugin", &script)]),
    );
    let (scripts, mut codes) = ([script, relay.unwrap()], BTreeSet::new());
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let (rng, store, drops) = (Rng::with_seed(seed), Store::new(&engine), Drops::default());
        let (scripts, (nodes, plugins, relays)) = (scripts.clone(), Default::default());
        listeners.lock().unwrap().clear();
        let (listeners, tasks) = (listeners.clone(), Vec::new());
        let mut world = World {
            rng,
            store,
            scripts,
            drops: drops.clone(),
            listeners,
            nodes,
            plugins,
            tasks,
            relays,
            codes,
        };
        world.insert();
        for _ in 0..STEPS {
            world.step();
            world.compare();
        }
        codes = std::mem::take(&mut world.codes);
        drop(world);
        assert!(drops.lock().unwrap().iter().all(|&count| count == 1));
    }
    assert!(codes.into_iter().eq(["escape", "moved", "ok", "overlap", "stale"]));
}
