//! Any bytes, as a `plugin.yaml` or as a lock, load or get diagnostics that can be shown. No package
//! refuses the manifest, or a package that does not share its name. Nothing is opened or run.

#![no_main]

use std::fs;
use std::sync::LazyLock;

use lozenge::Diagnostic;
use lozenge::manifest::{Lock, Manifest};
use tempfile::TempDir;

const MANIFEST: &str = "
version: 1
discover: [mods]
defaults: { grants: { log: log } }
capabilities: { log: { type: log } }
";
const SCRIPT: &str = "
    struct Config { margin: Option<Int>, prices: Option<Map<String, Float>> }
    needs log: Log;
    needs config: Config;
";

/// What the packages of `seeds/` refer to.
static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("lozenge.yaml", MANIFEST),
        ("mods/economy/plugin.yaml", "{ version: 1, name: economy, release: 2.1.0 }"),
        ("mods/economy/main.loz", ""),
        ("mods/shop/main.loz", SCRIPT),
    ] {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
});

fn show(diagnostic: &Diagnostic) {
    let shown = diagnostic.render(false) + &diagnostic.to_json();
    assert!(!shown.contains('\x1b'), "an escape sequence reaches the terminal");
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = FOLDER.path().join("mods/shop/plugin.yaml");
    fs::write(&path, bytes).unwrap();
    let manifest = Manifest::load(FOLDER.path().join("lozenge.yaml")).unwrap();
    let listed = manifest.list();
    listed.iter().flat_map(|it| &it.errors).chain(manifest.warnings()).for_each(show);
    let economies: Vec<_> = listed.iter().filter(|it| it.name == "economy").collect();
    assert_eq!(listed.len(), 2);
    assert_eq!(economies[0].is_enabled, economies.len() == 1);

    match Lock::read(&path) {
        Ok(lock) => {
            fs::write(&path, lock.to_string()).unwrap();
            // The text that is written may pass a limit that the one which was read did not.
            assert!(
                Lock::read(&path).map_or_else(|it| it.code() == "limit", |again| again == lock)
            );
        }
        Err(refusal) => refusal.diagnostics().iter().for_each(show),
    }
});
