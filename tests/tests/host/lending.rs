//! Borrows go into a call, and nothing made from them comes out.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use lozenge::{Callback, Handle, Limits, Result};

use crate::fixtures::*;

/// Leaves something that was made from the loan in a cycle, and then ends in the way that it is told.
pub const TANGLE: &str = "
    pub fn tangle(account: Account, end: String) {
        let child = account.sub();
        let knot: Ref<(fn() -> Int)^{child}> = Ref(|| 0);
        let mut again = || 0;
        again = || child.balance() + again() + (*knot)();
        match end {
            \"panic\" => panic(\"no\"),
            \"spin\" => loop {},
            \"explode\" => child.explode(),
            \"hang\" => child.hang(),
            _ => {}
        }
    }";

#[test]
fn a_borrow_is_changed_in_place() {
    let mut plugin =
        Plugin::new("pub fn pay(from: Account, to: Account) -> Bool { from.pay(to, 4).is_ok() }");
    let (mut from, mut to) = (account(5), account(0));
    assert!(plugin.call::<bool>("pay", (&mut from, &mut to)).unwrap());
    assert!(!plugin.call::<bool>("pay", (&mut from, &mut to)).unwrap());
    assert_eq!((from.balance, to.balance), (1, 4));
}

#[test]
fn a_shared_borrow_is_only_a_view() {
    let mut plugin = Plugin::new(
        "pub fn look(a: &Account, b: &Account) -> Bool { a.richer(b) || a.richer(a) }
         pub fn apart(a: &Account^fresh, b: &Account^fresh) {}
         pub fn change(a: Account) {}",
    );
    let (rich, mut poor) = (account(5), account(0));
    assert!(plugin.call::<bool>("look", (&rich, &mut poor)).unwrap());
    assert!(!plugin.call::<bool>("look", (&rich, &rich)).unwrap());
    assert_eq!(code(plugin.call::<()>("apart", (&rich, &poor))), "ok");
    assert_eq!(code(plugin.call::<()>("apart", (&rich, &rich))), "overlap");
    assert_says(plugin.call::<()>("change", (&rich,)), "type", "&Account");
}

#[test]
fn nothing_made_from_a_loan_survives_however_the_call_ends() {
    let mut plugin = Plugin::new(TANGLE);
    let census = Census::default();
    let mut lent = census.account(0);
    let timed = Limits::default().with_time(Duration::from_millis(20));
    for (end, limits, expected) in [
        ("return", Limits::default(), "ok"),
        ("panic", Limits::default(), "panic"),
        ("explode", Limits::default(), "host"),
        ("hang", Limits::default(), "host"),
        ("spin", Limits::default().with_fuel(10_000), "fuel"),
        ("spin", timed, "timeout"),
    ] {
        plugin.store.set_limits(limits);
        assert_eq!(code(plugin.call::<()>("tangle", (&mut lent, end))), expected);
        assert_eq!(census.alive(), 1, "after `{end}`");
    }
    let tangled = plugin.store.live_objects();
    plugin.store.collect();
    assert!(plugin.store.live_objects() < tangled, "the script must really have made cycles");
    plugin.assert_no_leak();
}

#[test]
fn a_loan_cannot_outlive_its_call() {
    let mut plugin = Plugin::new(
        "let mut hooks = [];
         pub fn consume(move account: Account) -> Int { account.close() }
         pub fn derive(account: Account) -> Account { account.sub() }
         pub fn independent(account: &Account) -> Account { account.spin_off() }
         pub fn keep(thing: Top) { hooks.push(thing); }
         pub fn keep_new(account: Account^{}) {}",
    );
    let mut lent = account(3);
    assert_eq!(code(plugin.call::<i64>("consume", (&mut lent,))), "escape");
    assert_eq!(code(plugin.call::<Handle<Account>>("derive", (&mut lent,))), "escape");
    assert_eq!(code(plugin.call::<()>("keep", (&mut lent,))), "escape");
    assert_eq!(code(plugin.call::<()>("keep_new", (&mut lent,))), "qualifier");
    let copy: Handle<Account> = plugin.call("independent", (&lent,)).unwrap();
    assert_eq!(plugin.store.get(copy).unwrap().balance, 3);
    assert_eq!(code(plugin.call::<()>("keep", (7,))), "ok");
}

