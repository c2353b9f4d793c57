//! The lock as a file.
//!
//! Invariant: a lock is written whole or not at all, and only if it can be read back.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::source::SourceId;
use serde::Deserialize;

use super::super::reader::{Reader, VERSION, parse_file};
use super::super::yaml::{self, Node, scalar};
use super::{Access, Lock, Locked, Reach, Target};
use crate::Error;
use crate::capability::fs::{cause, replace_file};

const MAX_LOCK_BYTES: usize = 8 << 20;

#[derive(Deserialize)]
struct WrittenPlugin {
    release: Option<String>,
    sources: String,
    reach: BTreeMap<String, WrittenReach>,
}

#[derive(Deserialize)]
struct WrittenReach {
    #[serde(default)]
    capabilities: BTreeMap<String, Access>,
    #[serde(default)]
    arguments: BTreeMap<String, Access>,
    #[serde(default)]
    links: BTreeMap<String, Access>,
}

impl Lock {
    /// Reads a `lozenge.lock`. Damage is an error at its line.
    pub fn read(path: impl AsRef<Path>) -> Result<Lock, Error> {
        let read = parse_file(path.as_ref(), MAX_LOCK_BYTES).and_then(|(root, mut report)| {
            let lock = Reader { folder: Path::new(""), report: &mut report }.lock(&root);
            report.verdict().map(|()| lock.unwrap_or_default())
        });
        read.map_err(|error| {
            error.edit(|diagnostic| {
                let note = "restore the lock, or delete it and run `lozenge lock` to begin anew";
                diagnostic.notes.push(note.into());
            })
        })
    }

    /// Writes the lock whole or not at all, and waits for the disk.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let (path, text) = (path.as_ref(), self.to_string());
        let failed =
            |code, why| Error::new(code, format!("cannot write `{}`: {why}", path.display()));
        if text.len() > MAX_LOCK_BYTES {
            let why = format!("it would be larger than {} MiB", MAX_LOCK_BYTES >> 20);
            return Err(failed(Code::Limit, why));
        }
        yaml::parse(&text, SourceId(0)).map_err(|unread| failed(Code::Limit, unread.message))?;
        replace_file(path, text.as_bytes()).map_err(|error| failed(Code::Host, cause(&error)))
    }
}

impl Reader<'_> {
    fn lock(&mut self, root: &Node) -> Option<Lock> {
        self.heading(root, "lock", &["version", "plugins"])?;
        let plugins = self.required(root, "plugins", "the file may have been cut short");
        let plugins = self.entries(plugins).iter().filter_map(|(name, node)| {
            let WrittenPlugin { release, sources, reach } = self.report.take(node.read())?;
            let reach = reach.into_iter().map(|(point, reach)| (point, reach.into())).collect();
            Some((name.name().into(), Locked { release, sources, reach }))
        });
        Some(Lock { plugins: plugins.collect() })
    }
}

impl From<WrittenReach> for Reach {
    fn from(WrittenReach { capabilities, arguments, links }: WrittenReach) -> Reach {
        let capabilities =
            capabilities.into_iter().map(|(name, it)| (Target::Capability(name), it));
        capabilities
            .chain(arguments.into_iter().map(|(ty, it)| (Target::Argument(ty), it)))
            .chain(links.into_iter().map(|(name, it)| (Target::Link(name), it)))
            .collect()
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "# Written by `lozenge lock`.\nversion: {VERSION}\nplugins:")?;
        for (name, plugin) in &self.plugins {
            writeln!(out, "  {}:", scalar(name))?;
            if let Some(release) = &plugin.release {
                writeln!(out, "    release: {}", scalar(release))?;
            }
            writeln!(out, "    sources: {}\n    reach:", scalar(&plugin.sources))?;
            for (point, reach) in &plugin.reach {
                writeln!(out, "      {}: {}", scalar(point), mapping(reach))?;
            }
        }
        Ok(())
    }
}

/// One line for an entry point, so that a change of its reach is one line of a diff.
fn mapping(reach: &Reach) -> String {
    let (mut capabilities, mut arguments, mut links) = (Vec::new(), Vec::new(), Vec::new());
    for (target, access) in reach {
        let (group, name) = match target {
            Target::Capability(name) => (&mut capabilities, name),
            Target::Argument(ty) => (&mut arguments, ty),
            Target::Link(name) => (&mut links, name),
        };
        group.push(format!("{}: {}", scalar(name), access.verb()));
    }
    let groups = [("capabilities", capabilities), ("arguments", arguments), ("links", links)];
    let groups = groups.iter().filter(|(_, group)| !group.is_empty());
    let groups: Vec<_> =
        groups.map(|(key, it)| format!("{key}: {{ {} }}", it.join(", "))).collect();
    if groups.is_empty() { "{}".into() } else { format!("{{ {} }}", groups.join(", ")) }
}
