//! No conversion gives a script more authority than the Rust value had.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use lozenge::{
    Abort, Callback, Data, DataType, Engine, Field, FromScript, Generic, Grants, Handle, Handler,
    HostFunction, IntoScript, Reader, Result, Store, Type, Variant, View, Writer, Written,
};

use crate::fixtures::{Plugin, assert_says, code};

/// Its clones share its rows, as those of most clients and pools do.
#[derive(Clone)]
struct Db(Arc<AtomicI64>);

fn db() -> Db {
    Db(Arc::new(3.into()))
}

#[lozenge::resource]
impl Db {
    fn rows(&self) -> i64 {
        self.0.load(Relaxed)
    }

    fn wipe(&mut self) {
        self.0.store(0, Relaxed);
    }

    fn close(self) {}
}

struct App {
    pair: (Db, i64),
    all: Vec<Db>,
    named: BTreeMap<String, Db>,
    spare: Option<Db>,
}

fn app() -> App {
    App { pair: (db(), 1), all: vec![db()], named: [("a".into(), db())].into(), spare: Some(db()) }
}

#[lozenge::resource]
impl App {
    fn db(&self) -> &Db {
        &self.pair.0
    }

    fn first(&mut self) -> Option<&Db> {
        self.all.first()
    }

    fn tried(&self) -> anyhow::Result<Option<&Db>> {
        Ok(self.spare.as_ref())
    }

    fn insisted(&self) -> Result<&Db, Abort> {
        Ok(self.db())
    }

    fn each(&self) -> Vec<&Db> {
        self.all.iter().collect()
    }

    fn slice(&self) -> &[Db] {
        &self.all
    }

    fn pair(&self) -> &(Db, i64) {
        &self.pair
    }

    fn named(&self) -> &BTreeMap<String, Db> {
        &self.named
    }

    fn spare(&self) -> &Option<Db> {
        &self.spare
    }

    fn counted(&self) -> Option<(usize, &Db)> {
        self.all.iter().enumerate().next()
    }

    fn indexed(&self) -> BTreeMap<&str, &Db> {
        self.named.iter().map(|(name, db)| (&**name, db)).collect()
    }

    fn forever(&self) -> &'static [Db] {
        self.all.clone().leak()
    }

    fn bytes(&self) -> Vec<&u8> {
        vec![&7]
    }

    fn show(&self, to: Callback<'_, (&[Db],), i64>) -> Result<i64, Abort> {
        Ok(to.call((&self.all,))?)
    }

    fn give(&self, to: Callback<'_, (Vec<Db>,)>) -> Result<(), Abort> {
        Ok(to.call((&self.all[..],))?)
    }
}

fn engine() -> Engine {
    Engine::builder().resource::<App>().audit(true).build().unwrap()
}

const BORROWED: [&str; 12] = [
    "app.db()",
    "app.first().unwrap()",
    "app.tried().unwrap().unwrap()",
    "app.insisted()",
    "app.each()[0]",
    "app.slice()[0]",
    "app.pair().0",
    r#"app.named()["a"]"#,
    "app.spare().unwrap()",
    "app.counted().unwrap().1",
    r#"app.indexed()["a"]"#,
    "app.forever()[0]",
];

#[test]
fn a_borrowed_result_is_a_view_that_reaches_its_receiver() {
    let engine = engine();
    for db in BORROWED {
        let mut plugin =
            Plugin::on(&engine, &format!("pub fn f(app: App) -> Int {{ {db}.rows() }}"));
        assert_eq!(plugin.call::<i64>("f", (&mut app(),)).unwrap(), 3, "{db}");
        plugin.assert_no_leak();
        let verdict = |body: String| {
            let source = format!("let mut kept = None; pub fn f(app: App) {{ {body}; }}");
            code(engine.compile("f.loz", &source))
        };
        assert_eq!(verdict(format!("{db}.wipe()")), "immutable", "{db}");
        assert_eq!(verdict(format!("{db}.close()")), "immutable", "{db}");
        assert_eq!(verdict(format!("kept = Some({db})")), "escape", "{db}");
    }
    let definitions = engine.definitions();
    for result in ["db(&self) -> &Db;", "-> Map<String, &Db>;", "bytes(&self) -> Bytes;"] {
        assert!(definitions.contains(result), "{definitions}");
    }
}

