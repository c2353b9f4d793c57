//! The signatures that Rust types give, and definitions files.

use lozenge::{Callback, Data, Engine, Grants, Handle, Handler, HostFunction, Result, Store, View};

use crate::fixtures::*;

/// Where a book stands.
#[derive(Data, Clone)]
struct Spot {
    /// From the floor up.
    row: u8,
    #[lozenge(name = "kind")]
    sort: Sort,
}

#[derive(Data, Clone)]
enum Sort {
    Novel,
    /// With its volume.
    Reference(u32),
}

struct Shelf(Vec<String>);

/// A shelf of books.
///
/// It has two paragraphs.
#[lozenge::resource(sync, name = "Books")]
impl Shelf {
    fn new() -> Shelf {
        Shelf(vec!["Emma".into()])
    }

    #[lozenge(export)]
    fn empty() -> Self {
        Shelf(Vec::new())
    }

    /// The first title.
    fn first(&self, prefix: Option<&str>) -> Option<&str> {
        self.0.iter().map(String::as_str).find(|title| title.starts_with(prefix.unwrap_or("")))
    }

    #[lozenge(name = "titles")]
    fn all(&self) -> &[String] {
        &self.0
    }

    fn shelve(&mut self, titles: &[String], Spot { row, .. }: Spot) -> u8 {
        self.0.extend_from_slice(titles);
        row
    }

    fn browse(&self) -> View<Shelf> {
        View(Shelf(self.0.clone()))
    }

    #[lozenge(signature = "fn(&self, other: &Books) -> Books^{other, fresh}")]
    fn like(&self, other: &Shelf) -> Shelf {
        Shelf(other.0.clone())
    }

    fn pour(self, into: &mut Self) {
        into.0.extend(self.0);
    }

    fn label(&self) -> Result<(&'static str, usize), &'static str> {
        self.0.first().map(|_| ("books", self.0.len())).ok_or("empty")
    }

    #[lozenge(skip)]
    fn count(&self, test: impl Fn(&str) -> bool) -> usize {
        self.0.iter().filter(|title| test(title)).count()
    }

    #[cfg(any())]
    fn absent(&self) {}
}

/// Draws lots.
#[lozenge::function(name = "luck::draw")]
fn draw<A, B>(
    one: A,
    _other: B,
    _each: Callback<'_, (&Shelf,)>,
    _later: Option<Handler<(i64,)>>,
) -> A {
    one
}

const DEFINITIONS: &str = "\
// lozenge definitions 1

/// A shelf of books.
///
/// It has two paragraphs.
sync resource Books;

/// Where a book stands.
struct Spot {
    /// From the floor up.
    row: Int,
    kind: Sort,
}

enum Sort {
    Novel,
    /// With its volume.
    Reference(Int),
}

mod luck {
    /// Draws lots.
    fn draw<A, B>(one: A, _other: B, _each: fn(&Books), _later: (Option<fn(Int)>)^*host) -> A;
}

fn half(argument1: Float) -> Float;

impl Books {
    fn empty() -> Books;
    /// The first title.
    fn first(&self, prefix: Option<String>) -> Option<String>;
    fn titles(&self) -> List<String>;
    fn shelve(self, titles: List<String>, argument2: Spot) -> Int;
    fn browse(&self) -> &Books;
    fn like(&self, other: &Books) -> Books^{other, fresh};
    fn pour(move self: Books^{}, into: Books);
    fn label(&self) -> Result<(String, Int)>;
}
";

fn library() -> Engine {
    Engine::builder()
        .export::<draw>()
        .function("half", |x: f64| x / 2.0)
        .audit(true)
        .build()
        .unwrap()
}

#[test]
fn rust_signatures_and_docs_become_the_scripts() {
    assert_eq!(library().definitions(), DEFINITIONS);
}

#[test]
fn the_declared_functions_run() {
    let mut plugin = Plugin::on(
        &library(),
        r#"pub fn run(books: Books) -> (Option<String>, List<String>) {
               let more = Books::empty();
               more.shelve(["Kim"], Spot { row: luck::draw(1, "", |_| {}, None), kind: Sort::Novel });
               more.pour(books);
               (books.first(Some("K")), books.browse().titles())
           }
           pub fn copy(lent: &Books, stored: &Books) -> Books { lent.like(stored) }
           pub fn apart(a: Books, b: Books) {}"#,
    );
    let mut shelf = Shelf::new();
    let result: (Option<String>, Vec<String>) = plugin.call("run", (&mut shelf,)).unwrap();
    assert_eq!(result, (Some("Kim".into()), vec!["Emma".into(), "Kim".into()]));
    assert_eq!(shelf.count(|title| title.len() == 3), 1);

    let stored = plugin.store.insert(Shelf::new());
    let copy: Handle<Shelf> = plugin.call("copy", (&shelf, stored)).unwrap();
    assert_eq!(plugin.store.get(copy).unwrap().0, ["Emma"]);
    assert_eq!(code(plugin.call::<()>("apart", (copy, stored))), "overlap");
    assert_eq!(code(library().compile("new.loz", "Books::new();")), "name");
}

#[test]
fn definitions_let_scripts_be_checked_but_not_run() {
    let saved = format!("\u{feff}{}", DEFINITIONS.replace('\n', "\r\n"));
    let checker = Engine::builder().definitions("app.lozd", &saved).build().unwrap();
    assert_eq!(checker.definitions(), DEFINITIONS);
    assert_eq!(code(checker.compile("p.loz", "pub fn f(b: Books) { b.pour(b); }")), "moved");
    let script = checker.compile("p.loz", "half(1.0);").unwrap();
    assert_says(
        Store::new(&checker).instantiate(&script, Grants::new()),
        "grant",
        "`half` is only defined",
    );
}