#[test]
fn one_call_after_another_lends_whatever_it_likes() {
    let mut plugin = Plugin::new(
        "pub fn one(a: Account) -> Int { a.balance() }
         pub fn two(bus: Bus, a: &Account) -> Int { bus.send(); a.balance() }
         pub fn both(a: Account, b: Account) {}",
    );
    let (mut bus, [mut left, mut right]) = (Bus::default(), twins());
    for balance in 0..3 {
        assert_eq!(plugin.call::<i64>("one", (&mut account(balance),)).unwrap(), balance);
        assert_eq!(plugin.call::<i64>("two", (&mut bus, &account(-balance))).unwrap(), -balance);
        assert_eq!(code(plugin.call::<()>("both", (&mut account(0), &mut account(0)))), "ok");
        assert_eq!(code(plugin.call::<()>("both", (&mut left, &mut right))), "overlap");
    }
    plugin.assert_no_leak();
}

#[test]
fn a_borrow_inside_a_container_is_refused() {
    let mut plugin = Plugin::new("pub fn all(accounts: List<Account>) {}");
    assert_says(plugin.call::<()>("all", (vec![&mut account(1)],)), "host", "whole argument");
    plugin.assert_no_leak();
}

#[test]
fn loans_that_share_a_footprint_overlap() {
    let mut plugin = Plugin::new("pub fn both(a: Account, b: Account) { a.add(1); }");
    let [mut one, mut two] = twins();
    assert_eq!(code(plugin.call::<()>("both", (&mut one, &mut two))), "overlap");
    assert_eq!(code(plugin.call::<()>("both", (&mut one, &mut account(0)))), "ok");
    assert_eq!(one.balance, 2);
}

#[test]
fn more_loans_than_fit_on_the_stack() {
    let mut plugin = Plugin::new(
        "pub fn sum(a: &Account, b: &Account, c: &Account, d: &Account, e: &Account, f: &Account) -> Int {
             [a, b, c, d, e, f].map(|it| it.balance()).sum()
         }",
    );
    let [a, b, c, d, e, f] = [1, 2, 3, 4, 5, 6].map(account);
    assert_eq!(plugin.call::<i64>("sum", (&a, &b, &c, &d, &e, &f)).unwrap(), 21);
}

/// It is neither `'static`, `Send` nor `Clone`.
struct Pen<'a> {
    page: &'a mut String,
    strokes: Rc<Cell<i64>>,
}

#[lozenge::resource]
impl<'a> Pen<'a> {
    fn write(&mut self, text: &str) {
        self.page.push_str(text);
        self.strokes.update(|count| count + 1);
    }

    fn page(&self) -> &str {
        self.page
    }

    fn copy(&mut self, other: &Pen<'_>) {
        self.page.push_str(other.page);
    }

    fn draft(&mut self, body: Callback<'_, (&mut Pen<'_>,)>) -> Result<()> {
        let mut draft = String::new();
        body.call((&mut Pen { page: &mut draft, strokes: self.strokes.clone() },))?;
        self.page.push_str(&draft.to_uppercase());
        Ok(())
    }
}

struct Local(Rc<Cell<i64>>);

#[lozenge::resource]
impl Local {
    fn get(&self) -> i64 {
        self.0.get()
    }
}

#[test]
fn types_with_a_lifetime_and_types_that_are_not_send_can_be_lent() {
    let engine = builder().resource::<Pen>().resource::<Local>().build().unwrap();
    let mut plugin = Plugin::on(
        &engine,
        r#"pub fn letter(pen: Pen, model: &Pen, local: &Local) -> String {
               pen.copy(model);
               pen.draft(|draft| draft.write("ps"));
               pen.write(f"{local.get()}");
               pen.page()
           }"#,
    );
    let letter = plugin
        .instance
        .function::<(&mut Pen, &Pen, &Local), String>(&plugin.store, "letter")
        .unwrap();
    let strokes = Rc::new(Cell::new(0));
    for expected in ["hi PS1", "hi PS3"] {
        let (mut page, mut greeting) = (String::new(), "hi ".to_string());
        let mut pen = Pen { page: &mut page, strokes: strokes.clone() };
        let model = Pen { page: &mut greeting, strokes: Rc::default() };
        let arguments = (&mut pen, &model, &Local(strokes.clone()));
        assert_eq!(letter.call(&mut plugin.store, arguments).unwrap(), expected);
        assert_eq!(page, expected);
    }
}

#[test]
fn a_panic_in_host_code_fails_the_call_and_nothing_else() {
    let mut store = store();
    let bank = store.insert(account(1));
    let source =
        "needs bank: Account;\npub fn boom() { bank.explode(); }\npub fn add() { bank.add(1); }";
    let mut plugin = Plugin::granted(store, source, lozenge::Grants::new().with("bank", bank));
    let error = plugin.call::<()>("boom", ()).unwrap_err();
    assert_eq!((error.code(), error.diagnostics()[0].line()), ("host", Some(2)));
    assert!(error.to_string().contains("`Account::explode` panicked: the account exploded"));
    plugin.call::<()>("add", ()).unwrap();
    assert_eq!(plugin.store.get(bank).unwrap().balance, 2);
}