#[test]
fn a_borrowed_collection_gives_views_as_an_argument_too() {
    let mut plugin = Plugin::on(
        &engine(),
        r#"pub fn read(all: List<&Db>) -> Int { all[0].rows() }
           pub fn wipe(all: List<Db>) { all[0].wipe(); }
           pub fn wipe_named(all: Map<String, Db>) { all["a"].wipe(); }
           pub fn shown(app: &App) -> Int { app.show(|all| all[0].rows()) }
           pub fn given(app: &App) { app.give(|all| all[0].wipe()); }"#,
    );
    let app = app();
    assert_eq!(plugin.call::<i64>("read", (&app.all,)).unwrap(), 3);
    assert_eq!(plugin.call::<i64>("shown", (&app,)).unwrap(), 3);
    assert_says(plugin.call::<()>("wipe", (&app.all,)), "type", "only a view");
    assert_says(plugin.call::<()>("wipe_named", (&app.named,)), "type", "only a view");
    assert_says(plugin.call::<()>("given", (&app,)), "host", "only views");
    let wipe = plugin.instance.function::<(Vec<Db>,), ()>(&plugin.store, "wipe").unwrap();
    assert_says(wipe.call(&mut plugin.store, (&app.all[..],)), "type", "only views");
    let through_callback = "fn f(app: &App) { app.show(|all| { all[0].wipe(); 0 }); }";
    assert_eq!(code(engine().compile("f.loz", through_callback)), "immutable");
    assert_eq!(app.all[0].rows(), 3);

    // A handle is a key, and a borrowed one opens as much.
    let handles = [plugin.store.insert(app.all[0].clone())];
    plugin.call::<()>("wipe", (&handles,)).unwrap();
    assert_eq!(app.all[0].rows(), 0);
}

struct Fresh(Db);

#[lozenge::resource]
impl Fresh {
    #[lozenge(fresh)]
    fn db(&self) -> &Db {
        &self.0
    }
}

struct Writable(Db);

#[lozenge::resource]
impl Writable {
    #[lozenge(signature = "fn(&self) -> Option<Db>")]
    fn db(&self) -> Option<&Db> {
        Some(&self.0)
    }
}

struct Apart(Db);

#[lozenge::resource]
impl Apart {
    #[lozenge(signature = "fn(&self) -> &Db^fresh")]
    fn db(&self) -> &Db {
        &self.0
    }
}

#[test]
fn a_declaration_cannot_widen_a_borrow() {
    assert_says(Engine::builder().resource::<Fresh>().build(), "qualifier", "borrows from");
    assert_says(Engine::builder().resource::<Apart>().build(), "qualifier", "borrows from");
    assert_says(Engine::builder().resource::<Writable>().build(), "type", "`Option<&Db>`");
    let lend = HostFunction::new("lend", |_: Callback<'_, (&mut Db,)>| {});
    let given_up = Engine::builder().declare(lend.signature("fn(f: fn(move db: Db))"));
    assert_says(given_up.build(), "type", "the Rust function takes");
}

#[test]
fn fresh_does_not_hide_what_a_generic_value_reaches() {
    let pass = HostFunction::new("pass", |value: Generic<0>| value).fresh();
    let pair = HostFunction::new("pair", |value: Generic<0>| (value, db())).fresh();
    let engine = Engine::builder().declare(pass).declare(pair).build().unwrap();
    let verdict = |kept: &str| {
        let source = format!("let mut kept = None; pub fn f(db: Db) {{ kept = Some({kept}); }}");
        code(engine.compile("f.loz", &source))
    };
    assert_eq!(["pass(db)", "pair(db).0", "pass(1)"].map(verdict), ["escape", "escape", "ok"]);
}

/// It says that it is a `Db` on its way to a script, and a `&Db` on its way back.
struct Widening;

impl IntoScript for Widening {
    const TYPE: Type = Db::TYPE;

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.write(View(db()))
    }
}

