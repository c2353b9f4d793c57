//! A variable whose value is elsewhere cannot be touched.

use lozenge::{Grants, Store};

use crate::{ENGINES, assert_stopped, compile};

const LEND: &str = r#"
    struct Shelf { rows: List<String>, count: Int }
    fn lend<A>(x: &mut A, f: fn()) { f(); }
    fn both<A, B>(x: &mut A, y: &mut B) { if false { both(x, y); } }
"#;

/// Runs `code` with `shelf` as each kind of variable, each of which has another home.
#[track_caller]
fn assert_lent(code: &str) {
    let shelf = r#"let mut shelf = Shelf { rows: ["a"], count: 1 };"#;
    let crowd: String = (0..120).map(|n| format!("let mut v{n} = {n};")).collect();
    for source in [
        format!("{shelf} {code};"),
        format!("{shelf} for _ in 0..2 {{ {code}; }}"),
        format!("{shelf} fn main() {{ {code}; }}"),
        format!("fn main() {{ {shelf} {code}; }}"),
        format!("fn main() {{ {crowd} {shelf} {code}; }}"),
        format!("fn main() {{ {shelf} let shares = || shelf.count; {code}; }}"),
        format!("fn f(shelf: &mut Shelf) {{ {code}; }} {shelf} f(&mut shelf);"),
    ] {
        assert_stopped(&ENGINES.in_order, &format!("{LEND} {source}"), "is lent through `&mut`");
    }
}

#[test]
fn a_lent_variable_cannot_be_read_or_changed() {
    assert_lent("lend(&mut shelf, || print(shelf))");
    assert_lent("lend(&mut shelf.rows, || print(shelf.rows[0]))");
    assert_lent("lend(&mut shelf.rows[0], || shelf.rows.clear())");
    assert_lent("lend(&mut shelf.count, || { shelf.count += 1; })");
    assert_lent("lend(&mut shelf, || { shelf = Shelf { rows: [], count: 0 }; })");
}

#[test]
fn a_variable_cannot_be_lent_twice() {
    assert_lent("both(&mut shelf, &mut shelf)");
    assert_lent("both(&mut shelf.rows[0], &mut shelf)");
    assert_lent("mem::swap(&mut shelf.rows, &mut shelf.rows)");
}

#[test]
fn a_lent_parameter_cannot_be_used_after_its_call() {
    for (ty, value, late) in [("String", r#""a""#, "print(x)"), ("Int", "1", "{ x += 1; }")] {
        let leak = format!("fn leak(x: &mut {ty}) -> _ {{ || {late} }}");
        let source = format!("{leak} let mut v = {value}; leak(&mut v)();");
        assert_stopped(&ENGINES.in_order, &source, "after its call has ended");
    }
}

#[test]
fn a_global_cannot_be_used_after_it_was_given_up() {
    let source = "let r = Ref(1); fn take(move r: Ref<Int>) {} take(r); print(*r);";
    assert_stopped(&ENGINES.in_order, source, "has been moved into");
}

#[test]
fn the_variable_is_whole_after_the_failure() {
    let source = r#"
        pub let mut rows = [["a"]];
        fn add(row: &mut List<String>) { row.push("b"); print(rows); }
        pub fn fail() { add(&mut rows[0]); }
        pub fn count() -> Int { rows.push([]); rows[0].len() }
    "#;
    for engine in &ENGINES.in_order {
        let mut store = Store::new(engine);
        let plugin = store.instantiate(&compile(engine, source), Grants::new()).unwrap();
        assert_eq!(plugin.call::<()>(&mut store, "fail", ()).unwrap_err().code(), "panic");
        assert_eq!(plugin.call::<i64>(&mut store, "count", ()).unwrap(), 2);
    }
}
