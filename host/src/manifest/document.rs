//! Gives the YAML tree of a manifest its meaning. It reads no other file.
//!
//! Invariant: no key is passed over. Each is either read here, handed to a capability's factory,
//! checked against a script's `config`, or reported.

use std::path::{Path, PathBuf};
use std::time::Duration;

use lozenge_lang::diagnostic::{Diagnostic, closest};
use lozenge_lang::source::Span;

use super::report::Report;
use super::units::{parse_duration, parse_fuel, parse_size};
use super::yaml::{self, Kind, Node, error};
use crate::Limits;

/// The one version of the format that there is.
const VERSION: &str = "1";
const PLUGIN_TIME: Duration = Duration::from_secs(10);
const PLUGIN_MEMORY: usize = 256 << 20;

const TOP_KEYS: &[&str] = &["version", "natives", "definitions", "capabilities", "plugins"];
const NATIVE_KEYS: &[&str] = &["path", "sha256"];
const PLUGIN_KEYS: &[&str] = &["script", "grants", "config", "limits", "enabled"];
const LIMIT_KEYS: &[&str] = &["fuel", "memory", "time", "depth"];
/// The keys of every capability. The others are its type's own.
pub(super) const CAPABILITY_KEYS: &[&str] = &["type", "shared"];

#[derive(Default)]
pub(super) struct Document {
    pub natives: Vec<NativeEntry>,
    pub definitions: Vec<Located>,
    pub capabilities: Vec<CapabilityEntry>,
    /// The plugins that are enabled.
    pub plugins: Vec<PluginEntry>,
}

/// A path, already joined to the manifest's folder, and where the manifest gives it.
#[derive(Clone)]
pub(super) struct Located {
    pub path: PathBuf,
    pub span: Span,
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

#[derive(Clone)]
pub(super) struct PluginEntry {
    pub name: Node,
    pub script: Located,
    /// The script's name for each capability, and the manifest's.
    pub grants: Vec<(Node, Node)>,
    /// The `grants` key, or else the plugin's.
    pub grants_span: Span,
    pub config: Option<Node>,
    pub limits: Limits,
}

/// What is wrong goes to the report, and its entry is left out.
pub(super) fn read(root: &Node, folder: &Path, report: &mut Report) -> Document {
    Reader { folder, report }.document(root).unwrap_or_default()
}

struct Reader<'a> {
    folder: &'a Path,
    report: &'a mut Report,
}

impl Reader<'_> {
    fn document(&mut self, root: &Node) -> Option<Document> {
        // In another version the other keys may mean something else, so they are not checked.
        if let Some(version) = root.get("version") {
            self.report.take(check_version(version))?;
        }
        self.keys(root, TOP_KEYS)?;
        self.required(root, "version", "begin the manifest with `version: 1`");
        let capabilities = self.entries(root.get("capabilities"));
        let known: Vec<&str> = capabilities.iter().map(|(name, _)| name.name()).collect();
        let plugins = self.required(root, "plugins", "add `plugins:`, with a `script` for each");
        Some(Document {
            natives: self.each(root.get("natives"), Self::native),
            definitions: match root.get("definitions") {
                Some(one) if one.text().is_ok() => self.path(one).into_iter().collect(),
                several => self.each(several, Self::path),
            },
            capabilities: (capabilities.iter())
                .filter_map(|(name, node)| self.capability(name, node))
                .collect(),
            plugins: (self.entries(plugins).iter())
                .filter_map(|(name, node)| self.plugin(name, node, &known))
                .collect(),
        })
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

    fn plugin(&mut self, name: &Node, node: &Node, known: &[&str]) -> Option<PluginEntry> {
        self.keys(node, PLUGIN_KEYS)?;
        let script = self.required(node, "script", "say which file to run, such as `main.loz`");
        let script = script.and_then(|script| self.path(script));
        let grants = self.entries(node.get("grants"));
        for (_, capability) in grants {
            let named = self.report.take(capability.text());
            if let Some(named) =
                named.filter(|named| !self.report.is_full() && !known.contains(named))
            {
                self.report.add(yaml::unknown("capability", named, capability.span, known));
            }
        }
        let limits = self.limits(node.get("limits"));
        let enabled = self.optional(node, "enabled", Node::boolean).unwrap_or(true);
        Some(PluginEntry {
            name: name.clone(),
            script: script.filter(|_| enabled)?,
            grants: grants.to_vec(),
            grants_span: node.get("grants").unwrap_or(name).span,
            config: node.get("config").cloned(),
            limits,
        })
    }

    fn limits(&mut self, node: Option<&Node>) -> Limits {
        let mut limits = Limits::default().with_time(PLUGIN_TIME).with_memory(PLUGIN_MEMORY);
        let Some(node) = node.filter(|node| self.keys(node, LIMIT_KEYS).is_some()) else {
            return limits;
        };
        limits.fuel = self.quantity(node, "fuel", parse_fuel).unwrap_or(limits.fuel);
        limits.time = self.quantity(node, "time", parse_duration).unwrap_or(limits.time);
        limits.memory = self.quantity(node, "memory", parse_size).unwrap_or(limits.memory);
        limits.depth = self.optional(node, "depth", |depth| depth.read()).unwrap_or(limits.depth);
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

    /// Reports the unknown keys of a mapping, or that the node is not a mapping.
    fn keys(&mut self, node: &Node, known: &[&str]) -> Option<()> {
        self.report.take(node.entries())?;
        node.unknown_keys(known).into_iter().for_each(|unknown| self.report.add(unknown));
        Some(())
    }

    fn required<'n>(&mut self, node: &'n Node, key: &str, help: &str) -> Option<&'n Node> {
        let value = node.get(key);
        // A misspelt key has been reported as unknown, so it is not also called missing.
        let resembles = |(written, _): &(Node, Node)| {
            let name = written.name().split(':').next().unwrap_or_default();
            name == key || closest(name, [key]).is_some()
        };
        if value.is_none() && !node.entries().unwrap_or_default().iter().any(resembles) {
            self.report.add(missing(node, key, help));
        }
        value
    }

    fn optional<T>(
        &mut self,
        node: &Node,
        key: &str,
        read: impl FnOnce(&Node) -> Result<T, Diagnostic>,
    ) -> Option<T> {
        self.report.take(read(node.get(key)?))
    }

    fn entries<'n>(&mut self, node: Option<&'n Node>) -> &'n [(Node, Node)] {
        node.and_then(|node| self.report.take(node.entries())).unwrap_or_default()
    }

    fn each<T>(&mut self, node: Option<&Node>, read: fn(&mut Self, &Node) -> Option<T>) -> Vec<T> {
        let items = node.and_then(|node| self.report.take(node.items())).unwrap_or_default();
        items.iter().filter_map(|item| read(self, item)).collect()
    }
}

fn check_version(version: &Node) -> Result<(), Diagnostic> {
    let written = version.text()?;
    if written.strip_suffix(".0").unwrap_or(written) == VERSION {
        return Ok(());
    }
    Err(error(version.span, format!("this Lozenge cannot read a manifest of version `{written}`"))
        .with_help(format!("it reads `version: {VERSION}`")))
}

fn missing(node: &Node, key: &str, help: &str) -> Diagnostic {
    error(node.span, format!("the key `{key}` is missing")).with_help(help)
}