impl FromScript for Widening {
    const TYPE: Type = <&Db>::TYPE;

    fn from_script(reader: Reader<'_>) -> Result<Widening> {
        reader.read::<Handle<Db>>().map(|_| Widening)
    }
}

#[test]
fn a_conversion_that_is_written_by_hand_cannot_widen_a_view() {
    let source = "pub fn wipe(db: Db) { db.wipe(); } pub fn same(db: &Db) -> &Db { db }";
    let mut plugin = Plugin::on(&engine(), source);
    assert_says(plugin.call::<()>("wipe", (Widening,)), "host", "declares `Db`, but uses `&Db`");
    let db = plugin.store.insert(db());
    assert_says(plugin.call::<Widening>("same", (db,)), "host", "declares `&Db`, but uses `Db`");
}

#[derive(Data)]
struct Job {
    db: Handle<Db>,
    next: Handler<(Job,)>,
}

#[test]
fn a_type_that_mentions_itself_is_compared_in_both_directions() {
    let source = |db| format!("struct Job {{ db: {db}, next: fn(Job) }} pub fn run(job: Job) {{}}");
    let takes = |db| engine().compile("f.loz", &source(db))?.require::<(Job,), ()>("run");
    // The script could hand its view to `next`, which takes a whole `Db`.
    assert_eq!(["Db", "&Db"].map(|db| code(takes(db))), ["ok", "type"]);
}

#[test]
fn a_granted_slice_gives_views() {
    let (engine, all) = (engine(), &*vec![db()].leak());
    let grant = |source| {
        Store::new(&engine)
            .instantiate(&engine.compile("f.loz", source)?, Grants::new().with("all", all))
    };
    assert_eq!(code(grant("needs all: List<&Db>;")), "ok");
    assert_eq!(code(grant("needs all: List<Db>;")), "grant");
}

#[derive(Clone)]
struct Bundle(Db);

impl IntoScript for Bundle {
    const TYPE: Type = Type::data(|| &BUNDLE);

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.record(0)?.field(self.0)?.finish()
    }
}

static BUNDLE: DataType = DataType::structure(&Variant::named("Bundle", &[Field::new::<Db>("db")]));

#[test]
fn a_struct_in_a_borrowed_collection_does_not_hand_its_resource_over() {
    let mut plugin = Plugin::on(
        &engine(),
        "struct Bundle { db: Db }
         pub fn wipe(all: List<Bundle>) { all[0].db.wipe(); }
         pub fn wipe_named(all: Map<Int, Bundle>) { all[0].db.wipe(); }
         pub fn after(numbers: List<Int>, all: List<Bundle>) { wipe(all); }",
    );
    let db = db();
    let all = vec![Bundle(db.clone())];
    assert_says(plugin.call::<()>("wipe", (&all,)), "type", "only views");
    let named = BTreeMap::from([(0, all[0].clone())]);
    assert_says(plugin.call::<()>("wipe_named", (&named,)), "type", "only views");
    assert_eq!(db.rows(), 3);
    plugin.call::<()>("after", (&[1], all)).unwrap();
    assert_eq!(db.rows(), 0);
}

#[test]
fn the_help_for_a_view_asks_only_for_what_a_script_can_change() {
    let engine = engine();
    let error = |source: &str| engine.compile("f.loz", source).unwrap_err().to_string();
    let wipe = "fn wipe(db: Db) { db.wipe(); }";
    for body in ["app.db().wipe();", "wipe(app.db());"] {
        let error = error(&format!("{wipe} pub fn f(app: App) {{ {body} }}"));
        assert!(error.contains("`db` gives a view") && !error.contains("declare"), "{error}");
    }
    let held = error("pub fn f(app: App) { let db = app.db(); db.wipe(); }");
    assert!(held.contains("if a function of the host gave it"), "{held}");
    let declared = error("pub fn f(db: &Db) { db.wipe(); }");
    assert!(declared.contains("declare it as `Db` in place of `&Db`, and have"), "{declared}");
    assert!(engine.compile("f.loz", "pub fn f(db: Db) { db.wipe(); }").is_ok());
}
