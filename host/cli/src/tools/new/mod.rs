//! `lozenge new`. Invariant: no existing file is touched, and a failure leaves nothing behind.

use std::fs;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, ensure};

use super::print_line;
use crate::report::Status;
use crate::signals;

const MANIFEST: &str = include_str!("manifest.yaml");
const PACKAGE: &str = include_str!("package.yaml");
const SCRIPT: &str = include_str!("main.loz");

pub fn new(folder: &Path) -> anyhow::Result<Status> {
    let shown = folder.display();
    let is_free =
        folder.read_dir().map_or(!folder.exists(), |mut entries| entries.next().is_none());
    ensure!(is_free, "`{shown}` already exists; choose another name, or empty the folder");
    create_or_undo(folder).with_context(|| format!("cannot create `{shown}`"))?;
    print_line(&format!("Created `{shown}`. In that folder, try:\n"));
    for command in ["run", "test", "reach"] {
        print_line(&format!("    lozenge {command}"));
    }
    Ok(Status::Success)
}

fn create_or_undo(folder: &Path) -> io::Result<()> {
    let _whole = signals::defer();
    let mut created = Vec::new();
    create(folder, &mut created).inspect_err(|_| {
        for path in created.iter().rev() {
            // The first failure is the one to report.
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
    })
}

/// Adds to `created` each folder and file as it is made.
fn create(folder: &Path, created: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut above = PathBuf::new();
    for part in folder.components() {
        above.push(part);
        if matches!(part, Component::Normal(_)) && !above.exists() {
            fs::create_dir(&above)?;
            created.push(above.clone());
        }
    }
    let plugin = plugin_name(&folder.canonicalize()?);
    for (name, text) in [("lozenge.yaml", MANIFEST), ("plugin.yaml", PACKAGE), ("main.loz", SCRIPT)]
    {
        let mut file = fs::File::create_new(folder.join(name))?;
        created.push(folder.join(name));
        file.write_all(text.replace("NAME", &plugin).as_bytes())?;
    }
    Ok(())
}

/// The folder's name, as the name of a package that YAML reads as plain text.
fn plugin_name(folder: &Path) -> String {
    const MAX_BYTES: usize = 48;
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let name = &name[..name.floor_char_boundary(MAX_BYTES)];
    let name = name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
    let is_plain = name.starts_with(char::is_alphabetic)
        && !["null", "true", "false", "host"].contains(&name.to_lowercase().as_str());
    if is_plain { name } else { format!("plugin_{name}") }
}
