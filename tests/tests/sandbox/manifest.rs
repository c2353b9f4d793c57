//! The manifest as a library type, with an application's own capabilities.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use lozenge::manifest::{Capability, Loader, Manifest};
use lozenge::{Engine, Error, Footprint};

use crate::folder_with;

struct Ledger {
    total: Arc<AtomicI64>,
    step: i64,
}

#[lozenge::resource]
impl Ledger {
    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        Footprint::shared(&self.total)
    }

    fn add(&mut self, steps: i64) {
        self.total.fetch_add(steps * self.step, Relaxed);
    }
}

/// Its factory foretells no footprint.
fn loader(total: &Arc<AtomicI64>) -> Loader {
    #[derive(serde::Deserialize)]
    struct Keys {
        step: u8,
    }
    let total = total.clone();
    Loader::new(Engine::builder().resource::<Ledger>()).capability("ledger", move |options| {
        let (Keys { step }, total) = (options.parse()?, total.clone());
        if step == 0 {
            return Err(options.error("step", "a step of 0 goes nowhere"));
        }
        Ok(Capability::new(move || Ok(Ledger { total: total.clone(), step: step.into() })))
    })
}

const MANIFEST: &str = "\
version: 1
capabilities:
  books:
    type: ledger
    step: 10
plugins:
  broken: { script: broken.loz }
  clerk: { script: clerk.loz, grants: { ledger: books } }
";

const CLERK: &str = "needs ledger: Ledger; let mut calls = 0; ledger.add(1);
    pub fn book(steps: Int) -> Int { ledger.add(steps); calls += 1; calls }";

fn project(manifest: &str) -> tempfile::TempDir {
    folder_with(&[
        ("lozenge.yaml", manifest),
        ("clerk.loz", CLERK),
        ("broken.loz", "panic(\"no\");"),
    ])
}

fn place(error: &Error) -> (&str, Option<u32>) {
    (error.code(), error.diagnostics()[0].line())
}

#[test]
fn plugins_are_called_by_name_and_fail_alone() -> anyhow::Result<()> {
    let (folder, total) = (project(MANIFEST), Arc::default());
    let mut plugins = loader(&total).load(folder.path().join("lozenge.yaml"))?.open()?;
    assert_eq!(total.load(Relaxed), 0);
    let failed: Vec<_> =
        plugins.start_all().into_iter().map(|(name, error)| (name, error.code())).collect();
    assert_eq!(failed, [("broken".to_owned(), "panic")]);
    assert_eq!(plugins.call::<i64>("clerk", "book", (2,))?, 1);
    assert_eq!(total.load(Relaxed), 30);
    assert_eq!(plugins.call::<()>("broken", "any", ()).unwrap_err().code(), "panic");
    let unknown = plugins.call::<()>("clerc", "book", ()).unwrap_err();
    assert_eq!(unknown.diagnostics()[0].help(), Some("did you mean `clerk`?"));
    let limits = plugins.store("clerk")?.limits();
    assert_eq!((limits.time.map(|time| time.as_secs()), limits.memory), (Some(10), 256 << 20));
    Ok(())
}

#[test]
fn an_applications_options_are_checked_at_their_line() {
    for (option, cause) in [("stpe: 1", "unknown key"), ("step: 300", "u8"), ("step: 0", "nowhere")]
    {
        let folder = project(&MANIFEST.replace("step: 10", option));
        let error = loader(&Arc::default()).load(folder.path().join("lozenge.yaml")).unwrap_err();
        assert_eq!(place(&error), ("manifest", Some(5)));
        assert!(error.diagnostics()[0].message().contains(cause), "{error}");
    }
}

#[test]
fn an_overlap_that_no_factory_foretold_is_found_before_any_script_runs() {
    let second = "  second: { script: clerk.loz, grants: { ledger: books } }";
    let (folder, total) = (project(&format!("{MANIFEST}{second}")), Arc::default());
    let error =
        loader(&total).load(folder.path().join("lozenge.yaml")).unwrap().open().unwrap_err();
    assert_eq!((place(&error), total.load(Relaxed)), (("overlap", Some(9)), 0));
}

#[test]
fn a_reload_keeps_state_and_a_refused_one_keeps_the_old_script() -> anyhow::Result<()> {
    let folder = project(MANIFEST);
    let mut plugins = loader(&Arc::default()).load(folder.path().join("lozenge.yaml"))?.open()?;
    assert_eq!(plugins.call::<i64>("clerk", "book", (1,))?, 1);
    let script = folder.path().join("clerk.loz");
    for (text, code) in
        [("oops", "name"), ("needs more: Dir;", "grant"), ("panic(\"no\");", "panic")]
    {
        std::fs::write(&script, text)?;
        assert_eq!(plugins.reload("clerk").unwrap_err().code(), code);
    }
    assert_eq!(plugins.call::<i64>("clerk", "book", (1,))?, 2);
    std::fs::write(&script, CLERK.replace("calls += 1", "calls += 100"))?;
    assert!(plugins.reload("clerk")?.is_some_and(|reload| reload.dropped().is_empty()));
    assert_eq!(plugins.call::<i64>("clerk", "book", (1,))?, 102);
    Ok(())
}

#[test]
fn a_reload_cannot_import_what_a_plugin_may_write() -> anyhow::Result<()> {
    let manifest = "{version: 1, capabilities: {out: {type: dir, path: out, access: write}},
        plugins: {p: {script: p.loz, grants: {out: out}}}}";
    let folder = folder_with(&[
        ("lozenge.yaml", manifest),
        ("p.loz", "needs out: Dir;"),
        ("out/made.loz", ""),
    ]);
    let mut plugins = Manifest::load(folder.path().join("lozenge.yaml"))?.open()?;
    std::fs::write(folder.path().join("p.loz"), "use out::made; needs out: Dir;")?;
    assert_eq!(plugins.reload("p").unwrap_err().code(), "overlap");
    Ok(())
}

#[test]
fn definitions_stand_in_for_the_application() -> anyhow::Result<()> {
    let folder = project(&format!("{MANIFEST}definitions: app.d.loz"));
    let (path, definitions) = (folder.path().join("lozenge.yaml"), folder.path().join("app.d.loz"));
    // The application has the real types, and does not even look for the file.
    loader(&Arc::default()).load(&path)?.open()?;
    std::fs::write(definitions, Engine::builder().resource::<Ledger>().build()?.definitions())?;
    let tool = Loader::new(Engine::builder()).use_definitions(true);
    let manifest = tool.load(&path)?;
    assert!(manifest.warnings().is_empty());
    assert!(manifest.open().unwrap_err().to_string().contains("only the application"));
    std::fs::write(folder.path().join("clerk.loz"), "needs ledger: Ledger;\nledger.add(\"one\");")?;
    assert_eq!(place(&tool.load(&path).unwrap_err()), ("type", Some(2)));
    Ok(())
}

#[test]
fn no_config_is_a_never() {
    let load = |config: &str| {
        let manifest =
            format!("version: 1\nplugins: {{ p: {{ script: p.loz, config: {config} }} }}");
        let files = [("lozenge.yaml", &*manifest), ("p.loz", "needs config: List<Never>;")];
        Manifest::load(folder_with(&files).path().join("lozenge.yaml"))
    };
    assert!(load("[]").is_ok());
    assert_eq!(load("[null]").unwrap_err().code(), "manifest");
}
