//! Links between the plugins of a manifest.

use lozenge::Engine;
use lozenge::manifest::{Loader, Lock, Plugins};

use crate::packages::{Mods, assert_says, enabled, why};

const REQUIRES: &str = "requires: { economy: '*' }";
const ECONOMY: &str = "let mut coins = 0; pub fn earn(n: Int) -> Int { coins += n; coins }";
const SHOP: &str = "/// To be paid.\nneeds mod economy;\npub fn sell() -> Int { economy::earn(5) }";

fn market(manifest: &str, economy: &str, shop: &str) -> Mods {
    let mods = Mods::new(manifest);
    mods.add("economy", "", economy).add("shop", REQUIRES, shop);
    mods
}

fn sell(plugins: &mut Plugins) -> i64 {
    plugins.call("shop", "sell", ()).unwrap()
}

#[test]
fn the_operator_allows_a_link() {
    let refused = why(&market("", ECONOMY, SHOP).load(), "shop");
    assert_says(
        &refused,
        "needs a link to `economy`, which is not allowed; the plugin gives this reason: To be paid.",
    );
    assert_says(&refused, "plugins:\n  shop:\n    links: [economy]");
    for links in ["[economy]", "any"] {
        let manifest =
            market(&format!("plugins: {{ shop: {{ links: {links} }} }}"), ECONOMY, SHOP).load();
        assert_eq!(manifest.list()[1].links, ["economy"]);
        assert_eq!(sell(&mut manifest.open_only("shop").unwrap()), 5);
        let mut plugins = manifest.open().unwrap();
        assert_eq!(sell(&mut plugins), 5);
        assert_eq!(plugins.call::<i64>("economy", "earn", (1,)).unwrap(), 6);
    }

    // `any` does not reach beyond what the package requires.
    let mods = market("plugins: { shop: { links: any } }", ECONOMY, SHOP);
    assert_says(why(&mods.add("shop", "", SHOP).load(), "shop"), "no link to a plugin `economy`");
}

#[test]
fn a_plugin_with_a_script_starts_after_its_links_and_is_left_out_with_them() {
    let mods = Mods::new("plugins: { shop: { script: shop.loz, links: [my-economy.v2] } }");
    mods.write("shop.loz", SHOP.replace("economy", "my_economy_v2")).add(
        "my-economy.v2",
        "",
        ECONOMY,
    );
    assert_eq!(enabled(&mods.load()), ["my-economy.v2", "shop"]);
    assert_eq!(sell(&mut mods.load().open().unwrap()), 5);
    mods.add("my-economy.v2", "", "oops");
    assert_says(why(&mods.load(), "shop"), "`my-economy.v2` is refused");
}

#[test]
fn a_mistake_in_links_refuses_the_manifest() {
    for (links, words) in [
        ("[economyy]", "may link to `economyy`, but there is no plugin of that name"),
        ("economy", "write `links: [economy]`"),
        ("any", "this plugin is no package"),
        ("[[economy]]", "lozenge.yaml:3"),
        ("[shop]", "form a cycle"),
    ] {
        let mods =
            Mods::new(&format!("plugins: {{ shop: {{ script: shop.loz, links: {links} }} }}"));
        mods.write("shop.loz", "").add("economy", "", "");
        assert_says(mods.load_with(Loader::new(Engine::builder())).unwrap_err().to_string(), words);
    }
}

const SHARED: &str = "
capabilities:
  books: { type: dir, path: books, access: write, create: true, shared: true }
plugins:
  economy: { grants: { ledger: books } }
";

#[test]
fn a_grant_is_kept_apart_from_what_a_link_leads_to() {
    let manifest = format!("{SHARED}  shop: {{ links: any, grants: {{ out: books }} }}");
    let load = |ty: &str| {
        market(
            &manifest,
            &format!("needs ledger: Dir; {ECONOMY}"),
            &format!("needs out: {ty}; {SHOP}"),
        )
        .load()
    };
    assert_says(
        why(&load("Dir"), "shop"),
        "`out` of `shop` must be separate from its links, but `economy` holds `books`",
    );
    assert_eq!(enabled(&load("Dir^any")), ["economy", "shop"]);
}

