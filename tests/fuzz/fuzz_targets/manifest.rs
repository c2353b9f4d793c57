//! Any bytes load as a manifest or get diagnostics that can be shown, and loading creates nothing.
//! Nothing is opened or run.

#![no_main]

use std::fs;
use std::sync::LazyLock;

use lozenge::capability::text::decode_source;
use lozenge::manifest::Manifest;
use tempfile::TempDir;

const PLUGIN: &str = "
    struct Config { top: Int, title: Option<String>, weights: Map<String, Float>, modes: List<Mode> }
    enum Mode { Fast, Careful(Int) }
    needs input: &Dir;
    needs output: Dir;
    needs config: Config;
";

/// What the manifests of `seeds/` refer to. The manifest itself is the fifth entry.
static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir_all(folder.path().join("notes/inner")).unwrap();
    fs::create_dir(folder.path().join("out")).unwrap();
    fs::write(folder.path().join("count.loz"), PLUGIN).unwrap();
    fs::write(folder.path().join("small.loz"), "needs clock: Clock; needs env: Env;").unwrap();
    folder
});

/// Whether no path in the text can lead out of the folder: the loader reads what a manifest names.
fn stays_inside(text: &str) -> bool {
    let is_relative = |(at, _)| {
        let before = text[..at].trim_end_matches(":/").trim_end_matches(':');
        before.ends_with(|c: char| c.is_ascii_alphanumeric())
    };
    !text.contains("..") && !text.contains('\\') && text.match_indices('/').all(is_relative)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if decode_source(bytes.to_vec()).is_ok_and(|text| !stays_inside(&text)) {
        return;
    }
    let path = FOLDER.path().join("lozenge.yaml");
    fs::write(&path, bytes).unwrap();
    match Manifest::load(&path) {
        Ok(manifest) => manifest.warnings().iter().for_each(|it| drop(it.render(false))),
        Err(refusal) => {
            assert!(!refusal.diagnostics().is_empty(), "a refusal without a reason");
            refusal.diagnostics().iter().for_each(|it| drop((it.render(false), it.to_json())));
        }
    }
    assert_eq!(fs::read_dir(FOLDER.path()).unwrap().count(), 5, "loading created something");
});