#[test]
fn definitions_win_only_where_they_differ_from_the_engine() {
    let both = Engine::builder().function("half", |x: f64| x / 2.0).function("luck::draw", || 4);
    let both =
        both.definitions("a.lozd", DEFINITIONS).definitions("b.lozd", DEFINITIONS).build().unwrap();
    assert_eq!(both.eval::<f64>("half(1.0)").unwrap(), 0.5);
    assert_eq!(code(both.eval::<i64>("luck::draw()")), "type");
}

#[test]
fn a_bad_definitions_file_is_refused_at_its_line() {
    for (text, code, line) in [
        ("", "syntax", 1),
        ("// lozenge definitions 3\n", "syntax", 1),
        ("// lozenge definitions 1\n\nlet x = 1;", "syntax", 3),
        ("// lozenge definitions 1\nstruct P {\n x: Int,", "syntax", 2),
        ("// lozenge definitions 1\nmod m {\n fn f();", "syntax", 2),
        ("// lozenge definitions 1\nfn f() { loop {} }", "syntax", 2),
        ("// lozenge definitions 1\nfn g();\nfn f(x: Int;", "syntax", 3),
        ("// lozenge definitions 1\nresource Int;", "name", 2),
        ("// lozenge definitions 1\nresource ;", "name", 2),
        ("// lozenge definitions 1\nfn f();\nfn f(x: Int);", "name", 3),
        ("// lozenge definitions 1\nfn g();\nfn f(x: Missing);", "name", 3),
        ("// lozenge definitions 1\n\nstruct P { x: Missing }", "name", 3),
    ] {
        let error = Engine::builder().definitions("app.lozd", text).build().unwrap_err();
        assert_eq!((error.code(), error.diagnostics()[0].line()), (code, Some(line)), "{error}");
    }
}

fn declare(function: HostFunction) -> Result<Engine> {
    builder().declare(function).build()
}

#[test]
fn a_written_signature_is_checked_against_the_rust_types() {
    let swap = |text| {
        declare(HostFunction::new("f", |_: &mut Account, _: &Account, n: i64| n).signature(text))
    };
    assert_eq!(code(swap("fn(a: Account, b: &Account, n: Int) -> Int")), "ok");
    assert_eq!(code(swap("fn f(a: Account^any, b: &Account^fresh, n: Int) -> Int")), "ok");
    assert_says(swap("fn(a: Account, b: &Account, n: Int) -> Bool"), "type", "returns `Bool`");
    assert_says(swap("fn(a: Account, b: &Account) -> Int"), "type", "has 2 parameters");
    assert_says(
        swap("fn(a: &Account, b: &Account, n: Int) -> Int"),
        "type",
        "gives `a` the type `&Account`",
    );
    assert_says(swap("fn(move a: Account, b: &Account, n: Int) -> Int"), "type", "neither `move`");
    assert_says(
        swap("fn(a: Account^any, b: &Account, n: Int) -> Int"),
        "qualifier",
        "lets `a` and `b` overlap",
    );
    assert_says(swap("fn(a: Account, b: &Account^a, n: Int) -> Int"), "qualifier", "overlap");
    assert_says(swap("fn(a: Acount)"), "name", "in the declaration `fn f(a: Acount)");
    assert_eq!(code(swap("fn(a: Account")), "syntax");
    let keeps = HostFunction::new("f", |_: Handler<()>| ()).signature("fn(h: fn())");
    assert_says(declare(keeps), "qualifier", "^*host");
}

#[derive(Data)]
#[lozenge(name = "Account")]
struct Impostor;

#[derive(Data)]
struct Smuggler(Handle<Account>);

#[test]
fn declarations_that_would_break_a_promise_are_refused() {
    assert_says(
        declare(HostFunction::new("f", |_: Vec<Handle<Account>>| ())),
        "type",
        "takes a `Handle`",
    );
    assert_says(
        declare(HostFunction::new("f", || None::<Handle<Account>>)),
        "type",
        "returns a handle",
    );
    assert_says(
        declare(HostFunction::new("f", |_: Callback<'_, (), Handler<()>>| ())),
        "type",
        "`Callback`",
    );
    assert_says(builder().data::<Smuggler>().build(), "type", "is plain data");
    assert_says(builder().data::<Impostor>().build(), "name", "taken by another Rust type");
    assert_says(declare(HostFunction::new("print", || ())), "name", "already a function `print`");
    assert_eq!(code(declare(HostFunction::new("two words", || ()))), "syntax");
    assert_eq!(code(declare(HostFunction::new("a::::c", || ()))), "syntax");
    assert_eq!(code(builder().resource::<Account>().build()), "ok");
}

#[test]
fn a_function_that_is_named_after_its_first_parameter_is_a_method() {
    #[derive(lozenge::Data)]
    struct Size {
        width: i64,
    }

    let engine = builder()
        .function("Size::double", |size: Size| 2 * size.width)
        .function("Size::square", |width: i64| Size { width })
        .function("Account::answer", |_: &Account, n: i64| n)
        .function("String::shout", |text: &str| text.to_uppercase());
    let engine = engine.build().unwrap();
    let source = r#"pub fn all(account: &Account) -> String {
        let size = Size::square(2);
        [size.double(), Size::double(size), account.answer(5)].to_string() + "a".shout()
    }"#;
    assert_eq!(
        Plugin::on(&engine, source).call::<String>("all", (&account(0),)).unwrap(),
        "[4, 4, 5]A"
    );
    let checker = Engine::builder().definitions("app.lozd", &engine.definitions()).build().unwrap();
    checker.compile("plugin.loz", source).unwrap();

    let own = "impl Size { fn double(self) -> Int { 0 } } Size::square(2).double()";
    assert_eq!(engine.eval::<i64>(own).unwrap(), 0);
}
