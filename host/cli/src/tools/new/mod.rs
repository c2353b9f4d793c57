//! `lozenge new`. Invariant: no existing file is touched.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};

use super::print_line;
use crate::report::Status;

const MANIFEST: &str = include_str!("manifest.yaml");
const PLUGIN: &str = include_str!("plugin.loz");

pub fn new(folder: &Path) -> anyhow::Result<Status> {
    let shown = folder.display();
    let is_free =
        folder.read_dir().map_or(!folder.exists(), |mut entries| entries.next().is_none());
    ensure!(is_free, "`{shown}` already exists; choose another name, or empty the folder");
    let cannot_create = || format!("cannot create `{shown}`");
    fs::create_dir_all(folder).with_context(cannot_create)?;
    let manifest = MANIFEST.replace("NAME", &plugin_name(&folder.canonicalize()?));
    for (name, text) in [("lozenge.yaml", manifest.as_str()), ("plugin.loz", PLUGIN)] {
        let file = fs::File::create_new(folder.join(name));
        file.and_then(|mut file| file.write_all(text.as_bytes())).with_context(cannot_create)?;
    }
    print_line(&format!("Created `{shown}`. In that folder, try:\n"));
    for command in ["run", "test", "reach"] {
        print_line(&format!("    lozenge {command} lozenge.yaml"));
    }
    Ok(Status::Success)
}

/// The folder's name, as a key that YAML reads as plain text.
fn plugin_name(folder: &Path) -> String {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let name = name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
    let is_plain = name.starts_with(char::is_alphabetic)
        && !["null", "true", "false"].contains(&name.to_lowercase().as_str());
    if is_plain { name } else { format!("plugin_{name}") }
}
