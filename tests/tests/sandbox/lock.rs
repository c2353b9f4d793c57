//! The lock, and what it says of an upgrade.

use lozenge::manifest::{Loader, Lock, Manifest};
use lozenge::{Engine, Error};

use crate::packages::{Mods, assert_says, enabled, why};

const MANIFEST: &str = "
capabilities:
  notes: { type: dir, path: notes, access: write, create: true }
  log: { type: log }
defaults: { grants: { log: log } }
plugins:
  viewer: { grants: { folder: notes } }
  off: { enabled: false }
";

const OLD: &str = r#"use text;
needs folder: &Dir;
needs log: &Log;
needs clock: Option<Clock>;
pub fn peek() -> Bool { clock.is_some() || folder.exists(text::name()) }
pub fn greet() { log.info("hello"); }
pub fn measure(other: &Dir) -> Bool { other.exists("a") }
"#;

const NEW: &str = r#"
needs folder: Dir;
needs log: &Log;
pub fn peek() -> Bool { folder.remove("a").is_ok() }
pub fn greet() {}
pub fn measure(renamed: &Dir) -> Bool { renamed.exists("a") }
log.info("hello");
"#;

const MODULE: &str = "pub fn name() -> String {\n    \"a\"\n}\n";

fn locked_mods() -> Mods {
    let mods = Mods::new(MANIFEST);
    mods.add("viewer", "release: 1.0.0\n", OLD).write("mods/viewer/text.loz", MODULE);
    mods.add("off", "", "").write("lozenge.lock", include_str!("version_1.lock"));
    mods
}

fn locked(mods: &Mods) -> Result<Manifest, Error> {
    mods.load_with(Loader::new(Engine::builder()).locked(true))
}

#[test]
fn a_lock_of_version_1_is_read_and_written_the_same() {
    let mods = locked_mods();
    let (lock, path) = (Lock::of(&mods.load()).unwrap(), mods.0.path().join("lozenge.lock"));
    assert_eq!(lock.to_string(), include_str!("version_1.lock").replace('\r', ""));
    assert_eq!(Lock::read(&path).unwrap(), lock);
    assert!(lock.changes(&lock).is_empty());
    locked(&mods).unwrap().open().unwrap().enable("off").unwrap();
}

#[test]
fn a_disabled_plugin_that_would_be_refused_is_not_approved() {
    let mods = locked_mods();
    let old = Lock::of(&mods.load()).unwrap();
    let new = Lock::of(&mods.add("off", "", "needs env: Env;").load()).unwrap();
    assert_eq!(old.changes(&new)[0].to_string(), "it is gone");
}

#[test]
fn line_endings_and_encodings_change_no_hash() {
    let savers: [fn(String) -> Vec<u8>; 3] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for save in savers {
        let mods = locked_mods();
        let files = ["plugin.yaml", "main.loz", "text.loz"].map(|it| format!("mods/viewer/{it}"));
        for name in files.iter().map(String::as_str).chain(["lozenge.lock"]) {
            let text = std::fs::read_to_string(mods.0.path().join(name)).unwrap();
            mods.write(name, save(text.replace('\r', "")));
        }
        assert_eq!(enabled(&locked(&mods).unwrap()), ["viewer"]);
    }
}

#[test]
fn a_change_to_any_source_refuses_the_plugin_also_at_a_reload() {
    for (file, addition) in [("main.loz", "//"), ("text.loz", "//"), ("plugin.yaml", "#")] {
        let (mods, file) = (locked_mods(), format!("mods/viewer/{file}"));
        let mut plugins = locked(&mods).unwrap().open().unwrap();
        mods.write(&file, std::fs::read_to_string(mods.0.path().join(&file)).unwrap() + addition);
        let error = why(&locked(&mods).unwrap(), "viewer");
        assert_says(error, "its sources have changed; its reach is the same");
        assert_says(plugins.reload("viewer").unwrap_err().to_string(), "differs from");
    }
}

#[test]
fn an_upgrade_is_told_in_plain_words() {
    let mods = locked_mods();
    let old = Lock::of(&mods.load()).unwrap();
    mods.add("viewer", "release: 1.1.0", NEW).add("extra", "", "needs log: &Log; log.info(\"\");");
    let new = Lock::of(&mods.load()).unwrap();
    let told = |changes: Vec<lozenge::manifest::Change>| -> Vec<String> {
        let mark = |widens| if widens { "+" } else { "" };
        changes.iter().map(|it| format!("{}: {}{it}", it.plugin(), mark(it.widens()))).collect()
    };
    let expected = [
        "extra: it is new",
        "extra: +the top level can now read `log`",
        "viewer: its release was 1.0.0, and is now 1.1.0",
        "viewer: +the top level can now read `log`",
        "viewer: +`peek` could read `notes`, and can now change it",
        "viewer: `greet` can no longer read `log`",
    ];
    assert_eq!(told(old.changes(&new)), expected);
    let back = told(new.changes(&old));
    assert_eq!(back[0], "extra: it is gone");
    assert_says(back.join("\n"), "`peek` could change `notes`, and can now only read it");
    let manifest = locked(&mods).unwrap();
    assert_says(why(&manifest, "viewer"), "`peek` could read `notes`, and can now change it");
    assert_says(why(&manifest, "extra"), "is not in");
    new.write(mods.0.path().join("lozenge.lock")).unwrap();
    assert_eq!(enabled(&locked(&mods).unwrap()), ["extra", "viewer"]);
}

#[test]
fn a_lock_that_is_cut_anywhere_admits_no_plugin_that_it_does_not_describe() {
    let (mods, whole) = (locked_mods(), include_str!("version_1.lock").trim_end());
    let (path, lock) = (mods.0.path().join("lozenge.lock"), Lock::of(&mods.load()).unwrap());
    for length in 0..whole.len() {
        mods.write("lozenge.lock", &whole[..length]);
        match Lock::read(&path) {
            Ok(cut) => assert!(!cut.changes(&lock).is_empty(), "{length}"),
            Err(error) => assert!(error.diagnostics()[0].line().is_some(), "{error}"),
        }
    }
    mods.write("lozenge.lock", whole.replace("version: 1", "version: 2"));
    assert_says(locked(&mods).unwrap_err().to_string(), "cannot read a lock of version `2`");
    std::fs::remove_file(path).unwrap();
    assert_says(locked(&mods).unwrap_err().to_string(), "there is no lock");
}