#[test]
fn the_lock_tells_what_a_link_has_come_to_reach() {
    let manifest = format!("{SHARED}  shop: {{ links: any }}");
    let economy =
        |body: &str| format!("needs ledger: Dir; pub fn earn(n: Int) -> Int {{ {body}; n }}");
    let mods = market(&manifest, &economy(r#"ledger.read("a")"#), SHOP);
    let (old, path) = (Lock::of(&mods.load()).unwrap(), mods.0.path().join("lozenge.lock"));
    assert_says(
        old.to_string(),
        "sell: { capabilities: { books: read }, links: { economy: change } }",
    );
    old.write(&path).unwrap();
    assert_eq!(Lock::read(&path).unwrap(), old);
    let new =
        Lock::of(&mods.add("economy", "", &economy(r#"ledger.write("a", "")"#)).load()).unwrap();
    let changes = old.changes(&new);
    let of_shop: Vec<_> =
        changes.iter().filter(|it| it.plugin() == "shop").map(|it| it.to_string()).collect();
    assert_eq!(of_shop, ["`sell` could read `books`, and can now change it"]);
}

#[test]
fn linked_plugins_are_reloaded_disabled_and_enabled() {
    let mods = market("plugins: { shop: { links: any } }", ECONOMY, SHOP);
    mods.add("toy", "", "pub fn play() {}");
    let mut plugins = mods.load().open().unwrap();
    mods.add("economy", "", "pub fn earn() {}");
    assert_says(
        plugins.reload("economy").unwrap_err().to_string(),
        "main.loz` uses `economy::earn`",
    );
    assert_eq!(sell(&mut plugins), 5);

    mods.add("economy", "", &format!("{ECONOMY} pub fn bonus() -> Int {{ coins * 100 }}"));
    plugins.reload("economy").unwrap();
    assert_eq!(sell(&mut plugins), 10);
    mods.add("shop", REQUIRES, &SHOP.replace("earn(5)", "bonus()"));
    plugins.reload("shop").unwrap();
    assert_eq!(sell(&mut plugins), 1000);

    mods.add("shop", "requires: { toy: '*' }", "needs mod toy; toy::play();");
    assert_says(plugins.reload("shop").unwrap_err().to_string(), "load the manifest again");
    mods.add("shop", REQUIRES, SHOP);
    assert_eq!(plugins.disable("economy").unwrap(), ["economy", "shop"]);
    plugins.enable("economy").unwrap();
    assert_eq!(plugins.store("economy").unwrap().live_objects(), 0);
    plugins.enable("shop").unwrap();
    assert_eq!(sell(&mut plugins), 5);
}

#[test]
fn each_has_its_own_memory_and_the_caller_pays_the_fuel() {
    let manifest = "plugins:
  economy: { limits: { memory: 8MiB, fuel: 1000 } }
  shop: { links: any, limits: { memory: 2MiB, fuel: 100000000 } }";
    let hoard = r#"
        let mut hoard: List<String> = [];
        pub fn make(kib: Int) -> String { "x".repeat(kib * 1024) }
        pub fn keep(text: String) { hoard.push(text); }
        pub fn grow(kib: Int) { keep(make(kib)); }
        pub fn clear() { hoard = []; }
        pub fn work() { let mut n = 0; while n < 100000 { n += 1; } }"#;
    let shop = format!(
        "needs mod economy; {hoard}
        pub fn grow_theirs(kib: Int) {{ economy::grow(kib); }}
        pub fn clear_theirs() {{ economy::clear(); }}
        pub fn work_theirs() {{ economy::work(); }}
        pub fn churn() {{ for _ in 0..200 {{ economy::make(100); }} }}
        pub fn take_all() {{ for _ in 0..60 {{ keep(economy::make(100)); }} }}
        pub fn give(times: Int) {{ for _ in 0..times {{ economy::keep(make(100)); }} }}"
    );
    let mods = market(manifest, hoard, &shop);
    let mut plugins = mods.load().open().unwrap();
    let code = |result: lozenge::Result<()>| result.map_or_else(|error| error.code(), |()| "ok");
    assert_eq!(code(plugins.call("economy", "work", ())), "fuel");
    for (function, amount, expected) in [
        ("work_theirs", 0, "ok"),
        ("grow_theirs", 6000, "ok"),
        ("grow", 1500, "ok"),
        ("grow", 1500, "memory"),
        ("grow_theirs", 3000, "memory"),
        ("clear", 0, "ok"),
        ("clear_theirs", 0, "ok"),
        // A value counts for the plugin that holds it, and not for the one that made it.
        ("churn", 0, "ok"),
        ("take_all", 0, "memory"),
        ("clear", 0, "ok"),
        ("give", 60, "ok"),
        ("grow", 1200, "ok"),
        ("give", 60, "memory"),
    ] {
        let found = match amount {
            0 => plugins.call("shop", function, ()),
            _ => plugins.call("shop", function, (amount,)),
        };
        assert_eq!(code(found), expected, "{function}({amount})");
    }
    // What it was given has put it over its limit, and it can still run to free that.
    assert_eq!(code(plugins.call("economy", "grow", (100,))), "memory");
    assert_eq!(code(plugins.call("economy", "clear", ())), "ok");
    assert_eq!(code(plugins.call("shop", "grow_theirs", (6000,))), "ok");
}
