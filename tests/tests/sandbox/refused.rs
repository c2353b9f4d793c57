//! A manifest that is refused once its capabilities are open leaves nothing behind.

use std::path::{Path, PathBuf};

use lozenge::manifest::{Capability, Loader};
use lozenge::{Engine, Footprint};

use crate::folder_with;

struct Archive;

#[lozenge::resource]
impl Archive {
    /// All archives overlap, which their factories do not foretell.
    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        Footprint::named("archives")
    }
}

#[derive(serde::Deserialize)]
struct Keys {
    path: PathBuf,
}

/// `journal` appends to a file, and `archive` makes a folder with an index in it.
fn loader(folder: &Path) -> Loader {
    let folder = folder.to_owned();
    Loader::new(Engine::builder().resource::<Archive>())
        .capability("journal", move |options| {
            let path = folder.join(options.parse::<Keys>()?.path);
            let footprint = Footprint::path(&path)?;
            let open = move || {
                std::fs::File::options().append(true).create(true).open(&path)?;
                Ok(Archive)
            };
            Ok(Capability::new(open).with_footprint(footprint))
        })
        .capability("archive", |options| {
            let path = options.path(options.parse::<Keys>()?.path);
            Ok(Capability::new(move || {
                std::fs::create_dir_all(path.join("parts"))?;
                std::fs::write(path.join("parts/index"), "")?;
                Ok(Archive)
            }))
        })
}

fn names(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().unwrap();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn what_an_applications_capabilities_created_is_removed() {
    let manifest = "
version: 1
capabilities:
  old: { type: journal, path: old.log }
  new: { type: journal, path: new.log }
  tree: { type: archive, path: deep/tree }
plugins:
  a: { script: p.loz, grants: { it: old } }
  b: { script: p.loz, grants: { it: new } }
  c: { script: p.loz, grants: { it: tree } }";
    let folder =
        folder_with(&[("m.yaml", manifest), ("p.loz", "needs it: Archive;"), ("old.log", "")]);
    let manifest = loader(folder.path()).load(folder.path().join("m.yaml")).unwrap();
    assert_eq!(manifest.open().unwrap_err().code(), "overlap");
    assert_eq!(names(folder.path()), ["m.yaml", "old.log", "p.loz"]);
}

#[test]
fn a_variable_in_an_applications_footprint_is_refused() {
    let manifest = "version: 1\ncapabilities: {it: {type: journal, path: $USER.log}}\nplugins: {}";
    let folder = folder_with(&[("m.yaml", manifest)]);
    let error = loader(folder.path()).load(folder.path().join("m.yaml")).unwrap_err();
    assert!(error.diagnostics()[0].message().contains("`$USER` is not expanded"), "{error}");
}

#[test]
fn nothing_is_created_if_no_plugin_can_run() {
    let manifest = "version: 1\ncapabilities: {it: {type: dir, path: out, create: true}}
plugins: {p: {script: p.loz, grants: {it: it}}}";
    let folder = folder_with(&[("m.yaml", manifest), ("p.loz", "needs it: &Dir; ring();")]);
    let definitions = Engine::builder().function("ring", || ()).build().unwrap().definitions();
    let loader = Loader::new(Engine::builder().definitions("app.lozi", &definitions));
    let manifest = loader.load(folder.path().join("m.yaml")).unwrap();
    assert_eq!(manifest.open().unwrap_err().code(), "grant");
    assert_eq!(names(folder.path()), ["m.yaml", "p.loz"]);
}
