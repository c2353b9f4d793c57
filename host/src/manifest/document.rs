//! Gives the YAML tree of a manifest its meaning. It reads no other file.
//!
//! Invariant: no key is passed over. Each is either read here, handed to a capability's factory,
//! checked against a script's `config`, or reported.

use std::path::Path;
use std::time::Duration;

use lozenge_lang::diagnostic::closest;

use super::entry::{Grant, Located, Origin, PluginEntry, Settings};
use super::package::PACKAGE_FILE;
use super::reader::{Reader, missing};
use super::report::Report;
use super::units::{parse_duration, parse_fuel, parse_size};
use super::yaml::{self, Kind, Node, error};
use crate::Limits;

pub(super) const MAX_MANIFEST_BYTES: usize = 1 << 20;
const PLUGIN_TIME: Duration = Duration::from_secs(10);
const PLUGIN_MEMORY: usize = 256 << 20;

const TOP_KEYS: &[&str] =
    &["version", "natives", "definitions", "discover", "defaults", "capabilities", "plugins"];
const NATIVE_KEYS: &[&str] = &["path", "sha256"];
const DEFAULT_KEYS: &[&str] = &["grants", "limits"];
const PLUGIN_KEYS: &[&str] = &["script", "grants", "links", "config", "limits", "enabled", "state"];
const LIMIT_KEYS: &[&str] = &["fuel", "memory", "time", "depth", "waits"];
/// The keys of every capability. The others are its type's own.
pub(super) const CAPABILITY_KEYS: &[&str] = &["type", "shared"];

#[derive(Default)]
pub(super) struct Document {
    pub natives: Vec<NativeEntry>,
    pub definitions: Vec<Located>,
    pub discover: Vec<Located>,
    pub default_grants: Vec<Grant>,
    pub default_limits: Limits,
    pub capabilities: Vec<CapabilityEntry>,
    /// The plugins that have a `script`.
    pub plugins: Vec<PluginEntry>,
    /// The other entries of `plugins`, each of which adds to the package of its name.
    pub additions: Vec<(Node, Settings)>,
}

pub(super) struct NativeEntry {
    pub library: Located,
    pub sha256: Option<Node>,
}

pub(super) struct CapabilityEntry {
    pub name: Node,
    pub kind: Node,
    pub shared: bool,
    /// A mapping of the type's own keys.
    pub options: Node,
}

/// What is wrong goes to the report, and its entry is left out.
pub(super) fn read(root: &Node, folder: &Path, report: &mut Report) -> Document {
    Reader { folder, report }.document(root).unwrap_or_default()
}

