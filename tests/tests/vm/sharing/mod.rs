//! Large values share buffers in place of copies. Random changes to a few variables are held against a
//! model in Rust, in which nothing is shared.

mod scripts;

use std::collections::HashSet;
use std::sync::Arc;

use fastrand::Rng;
use lozenge::{Engine, Instance, Limits, Store};

use crate::load;
use scripts::Kind;

const SEEDS: u64 = 6;
const STEPS: usize = 1500;

/// A host value that can be counted, which shows whether a buffer still holds it.
#[derive(Clone, Debug, PartialEq)]
struct Token(Arc<()>);

#[lozenge::opaque]
impl Token {}

/// An element, a pair, a byte or a character.
#[derive(Clone, Copy)]
struct Item {
    /// It identifies the token, and is the key in a map.
    id: i64,
    value: i64,
}

/// One call of the script, which changes the variable `a`. It may read `b`, and the positions `i` and `j`.
#[derive(Clone, Copy, Debug)]
struct Step {
    name: &'static str,
    a: usize,
    b: usize,
    i: usize,
    j: usize,
    /// The id of an item that it adds.
    id: i64,
}

struct Trial {
    kind: &'static Kind,
    store: Store,
    instance: Instance,
    model: Vec<Vec<Item>>,
    token: Token,
    random: Rng,
    ids: i64,
}

impl Trial {
    fn new(engine: &Engine, kind: &'static Kind, variables: usize, seed: u64) -> Trial {
        let (store, instance) = load(engine, &kind.source(variables)).unwrap();
        let (model, token) = (vec![Vec::new(); variables], Token(Arc::new(())));
        Trial { kind, store, instance, model, token, random: Rng::with_seed(seed), ids: 0 }
    }

    /// Gives a variable new contents, long enough to be shared.
    fn refill(&mut self, a: usize) {
        let ids = self.ids..self.ids + self.random.i64(self.kind.length..2 * self.kind.length);
        self.ids = ids.end;
        self.model[a] = ids.clone().map(|id| Item { id, value: id % 26 }).collect();
        let items: Vec<_> = ids.map(|id| (id, self.token.clone())).collect();
        self.instance.call::<()>(&mut self.store, "refill", (a, items)).unwrap();
    }

    fn choose(&mut self) -> Step {
        let [a, b] = [(); 2].map(|()| self.random.usize(..self.model.len()));
        for variable in [a, b] {
            if self.model[variable].len() < 16 {
                self.refill(variable);
            }
        }
        let steps: Vec<_> = self.kind.steps.split(' ').collect();
        let name = steps[self.random.usize(..steps.len())];
        let name = if self.model[a].len() as i64 > 4 * self.kind.length { "assign" } else { name };
        let length = self.model[if matches!(name, "slice" | "extend") { b } else { a }].len();
        // Positions near the ends keep values long, and make the slices overlap.
        let reach = if self.random.u8(..8) == 0 { length / 2 } else { 4 };
        let (i, j) = (self.random.usize(..reach), length - 1 - self.random.usize(..reach));
        self.ids += 1;
        Step { name, a, b, i, j, id: self.ids - 1 }
    }

    fn call(&mut self, Step { name, a, b, i, j, id }: Step) -> lozenge::Result<i64> {
        // A map is indexed by its keys.
        let at = |at: usize| if self.kind.is_map { self.model[a][at].id } else { at as i64 };
        let arguments = (a, b, at(i), at(j), (id, self.token.clone()));
        self.instance.call(&mut self.store, name, arguments)
    }

    /// Takes the step in the model, and gives what the script must return.
    fn follow(&mut self, Step { name, a, b, i, j, id }: Step) -> i64 {
        let (other, new) = (self.model[b].clone(), Item { id, value: id % 26 });
        let items = &mut self.model[a];
        match name {
            "assign" => *items = other,
            "slice" => *items = other[i..=j].to_vec(),
            "extend" => items.extend(&other[j..]),
            "truncate" => items.truncate(j),
            "push" | "format" => items.push(new),
            "forked" => *items = [&other[..], &[new]].concat(),
            "insert" => items.insert(i, new),
            "insert_late" => items.insert(j, new),
            "set" => items[i] = new,
            "change" | "lend" => items[j].value += 1,
            "swap" => items.swap(i, j),
            "pop" => return items.pop().unwrap().value,
            "pop_front" => return items.remove(0).value,
            "remove" => return items.remove(j).value,
            "remove_early" => return items.remove(i).value,
            "get" => return items[j].value,
            "sum" => return items.iter().map(|it| it.value).sum(),
            "equal" => {
                let pairs = items.iter().zip(&other).map(|(x, y)| (x.value, y.value));
                return (items.len() == other.len() && pairs.clone().all(|(x, y)| x == y)).into();
            }
            _ => unreachable!("there is no step `{name}`"),
        }
        0
    }

    #[track_caller]
    fn assert_contents(&mut self, a: usize) {
        let values: Vec<i64> = self.instance.call(&mut self.store, "values", (a,)).unwrap();
        assert_eq!(values, self.model[a].iter().map(|it| it.value).collect::<Vec<_>>());
    }

    /// Takes a step. With `limits` it may fail, and must then change no variable but its own.
    fn step(&mut self, limits: Limits) {
        let step = self.choose();
        self.store.set_limits(limits);
        let result = self.call(step);
        self.store.set_limits(Limits::default());
        match result {
            Ok(result) => assert_eq!(result, self.follow(step), "{step:?}"),
            Err(error) => {
                assert!(matches!(error.code(), "fuel" | "memory"), "{step:?}: {error}");
                self.instance.call::<Vec<i64>>(&mut self.store, "values", (step.a,)).unwrap();
                self.refill(step.a);
            }
        }
        // Reading a variable whole can end its sharing, so that is done seldom.
        if self.random.u8(..16) == 0 {
            self.assert_contents(step.b);
        }
    }

    fn finish(mut self) {
        (0..self.model.len()).for_each(|a| self.assert_contents(a));
        self.store.remove(self.instance).unwrap();
        assert_eq!((self.store.live_objects(), Arc::strong_count(&self.token.0)), (0, 1));
    }
}

fn each_trial(variables: usize, run: impl Fn(&mut Trial)) {
    let builder = Engine::builder().data::<Token>().threads(2).force_forks();
    let engines = crate::engines(builder);
    for kind in scripts::KINDS {
        for seed in 0..SEEDS {
            let mut trial = Trial::new(&engines[seed as usize % 2], kind, variables, seed);
            (0..STEPS).for_each(|_| run(&mut trial));
            trial.finish();
        }
    }
}

#[test]
fn a_few_variables_stay_apart_and_hold_only_what_they_show() {
    each_trial(4, |trial| {
        trial.step(Limits::default());
        if trial.kind.holds_tokens {
            let shown: HashSet<i64> = trial.model.iter().flatten().map(|it| it.id).collect();
            assert_eq!(Arc::strong_count(&trial.token.0) - 1, shown.len());
        }
    });
}

#[test]
fn many_variables_stay_apart() {
    each_trial(14, |trial| trial.step(Limits::default()));
}

#[test]
fn a_spent_limit_leaves_every_variable_whole() {
    each_trial(5, |trial| {
        let limits = match trial.random.u8(..12) {
            0 => Limits::default().with_fuel(trial.random.u64(..24)),
            1 => Limits::default()
                .with_memory(trial.store.memory_used() + trial.random.usize(..2000)),
            _ => Limits::default(),
        };
        trial.step(limits);
    });
}
