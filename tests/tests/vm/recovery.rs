//! Wherever a limit strikes, nothing leaks, no place is left empty, and the instance goes on.

use std::sync::{Arc, Mutex};

use lozenge::{Engine, Limits};

use crate::{engines, load};

const SCRIPT: &str = r#"
    struct Shelf { rows: Map<String, List<List<String>>> }
    let mut shelf = Shelf { rows: #{"k": [["a"]]} };
    let cell = Ref([["a"]]);
    let mut text = "a";

    fn deep(xs: &mut List<String>, ys: &mut List<String>, n: Int) {
        let add = |word: String| xs.push(word + text);
        add(f"{n}");
        if n > 0 { deep(ys, xs, n - 1); }
        xs.retain(|word| word.len() < 2);
    }

    pub fn work() {
        let before = (shelf, *cell);
        for n in 0..3 { deep(&mut shelf.rows["k"][0], &mut cell[0], n); }
        attempt(|t| par(|| { text = text + "b"; }, || t.throw(f"{before}")));
    }

    pub fn is_whole() -> Bool {
        let firsts = shelf.rows["k"][0][0] + cell[0][0] + text[0..1];
        shelf.rows["k"][0].truncate(1);
        cell[0].truncate(1);
        text = "a";
        firsts == "aaa"
    }
"#;

const MAX_STEPS: usize = 1000;

/// Raises a limit from nothing until `work` succeeds.
fn squeeze(code: &str, limit: impl Fn(usize, usize) -> Limits) {
    for engine in engines(Engine::builder().threads(0)) {
        let (mut store, instance) = load(&engine, SCRIPT).unwrap();
        let failures = (0..MAX_STEPS).take_while(|&step| {
            store.set_limits(limit(step, store.memory_used()));
            let failure = instance.call::<()>(&mut store, "work", ()).err();
            store.set_limits(Limits::default());
            assert!(instance.call::<bool>(&mut store, "is_whole", ()).unwrap(), "at step {step}");
            failure.inspect(|failure| assert_eq!(failure.code(), code)).is_some()
        });
        assert!((3..MAX_STEPS).contains(&failures.count()));
        store.remove(instance).unwrap();
        assert_eq!(store.live_objects(), 0);
    }
}

#[test]
fn fuel_runs_out_at_every_point() {
    squeeze("fuel", |step, _| Limits::default().with_fuel(step as u64));
}

#[test]
fn memory_runs_out_at_every_point() {
    squeeze("memory", |step, used| Limits::default().with_memory(used + 16 * step));
}

#[test]
fn depth_runs_out_at_every_level() {
    squeeze("depth", |step, _| Limits::default().with_depth(step));
}

struct Guard(String, Arc<Mutex<Vec<String>>>);

#[lozenge::resource]
impl Guard {
    fn touch(&self) {}
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.1.lock().unwrap().push(self.0.clone());
    }
}

#[test]
fn a_resource_is_dropped_when_its_block_ends_or_its_new_owner_does() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let (for_guards, for_notes) = (events.clone(), events.clone());
    let builder = Engine::builder()
        .resource::<Guard>()
        .function("guard", move |name: String| Guard(name, for_guards.clone()))
        .function("note", move |text: String| for_notes.lock().unwrap().push(text));
    let source = r#"
        fn finish(move g: Guard) { g.touch(); }
        loop { let a = guard("a"); let b = guard("b"); note("inside"); break; }
        let c = guard("c");
        finish(c);
        note("end");
    "#;
    for engine in engines(builder) {
        let _alive = load(&engine, source).unwrap();
        assert_eq!(std::mem::take(&mut *events.lock().unwrap()), ["inside", "b", "a", "c", "end"]);
    }
}
