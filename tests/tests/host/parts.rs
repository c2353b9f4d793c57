//! The qualifiers inside a parameter's type hold of what the host passes.

use std::collections::BTreeMap;

use lozenge::{Data, Grants, Handle, Handler};

use crate::fixtures::*;

type Key = Handle<Account>;

/// A plugin that is granted `a` and `b`, with their handles and a third.
fn granted(source: &str) -> (Plugin, [Key; 3]) {
    let mut store = store();
    let keys = [5; 3].map(|balance| store.insert(account(balance)));
    let source = format!("needs a: Account; needs b: Account; {source}");
    (Plugin::granted(store, &source, Grants::new().with("a", keys[0]).with("b", keys[1])), keys)
}

#[test]
fn each_part_reaches_only_what_its_qualifier_lists() {
    let (mut plugin, [a, b, other]) = granted(
        "let mut kept = None;
         type OfB = List<Account^b>;
         pub fn pair(p: (Account^a, Account^b)) { p.0.pay(p.1, 1); }
         pub fn named(x: Account, y: Account, p: (Account^x, Account^y)) { p.0.pay(p.1, 1); }
         pub fn keep(p: (Account^{}, Account)) { kept = Some(p.0); }
         pub fn take(move p: (Account^{}, Account^{})) { p.0.pay(p.1, 1); }
         pub fn list(all: OfB^any) { all[0].pay(a, 1); }
         pub fn deep(all: Map<Int, (Int, Option<Account^b>, Account)>^any) {}",
    );
    assert_eq!(code(plugin.call::<()>("pair", ((a, b),))), "ok");
    assert_says(plugin.call::<()>("pair", ((a, a),)), "qualifier", "a part of it");
    assert_eq!(code(plugin.call::<()>("pair", ((b, a),))), "qualifier");
    assert_eq!(code(plugin.call::<()>("named", (other, b, (other, b)))), "ok");
    assert_eq!(code(plugin.call::<()>("named", (other, b, (b, b)))), "qualifier");
    assert_eq!(code(plugin.call::<()>("keep", ((other, other),))), "qualifier");
    assert_eq!(code(plugin.call::<()>("take", ((other, other),))), "qualifier");
    assert_eq!(code(plugin.call::<()>("list", (vec![b, b],))), "ok");
    assert_eq!(code(plugin.call::<()>("list", (vec![b, a],))), "qualifier");
    let mut deep = |part| code(plugin.call::<()>("deep", (BTreeMap::from([(1, (2, part, a))]),)));
    assert_eq!([None, Some(b), Some(a)].map(&mut deep), ["ok", "ok", "qualifier"]);
}

#[derive(Data)]
enum Chain {
    End,
    Link(Key, Key, Box<Chain>),
}

const CHAIN: &str = "enum Chain { End, Link(Account^b, Account, Chain) }";

fn chain(links: &[(Key, Key)]) -> Chain {
    links.iter().rfold(Chain::End, |rest, link| Chain::Link(link.0, link.1, Box::new(rest)))
}

#[test]
fn each_field_reaches_only_what_its_qualifier_lists() {
    let (mut plugin, [a, b, _]) = granted(&format!("{CHAIN} pub fn f(chain: Chain^any) {{}}"));
    assert_eq!(code(plugin.call::<()>("f", (chain(&[(b, a), (b, b)]),))), "ok");
    assert_eq!(code(plugin.call::<()>("f", (chain(&[(b, a), (a, b)]),))), "qualifier");
}

#[test]
fn the_parts_of_a_grant_are_checked_too() {
    let mut store = store();
    let [a, b] = [0; 2].map(|balance| store.insert(account(balance)));
    let source = format!(
        "needs b: Account^any; {CHAIN} needs p: (Account^b, Account)^any; needs chain: Chain^any;"
    );
    let mut grant = |part, field| {
        let grants = Grants::new().with("b", b).with("p", (part, a));
        code(instantiate(&mut store, &source, grants.with("chain", chain(&[(field, a)]))))
    };
    assert_eq!([grant(b, b), grant(a, b), grant(b, a)], ["ok", "qualifier", "qualifier"]);
}

/// Passes the function that `given` makes to a parameter of the type `promised`.
macro_rules! pass {
    ($arguments:ty, $given:expr, $promised:expr) => {{
        let (given, promised) = ($given, $promised);
        let (mut plugin, _) = granted(&format!(
            "let mut kept: Option<Account^{{}}> = None;
             pub fn give() -> _ {{ {given} }}
             pub fn take(f: {promised}) {{}}"
        ));
        let handler: Handler<$arguments> = plugin.call("give", ()).unwrap();
        code(plugin.call::<()>("take", (&handler,)))
    }};
}

#[test]
fn a_function_that_comes_back_asks_no_more_than_its_new_type_promises() {
    let pay = "|x: Account, y: Account^any| { x.pay(y, 1); }";
    assert_eq!(pass!((Key, Key), pay, "fn(Account, Account)"), "ok");
    assert_eq!(pass!((Key, Key), pay, "fn(x: Account, y: Account^x)"), "qualifier");

    let pair = "fn((Account, Account))";
    assert_eq!(pass!(((Key, Key),), "|p: (Account, Account)^any| {}", pair), "ok");
    assert_eq!(pass!(((Key, Key),), "|p: (Account^{}, Account)^any| {}", pair), "qualifier");

    assert_eq!(pass!((Handler<()>,), "|k: fn()| k()", "fn(fn())"), "ok");
    let aliases = "|k: fn(Account^any, Account^any)| { k(a, a); }";
    assert_eq!(pass!((Handler<(Key, Key)>,), aliases, "fn(fn(Account, Account))"), "qualifier");
    let keeps = "|k: fn() -> Account^{}| { kept = Some(k()); }";
    assert_eq!(pass!((Handler<(), Key>,), keeps, "fn(fn() -> Account)"), "qualifier");
}
