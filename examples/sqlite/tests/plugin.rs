//! The SQLite plugin, loaded as a shared library from a manifest.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lozenge::manifest::{Loader, Manifest, Plugins};
use lozenge::{Engine, Error, Limits, Result};
use tempfile::TempDir;

const WRITABLE: &str = "db: { type: sqlite, path: data/test.db, access: write, create: true }";
const TABLE: &str = r#"db.batch("CREATE TABLE IF NOT EXISTS t (n INTEGER UNIQUE)")?;"#;
const ENDLESS: &str =
    "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT n FROM c";

/// Cargo has built it beside this test.
fn library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("lozenge_sqlite")
}

struct Project(TempDir);

impl Project {
    fn new() -> Project {
        let project = Project(TempDir::new().unwrap());
        std::fs::create_dir(project.path("data")).unwrap();
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn files(&self) -> Vec<String> {
        let entries = self.path("data").read_dir().unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    fn load(&self, manifest: &str) -> Result<Manifest> {
        std::fs::write(self.path("lozenge.yaml"), manifest).unwrap();
        Loader::new(Engine::builder()).allow_native(true).load(self.path("lozenge.yaml"))
    }

    /// Grants each of the capabilities, which are one to a line, under its own name.
    fn check(&self, capabilities: &[&str], script: &str) -> Result<Manifest> {
        std::fs::write(self.path("main.loz"), script).unwrap();
        let names = capabilities.iter().map(|line| line.split(':').next().unwrap());
        let grants: Vec<_> = names.map(|name| format!("{name}: {name}")).collect();
        self.load(&format!(
            "version: 1\nnatives: [{{ path: {:?} }}]\ncapabilities: {{ {} }}\n\
             plugins: {{ main: {{ script: main.loz, grants: {{ {} }}, limits: {{ time: 600s }} }} }}",
            library(),
            capabilities.join(", "),
            grants.join(", "),
        ))
    }

    /// Runs a script that has `db` and a table `t`, and gives what it prints.
    fn run(&self, script: &str) -> Result<String> {
        start(
            &mut self
                .check(&[WRITABLE], &format!("needs db: Database; {TABLE} {script}"))?
                .open()?,
            "main",
        )
    }
}

fn start(plugins: &mut Plugins, name: &str) -> Result<String> {
    let printed = Arc::new(Mutex::new(Vec::new()));
    let sink = printed.clone();
    plugins.store(name)?.on_print(move |line| sink.lock().unwrap().push(line.to_string()));
    plugins.start(name)?;
    Ok(printed.lock().unwrap().join("\n"))
}

#[track_caller]
fn assert_fails<T>(result: Result<T, Error>, code: &str, words: &str) {
    let error = result.map(drop).expect_err(words);
    assert!(error.code() == code && error.diagnostics()[0].message().contains(words), "{error}");
}

#[test]
fn the_example_shows_the_rows_that_it_stored() {
    let (project, example) = (Project::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
    std::fs::copy(example.join("ledger.loz"), project.path("ledger.loz")).unwrap();
    let manifest = std::fs::read_to_string(example.join("lozenge.yaml")).unwrap();
    let manifest =
        manifest.replace("../../target/release/lozenge_sqlite", &format!("{:?}", library()));
    // Under valgrind the default time limit is too short.
    let manifest = manifest + "    limits: { time: 600s }\n";
    let expected = r#"moved 30
did not move 500: CHECK constraint failed: balance >= 0
Account { name: "checking", balance: 70 }
Account { name: "savings", balance: 50 }"#;
    for _ in 0..2 {
        let mut plugins = project.load(&manifest).unwrap().open().unwrap();
        assert!(plugins.manifest().warnings().is_empty());
        assert_eq!(start(&mut plugins, "ledger").unwrap(), expected);
    }
}

#[test]
fn parameters_are_bound_and_rows_are_typed() {
    let script = r#"
        enum Mood { Calm, Cross }
        struct Row { text: String, real: Float, blob: Bytes, done: Bool, mood: Mood, note: Option<Int> }
        let text = "'); DROP TABLE r; --\0é";
        let row = Row { text, real: 2.0, blob: "ab".as_bytes(), done: true, mood: Mood::Cross, note: None };
        print(db.execute("CREATE TABLE r (note, mood, done BOOLEAN, blob, real NUMERIC, text)", ())?);
        print(db.execute("INSERT INTO r VALUES (:note, :mood, :done, :blob, :real, :text)", row)?);
        print(db.query::<Row>("SELECT * FROM r WHERE text = ?", text)? == [row]);
        print(db.value::<Int>("SELECT ? + ?", [1, 2])?);
        print(db.value::<Int>("SELECT :a", #{"a": 4})?);
        print(db.value::<Option<Int>>("SELECT note FROM r", ())?);
        print(db.value::<Int>("SELECT n FROM t", ())?);
        print(db.query::<Map<String, Int>>("SELECT 1 AS a, 2 AS b", ())?);"#;
    let expected = "0\n1\ntrue\nSome(3)\nSome(4)\nSome(None)\nNone\n[#{\"a\": 1, \"b\": 2}]";
    assert_eq!(Project::new().run(script).unwrap(), expected);
}

#[test]
fn a_statement_follows_a_change_of_schema() {
    let script = r#"
        struct Row { a: Int, b: Int }
        for columns in ["a, b", "b, a", "c, b, a"] {
            db.batch(f"DROP TABLE t; CREATE TABLE t ({columns}); INSERT INTO t (a, b) VALUES (1, 2)")?;
            print(db.query::<Row>("SELECT * FROM t", ())?);
        }
        db.batch("DROP TABLE t; CREATE TABLE t (a); INSERT INTO t VALUES (1)")?;
        print(db.value::<Int>("SELECT * FROM t", ()));
        db.batch("ALTER TABLE t ADD b DEFAULT 2")?;
        print(db.value::<Int>("SELECT * FROM t", ()));
        db.batch("ALTER TABLE t DROP a")?;
        print(db.value::<Int>("SELECT * FROM t", ()));"#;
    let values = "Ok(Some(1))\nErr(\"expected one column, found 2\")\nOk(Some(2))";
    let expected = "[Row { a: 1, b: 2 }]\n".repeat(3) + values;
    assert_eq!(Project::new().run(script).unwrap(), expected);
}

#[test]
fn everyday_queries_fit_their_types() {
    let project = Project::new();
    let setup = r#"struct Row { age: Option<Int>, user_name: String, adult: Bool }
        db.batch("CREATE TABLE IF NOT EXISTS p (Age, UserName, done BOOLEAN);
            DELETE FROM p; INSERT INTO p VALUES (3, 'a', 1)")?;"#;
    for (call, expected) in [
        (
            r#"query::<Row>("SELECT age, username, age > 17 AS ADULT FROM p""#,
            r#"[Row { age: Some(3), user_name: "a", adult: false }]"#,
        ),
        (r#"query::<(Int, String, Int)>("SELECT * FROM p""#, r#"[(3, "a", 1)]"#),
        (r#"query::<Option<Int>>("SELECT age FROM p UNION ALL SELECT NULL""#, "[Some(3), None]"),
        (r#"value::<Bool>("SELECT EXISTS (SELECT 1)""#, "Some(true)"),
        (r#"value::<Int>("SELECT max(n) FROM t""#, "None"),
        (r#"value::<Int>("SELECT total(age) FROM p""#, "Some(3)"),
        (r#"returning::<Int>("INSERT INTO t VALUES (7), (8) RETURNING n""#, "[7, 8]"),
    ] {
        let printed = project.run(&format!("{setup} print(db.{call}, ())?);"));
        assert_eq!(printed.unwrap(), expected, "{call}");
    }
    let delete =
        r#"print(db.transaction(|tx| tx.returning::<Int>("DELETE FROM t RETURNING n", ())));"#;
    assert_eq!(project.run(delete).unwrap(), "Ok([7, 8])");
}

#[test]
fn only_the_rows_of_the_statement_itself_are_counted() {
    let project = Project::new();
    let (statements, counts): (Vec<_>, Vec<_>) = [
        ("/* a */ -- b\n insert INTO t VALUES (1), (2)", "2"),
        ("CREATE VIRTUAL TABLE f USING fts5(x)", "0"),
        ("INSERT INTO f VALUES ('a'), ('b'), ('c')", "3"),
        ("WITH one AS (SELECT 1) SELECT * FROM one", "0"),
        ("WITH one AS (SELECT 1) DELETE FROM t WHERE n IN one", "1"),
        ("UPDATE t SET n = 0 WHERE n = 9", "0"),
        ("DROP TABLE f", "0"),
    ]
    .map(|(sql, count)| (format!("print(db.execute({sql:?}, ())?);"), count))
    .into_iter()
    .unzip();
    assert_eq!(project.run(&statements.concat()).unwrap(), counts.join("\n"));
}

#[test]
fn a_table_can_be_rebuilt_without_losing_the_rows_that_refer_to_it() {
    let script = r#"
        let off = "PRAGMA foreign_keys = OFF";
        let children = "SELECT count(*) FROM c";
        db.batch("CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p REFERENCES p ON DELETE CASCADE);
            INSERT INTO p VALUES (1); INSERT INTO c VALUES (1)")?;
        db.execute(off, ())?;
        db.transaction(|tx| tx.batch("CREATE TABLE q (id INTEGER PRIMARY KEY); INSERT INTO q SELECT id FROM p;
            DROP TABLE p; ALTER TABLE q RENAME TO p; PRAGMA foreign_key_check"))?;
        db.batch("PRAGMA foreign_keys = ON")?;
        print(db.value::<Int>(children, ())?);
        print((db.transaction(|tx| tx.execute(off, ())).is_err(), db.query::<Data>(off, ()).is_err()));
        print(db.value::<Bool>("PRAGMA foreign_keys", ())?);
        db.batch("DELETE FROM p")?;
        print(db.value::<Int>(children, ())?);"#;
    assert_eq!(Project::new().run(script).unwrap(), "Some(1)\n(true, true)\nSome(true)\nSome(0)");
}

#[test]
fn a_wrong_statement_says_why() {
    let project = Project::new();
    for (script, code, words) in [
        (r#"db.execute("SELEKT", ())?;"#, "error", "syntax error"),
        (r#"db.execute("SELECT ?, ?", 1)?;"#, "error", "has 2 parameters, but 1 are given"),
        (r#"db.execute("SELECT :a", #{"b": 1})?;"#, "error", "parameter `:a`"),
        (r#"db.execute("SELECT ?", [[1]])?;"#, "error", "a parameter must be"),
        (r#"db.execute("SELECT 1; SELECT 2", ())?;"#, "error", "Multiple statements"),
        (r#"db.batch("DELETE FROM t\0 WHERE n = 1")?;"#, "error", "NUL"),
        (r#"db.value::<Int>("SELECT 1, 2", ())?;"#, "error", "one column"),
        (r#"db.value::<String>("SELECT CAST(x'ff' AS TEXT)", ())?;"#, "error", "not UTF-8"),
        (r#"struct R { n: Int } db.query::<R>("SELECT 'a' AS n", ())?;"#, "error", "at `[0].n`"),
        (r#"db.value::<Bool>("SELECT 2", ())?;"#, "error", "expected `Bool`"),
        (r#"db.query::<Int>("SELECT NULL AS n", ())?;"#, "error", "at `[0].n`"),
        (r#"db.value::<Int>("SELECT 1, 2 WHERE 0", ())?;"#, "error", "one column"),
        (r#"struct R { ab: Int } db.query::<R>("SELECT 1 Ab, 2 AB", ())?;"#, "error", "both `Ab`"),
    ] {
        assert_fails(project.run(script), code, words);
    }
}

#[test]
fn a_transaction_stays_in_its_callback_and_excludes_the_database() {
    let project = Project::new();
    for (script, code) in [
        ("let mut kept = None; db.transaction(|tx| { kept = Some(tx); Ok(()) });", "escape"),
        ("db.transaction(|tx| Ok(tx));", "escape"),
        (r#"db.transaction(|tx| Ok(|| tx.batch("")));"#, "escape"),
        (r#"db.transaction(|tx| db.batch(""));"#, "overlap"),
        (r#"db.transaction(|tx| db.value::<Int>("SELECT 1", ()));"#, "overlap"),
    ] {
        assert_fails(project.run(script), code, "");
    }
    assert!(project.files().is_empty());
}

#[test]
fn only_a_transaction_that_ends_in_ok_is_kept() {
    let insert = r#"tx.execute("INSERT INTO t VALUES (1)", ())?;"#;
    let conflict = r#"tx.batch("INSERT OR ROLLBACK INTO t VALUES (1)");"#;
    for (end, expected) in [
        ("Ok(())", Ok(1)),
        (r#"Err("no")"#, Ok(0)),
        (r#"t.throw("out")"#, Ok(0)),
        (r#"panic("dead")"#, Err("panic")),
        (&format!(r#"tx.batch("{ENDLESS} WHERE n = 0"); Ok(())"#), Err("fuel")),
        (r#"tx.batch("COMMIT"); tx.batch("END"); Err("no")"#, Ok(0)),
        (&format!(r#"{conflict} tx.batch("INSERT INTO t VALUES (2)"); Ok(())"#), Ok(0)),
    ] {
        let script = format!(
            r#"needs db: Database; {TABLE}
            pub fn change() {{ attempt(|t| db.transaction::<()>(|tx| {{ {insert} {end} }})); }}
            pub fn count() -> Int {{
                db.transaction(|tx| tx.value::<Int>("SELECT count(*) FROM t", ())).unwrap().unwrap()
            }}"#
        );
        let project = Project::new();
        let mut plugins = project.check(&[WRITABLE], &script).unwrap().open().unwrap();
        plugins.store("main").unwrap().set_limits(Limits::default().with_fuel(100_000));
        let changed = plugins.call::<()>("main", "change", ()).map_err(|error| error.code());
        let count: i64 = plugins.call("main", "count", ()).unwrap();
        assert_eq!((changed, count), (expected.map(drop), expected.unwrap_or(0)), "{end}");
    }
}

#[test]
fn sql_reaches_no_other_file() {
    let project = Project::new();
    let other = project.path("data/other.db").display().to_string();
    for sql in [
        format!("ATTACH '{other}' AS other"),
        format!("ATTACH '{other}' || '' AS other"),
        format!("VACUUM INTO '{other}'"),
        format!("PRAGMA temp_store_directory = '{}'", project.path("data").display()),
        format!("SELECT load_extension('{other}')"),
        "PRAGMA journal_mode = OFF".into(),
        "PRAGMA writable_schema = ON".into(),
        "BEGIN".into(),
    ] {
        assert_fails(project.run(&format!("db.batch({sql:?})?;")), "error", "authoriz");
        assert_fails(project.run(&format!("db.execute({sql:?}, ())?;")), "error", "authoriz");
    }
    assert_eq!(project.files(), ["test.db"]);
    let allowed = r#"
        db.batch("PRAGMA user_version = 3; CREATE VIRTUAL TABLE f USING fts5(x); INSERT INTO f VALUES ('a')")?;
        db.batch("ALTER TABLE t ADD COLUMN m INTEGER NOT NULL DEFAULT 1 CHECK (m > 0)")?;
        print(db.value::<Int>("PRAGMA user_version", ())?);"#;
    assert_eq!(project.run(allowed).unwrap(), "Some(3)");
}

#[test]
fn a_view_only_reads() {
    let project = Project::new();
    for sql in [
        "INSERT INTO t VALUES (1) RETURNING n",
        "PRAGMA user_version = 1",
        "CREATE TEMP TABLE u (n)",
    ] {
        assert_fails(
            project.run(&format!("db.query::<Data>({sql:?}, ())?;")),
            "error",
            "needs `execute`",
        );
    }
    let readable = ["db: { type: sqlite, path: data/test.db }"];
    assert_fails(project.check(&readable, "needs db: Database;"), "grant", "");
    let script = r#"needs db: &Database; print(db.value::<Int>("SELECT count(*) FROM t", ())?);"#;
    let mut plugins = project.check(&readable, script).unwrap().open().unwrap();
    assert_eq!(start(&mut plugins, "main").unwrap(), "Some(0)");
}

#[test]
fn checking_creates_nothing() {
    let project = Project::new();
    let manifest = project.check(&[WRITABLE], "needs db: Database;").unwrap();
    assert!(project.files().is_empty());
    for (options, words) in [
        ("path: data/test.db, access: write", "add `create: true`"),
        ("path: data/test.db, create: true", "takes `access: write`"),
        ("path: data", "is not a file"),
    ] {
        let capability = format!("db: {{ type: sqlite, {options} }}");
        assert_fails(project.check(&[&capability], "needs db: &Database;"), "manifest", words);
    }
    std::fs::write(project.path("data/test.db"), "These are words, and not a database.").unwrap();
    assert_fails(manifest.open(), "manifest", "not a database");
}

#[test]
#[cfg(unix)]
fn grants_that_share_a_file_overlap() {
    let project = Project::new();
    std::os::unix::fs::symlink("data/test.db", project.path("link.db")).unwrap();
    let database = |path| {
        let other = format!("other: {{ type: sqlite, path: {path}, access: write, create: true }}");
        project.check(&[WRITABLE, &other], "needs db: Database; needs other: Database;")
    };
    for exists in [false, true] {
        for path in ["data/test.db", "data/../data/test.db", "link.db", "data/test.db-journal"] {
            assert_fails(database(path), "overlap", "");
        }
        let folder = "folder: { type: dir, path: data, access: write }";
        assert_fails(
            project.check(&[WRITABLE, folder], "needs db: Database; needs folder: Dir;"),
            "overlap",
            "",
        );
        assert_eq!(project.files().is_empty(), !exists);
        database("data/other.db").unwrap().open().unwrap();
    }
}

#[test]
fn a_long_statement_stops_at_each_limit() {
    let script = format!(
        r#"needs db: Database;
        struct Row {{ n: Int }}
        pub fn spin() {{ print(0); db.value::<Int>("{ENDLESS} WHERE n = 0", ()); }}
        pub fn hoard() {{ db.query::<Row>("{ENDLESS}", ()); }}
        pub fn one() -> Option<Int> {{ db.value::<Int>("SELECT 1", ()).unwrap() }}"#
    );
    let project = Project::new();
    let mut plugins = project.check(&[WRITABLE], &script).unwrap().open().unwrap();
    plugins.start("main").unwrap();
    plugins.store("main").unwrap().set_output(std::io::sink());
    for (limits, function, code) in [
        (Limits::default().with_time(Duration::from_millis(50)), "spin", "timeout"),
        (Limits::default().with_fuel(50_000), "spin", "fuel"),
        (Limits::default().with_memory(1 << 18), "hoard", "memory"),
    ] {
        plugins.store("main").unwrap().set_limits(limits);
        assert_fails(plugins.call::<()>("main", function, ()), code, "");
    }
    let store = plugins.store("main").unwrap();
    let canceller = store.canceller();
    store.on_print(move |_| {
        let canceller = canceller.clone();
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(20));
            canceller.cancel();
        });
    });
    assert_fails(plugins.call::<()>("main", "spin", ()), "timeout", "cancelled");
    assert_eq!(plugins.call::<Option<i64>>("main", "one", ()).unwrap(), Some(1));
}

#[test]
fn waiting_for_a_lock_stops_at_the_deadline() {
    let project = Project::new();
    let script = format!(
        r#"needs db: Database; {TABLE}
        pub fn hold() {{ db.transaction(|tx| Ok(print("locked"))).unwrap(); }}
        pub fn wait() {{ db.batch("DELETE FROM t"); }}"#
    );
    let [mut holder, mut waiter] =
        [(); 2].map(|()| project.check(&[WRITABLE], &script).unwrap().open().unwrap());
    waiter.start("main").unwrap();
    let brief = Limits::default().with_time(Duration::from_millis(50));
    waiter.store("main").unwrap().set_limits(brief);
    let (report, outcome) = std::sync::mpsc::channel();
    holder
        .store("main")
        .unwrap()
        .on_print(move |_| report.send(waiter.call::<()>("main", "wait", ())).unwrap());
    holder.call::<()>("main", "hold", ()).unwrap();
    assert_fails(outcome.try_recv().unwrap(), "timeout", "");
}
