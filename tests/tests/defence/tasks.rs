//! A task that the checker should have refused is stopped by the machine, and found by the audit.

use lozenge::{Engine, Grants, Step, Store};

use crate::{Pen, compile};

const HOLD: &str = "fn hold(n: &mut Int, task: Task<Int>) { task.pause(0); *n += 1; }";

/// Each script has a task `bad`, and a function `other` that gets at what it should not. Then follow
/// the code with which `other` fails, and what the audit says.
const CASES: [(&str, &str, &str); 4] = [
    (
        "let mut n = 0;
         pub fn bad(task: Task<Int>, pen: Pen) { hold(&mut n, task); }
         pub fn other() -> Int { n }",
        "panic",
        "a top-level variable is lent",
    ),
    (
        "let cells = [Ref(0)];
         pub fn bad(task: Task<Int>, pen: Pen) { hold(&mut *cells[0], task); }
         pub fn other() -> Int { *cells[0] }",
        "panic",
        "a cell that other calls can reach is lent",
    ),
    (
        "let mut kept = None;
         pub fn bad(task: Task<Int>, pen: Pen) { kept = Some(task); task.pause(0); }
         pub fn other() -> Int { kept.unwrap().pause(1); 0 }",
        "stale",
        "can reach a `Task`",
    ),
    (
        "let mut kept = None;
         pub fn bad(task: Task<Int>, pen: Pen) { kept = Some(pen); task.pause(0); }
         pub fn other() -> Int { kept.unwrap().write() }",
        "host",
        "can reach a loan",
    ),
];

#[test]
fn what_a_paused_task_has_on_loan_cannot_be_used() {
    for (optimise, audit) in [(true, false), (false, false), (false, true)] {
        let engine = Engine::builder().resource::<Pen>().optimise(optimise).audit(audit);
        let engine = engine.build().unwrap();
        for (source, code, breach) in CASES {
            let (script, mut store) =
                (compile(&engine, &format!("{HOLD} {source}")), Store::new(&engine));
            let plugin = store.instantiate(&script, Grants::new()).unwrap();
            match plugin.start::<i64, ()>(&mut store, "bad", (&mut Pen(0),)) {
                Ok(Step::Paused(task, _)) if !audit => {
                    let error = plugin.call::<i64>(&mut store, "other", ()).unwrap_err();
                    assert_eq!(error.code(), code, "{source}\n{error}");
                    // Cancelling puts back what was lent.
                    task.cancel(&mut store);
                    let after = plugin.call::<i64>(&mut store, "other", ());
                    assert_eq!(
                        after.map_err(|it| it.code()),
                        if code == "panic" { Ok(0) } else { Err("stale") }
                    );
                }
                Err(error) if audit => assert!(error.to_string().contains(breach), "{error}"),
                other => panic!("{source}\n{other:?}"),
            }
            store.remove(plugin).unwrap();
            assert_eq!(store.live_objects(), 0, "{source}");
        }
    }
}
