//! Rust iterators that scripts step.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use lozenge::{Engine, EngineBuilder, Grants, Iter, Limits, Store};
use lozenge_tests::run::{Engines, Way};

use crate::fixtures::{Account, account, code};

/// Counts the rows that have been read from it.
#[derive(Default)]
struct Table(Arc<AtomicUsize>);

#[lozenge::resource]
impl Table {
    fn rows(&self) -> impl Iterator<Item = String> + Send + 'static {
        let read = self.0.clone();
        std::iter::repeat_with(move || format!("row {}", read.fetch_add(1, Relaxed)))
    }

    fn columns(
        &self,
        count: usize,
    ) -> Result<impl Iterator<Item = &'static str> + Send + 'static, String> {
        if count > 2 { Err("too many".into()) } else { Ok(["id", "name"].into_iter().take(count)) }
    }

    fn accounts(&mut self) -> impl Iterator<Item = Account> + Send + 'static {
        (1..=3).map(account)
    }

    fn broken(&self) -> impl Iterator<Item = i64> + Send + 'static {
        (0..).inspect(|&n| assert!(n < 1, "a bad row"))
    }
}

fn builder() -> EngineBuilder {
    Engine::builder().resource::<Table>()
}

static ENGINES: LazyLock<Engines> = LazyLock::new(|| Engines::new(builder()));

/// Runs the body of a function that is lent a table. Gives its text or the code of its failure, and
/// the number of rows that were read.
#[track_caller]
fn run(body: &str) -> (String, usize) {
    let outcomes = Way::ALL.map(|way| {
        let (engine, mut table) = (ENGINES.get(way), Table::default());
        let mut store = Store::new(engine);
        store.set_limits(Limits::default().with_fuel(50_000));
        let source = format!("pub fn go(table: Table) -> String {{ {{ {body} }}.to_string() }}");
        let script = engine.compile("rows.loz", &source).unwrap();
        let plugin = store.instantiate(&script, Grants::new()).unwrap();
        let text = plugin.call(&mut store, "go", (&mut table,));
        assert_eq!(Arc::strong_count(&table.0), 1, "the iterator was not dropped");
        store.remove(plugin).unwrap();
        assert_eq!(store.live_objects(), 0);
        (text.unwrap_or_else(|error| error.code().to_owned()), table.0.load(Relaxed))
    });
    assert!(outcomes.iter().all(|it| it.0 == outcomes[0].0), "{outcomes:?}");
    outcomes[0].clone()
}

#[test]
fn only_the_items_that_are_asked_for_are_made() {
    assert_eq!(run("table.rows().skip(1).take(2).join(\", \")"), ("row 1, row 2".into(), 3));
    assert_eq!(run("let rows = table.rows(); 0"), ("0".into(), 0));
    assert_eq!(run("par(|| table.rows().next(), || 1).0").0, "Some(\"row 0\")");
    assert_eq!(run("let rows = table.rows(); par(|| 1, || rows.next()).1").0, "Some(\"row 0\")");
}

#[test]
fn it_may_lie_in_a_result_and_give_resources() {
    assert_eq!(run("table.columns(2).unwrap().to_list()").0, r#"["id", "name"]"#);
    assert_eq!(run("table.columns(3).is_err()").0, "true");
    assert_eq!(run("let mut n = 0; for it in table.accounts() { n += it.balance(); } n").0, "6");
}

#[test]
fn a_step_pays_fuel_and_stops_a_panic() {
    assert_eq!(run("table.rows().count()").0, "fuel");
    assert_eq!(run("table.broken().take(2).sum()").0, "host");
}

#[test]
fn it_does_not_outlive_a_loan() {
    let verdict = |source| code(ENGINES.get(Way::Audited).compile("rows.loz", source));
    let keeps = "let mut kept = None; pub fn go(table: Table) { kept = Some(table.rows()); }";
    assert_eq!(verdict(keeps), "escape");
    assert_eq!(
        verdict("needs table: Table; let mut kept = None; kept = Some(table.rows());"),
        "ok"
    );
}

#[test]
fn the_host_passes_one_of_plain_data() {
    let engine = ENGINES.get(Way::Audited);
    let source = "needs ids: Iter<Int>;
        pub fn total(ns: Iter<Int>) -> Int { ns.zip(ids).map(|(n, id)| n * id).sum() }
        pub fn all(accounts: Iter<Account>) {}";
    let (script, mut store) = (engine.compile("sum.loz", source).unwrap(), Store::new(engine));
    let plugin = store.instantiate(&script, Grants::new().with("ids", Iter::new(1_i64..))).unwrap();
    assert_eq!(plugin.call::<i64>(&mut store, "total", (Iter::new([10, 100]),)).unwrap(), 210);
    assert_eq!(code(plugin.call::<()>(&mut store, "all", (Iter::new([account(1)]),))), "host");
}

#[test]
fn items_must_have_a_type_of_their_own() {
    let values = || Iter::new([lozenge::Value::Int(1)]);
    assert_eq!(code(Engine::builder().function("values", values).build()), "type");
}

#[test]
fn definitions_show_it() {
    let text = ENGINES.get(Way::Optimised).definitions();
    assert!(text.starts_with("// lozenge definitions 2\n"));
    assert!(text.contains("fn rows(&self) -> Iter<String>;"), "{text}");
    let engine = Engine::builder().definitions("app.lozd", &text).build().unwrap();
    assert_eq!(
        code(engine.compile("a.loz", "pub fn go(t: Table) { for row in t.rows() {} }")),
        "ok"
    );
}

#[test]
fn a_hosts_own_type_or_module_takes_the_name() {
    struct Cursor(i64);

    #[lozenge::resource(name = "Iter")]
    impl Cursor {
        #[lozenge(export)]
        fn empty() -> Cursor {
            Cursor(0)
        }

        fn next(&mut self) -> i64 {
            self.0 += 1;
            self.0
        }
    }

    let engine = Engine::builder().resource::<Cursor>().build().unwrap();
    let source = "let it: Iter = Iter::empty(); it.next(); it.next()";
    assert_eq!(engine.eval::<i64>(source).unwrap(), 2);
    assert_eq!(code(engine.compile("a.loz", "[1].lazy();")), "type");
    let text = engine.definitions();
    assert!(text.starts_with("// lozenge definitions 1\n"));
    let defined = Engine::builder().definitions("app.lozd", &text).build().unwrap();
    assert_eq!(code(defined.compile("a.loz", &format!("{source};"))), "ok");

    let engine = Engine::builder().function("Iter::once", || 7).function("lazy", || 1).build();
    assert_eq!(engine.unwrap().eval::<i64>("Iter::once() + lazy()").unwrap(), 8);
}