impl Reader<'_> {
    fn document(&mut self, root: &Node) -> Option<Document> {
        let discovers = root.get("discover").is_some();
        if let Some(name) = root.get("name").filter(|_| !discovers && root.get("plugins").is_none())
        {
            let mistaken = error(name.span, "this describes a package, and is not a manifest");
            self.report.add(mistaken.with_help(format!(
                "name a manifest that discovers it, such as a `lozenge.yaml` beside it with \
                 `version: 1` and `discover: [{PACKAGE_FILE}]`"
            )));
            return None;
        }
        self.heading(root, "manifest", TOP_KEYS)?;
        let capabilities = self.entries(root.get("capabilities"));
        let known: Vec<&str> = capabilities.iter().map(|(name, _)| name.name()).collect();
        if !discovers {
            self.required(root, "plugins", "add `plugins:`, with a `script` for each");
        }
        let defaults = root.get("defaults").filter(|node| self.keys(node, DEFAULT_KEYS).is_some());
        let usual = Limits::default().with_time(PLUGIN_TIME).with_memory(PLUGIN_MEMORY);
        let mut document = Document {
            natives: self.each(root.get("natives"), Self::native),
            definitions: self.paths(root.get("definitions")),
            discover: self.paths(root.get("discover")),
            default_grants: self.grants(defaults.and_then(|it| it.get("grants")), &known),
            default_limits: self.limits(defaults.and_then(|it| it.get("limits")), usual),
            capabilities: (capabilities.iter())
                .filter_map(|(name, node)| self.capability(name, node))
                .collect(),
            ..Document::default()
        };
        for (name, node) in self.entries(root.get("plugins")) {
            if self.keys(node, PLUGIN_KEYS).is_none() {
                continue;
            }
            if !discovers {
                self.required(node, "script", "say which file to run, such as `main.loz`");
            }
            let script = node.get("script").and_then(|script| self.path(script));
            let settings = self.settings(name, node, &known, document.default_limits);
            match script.map(Origin::Script) {
                Some(origin) => {
                    let (name, rank) = (name.name().into(), document.plugins.len());
                    document.plugins.push(PluginEntry { name, rank, origin, settings });
                }
                None => document.additions.push((name.clone(), settings)),
            }
        }
        Some(document)
    }

    fn native(&mut self, node: &Node) -> Option<NativeEntry> {
        self.keys(node, NATIVE_KEYS)?;
        let sha256 = self.optional(node, "sha256", |digest| match digest.text()? {
            hex if hex.len() == 64 && hex.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                Ok(digest.clone())
            }
            _ => Err(digest.mismatch("a SHA-256 digest of 64 hexadecimal digits")),
        });
        let library = self.required(node, "path", "say where the shared library is")?;
        Some(NativeEntry { library: self.path(library)?, sha256 })
    }

    fn capability(&mut self, name: &Node, node: &Node) -> Option<CapabilityEntry> {
        let entries = self.report.take(node.entries())?;
        let Some(kind) = node.get("type") else {
            let misspelt = entries.iter().find(|(key, _)| closest(key.name(), ["type"]).is_some());
            self.report.add(match misspelt {
                Some((key, _)) => yaml::unknown("key", key.name(), key.span, CAPABILITY_KEYS),
                None => missing(node, "type", "say what it is, such as `type: dir`"),
            });
            return None;
        };
        self.report.take(kind.text())?;
        let own = entries.iter().filter(|(key, _)| !CAPABILITY_KEYS.contains(&key.name()));
        Some(CapabilityEntry {
            name: name.clone(),
            kind: kind.clone(),
            shared: self.optional(node, "shared", Node::boolean).unwrap_or(false),
            options: Node { span: name.span, kind: Kind::Map(own.cloned().collect()) },
        })
    }

    fn settings(&mut self, name: &Node, node: &Node, known: &[&str], limits: Limits) -> Settings {
        Settings {
            key: Some(name.span),
            grants: self.grants(node.get("grants"), known),
            grants_key: node.get("grants").map(|grants| grants.span),
            links: self.links(node),
            config: node.get("config").cloned(),
            limits: self.limits(node.get("limits"), limits),
            enabled: self.optional(node, "enabled", Node::boolean).unwrap_or(true),
            state: node.get("state").and_then(|written| {
                let state = self.path(written)?;
                self.report.take(super::state::check_path(written.name(), &state)).map(|()| state)
            }),
        }
    }

    fn grants(&mut self, node: Option<&Node>, known: &[&str]) -> Vec<Grant> {
        let grants = self.entries(node);
        for (_, capability) in grants {
            let named = self.report.take(capability.text());
            if let Some(named) =
                named.filter(|named| !self.report.is_full() && !known.contains(named))
            {
                self.report.add(yaml::unknown("capability", named, capability.span, known));
            }
        }
        grants.to_vec()
    }

    /// `limits`, with those that the node gives in their place.
    fn limits(&mut self, node: Option<&Node>, mut limits: Limits) -> Limits {
        let Some(node) = node.filter(|node| self.keys(node, LIMIT_KEYS).is_some()) else {
            return limits;
        };
        limits.fuel = self.quantity(node, "fuel", parse_fuel).unwrap_or(limits.fuel);
        limits.time = self.quantity(node, "time", parse_duration).unwrap_or(limits.time);
        limits.memory = self.quantity(node, "memory", parse_size).unwrap_or(limits.memory);
        limits.depth = self.optional(node, "depth", |depth| depth.read()).unwrap_or(limits.depth);
        let waits = self.optional(node, "waits", |waits| match waits.read()? {
            count @ 1..=Limits::MAX_WAITS => Ok(count),
            _ => Err(error(waits.span, format!("`waits` must be from 1 to {}", Limits::MAX_WAITS))),
        });
        limits.waits = waits.unwrap_or(limits.waits);
        limits
    }

    fn quantity<T>(
        &mut self,
        node: &Node,
        key: &str,
        parse: fn(&str) -> anyhow::Result<T>,
    ) -> Option<T> {
        self.optional(node, key, |value| {
            parse(value.text()?).map_err(|cause| error(value.span, cause.to_string()))
        })
    }

    fn path(&mut self, node: &Node) -> Option<Located> {
        let path = self.folder.join(self.report.take(node.text())?);
        Some(Located { path, span: node.span })
    }

    /// One path, or a list of them.
    fn paths(&mut self, node: Option<&Node>) -> Vec<Located> {
        match node {
            Some(one) if one.text().is_ok() => self.path(one).into_iter().collect(),
            several => self.each(several, Self::path),
        }
    }
}
