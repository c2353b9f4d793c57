//! Reads the keys of a YAML file. Each mistake goes to the report, and reading goes on.

use std::path::Path;

use lozenge_lang::diagnostic::{Code, Diagnostic, closest};
use lozenge_lang::source::Source;

use super::report::{MANIFEST, Report};
use super::yaml::{self, Node, error};
use crate::Error;
use crate::capability::fs::source::read_regular;

/// The one version that the manifest, `plugin.yaml` and the lock each have.
pub(super) const VERSION: &str = "1";

/// The tree of a file of at most `limit` bytes, and a report whose first source is that file.
pub(super) fn parse_file(path: &Path, limit: usize) -> Result<(Node, Report), Error> {
    let text =
        read_regular(path, limit).map_err(|unread| unread.into_error(path, Code::Manifest))?;
    let mut report = Report::new(Source::new(path.display().to_string(), text));
    let root = report.parse(MANIFEST).ok_or_else(|| report.refusal())?;
    Ok((root, report))
}

pub(super) struct Reader<'a> {
    /// What the file's paths are relative to.
    pub folder: &'a Path,
    pub report: &'a mut Report,
}

impl Reader<'_> {
    /// Checks the version and the keys of a whole file, which messages call `what`.
    pub fn heading(&mut self, root: &Node, what: &str, known: &[&str]) -> Option<()> {
        // In another version the other keys may mean something else, so they are not checked.
        if let Some(version) = root.get("version") {
            self.report.take(check_version(version, what))?;
        }
        self.keys(root, known)?;
        self.required(root, "version", &format!("begin the {what} with `version: {VERSION}`"));
        Some(())
    }

    /// Reports the unknown keys of a mapping, or that the node is not a mapping.
    pub fn keys(&mut self, node: &Node, known: &[&str]) -> Option<()> {
        self.report.take(node.entries())?;
        node.unknown_keys(known).into_iter().for_each(|unknown| self.report.add(unknown));
        Some(())
    }

    pub fn required<'n>(&mut self, node: &'n Node, key: &str, help: &str) -> Option<&'n Node> {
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

    pub fn optional<T>(
        &mut self,
        node: &Node,
        key: &str,
        read: impl FnOnce(&Node) -> Result<T, Diagnostic>,
    ) -> Option<T> {
        self.report.take(read(node.get(key)?))
    }

    pub fn entries<'n>(&mut self, node: Option<&'n Node>) -> &'n [(Node, Node)] {
        node.and_then(|node| self.report.take(node.entries())).unwrap_or_default()
    }

    pub fn each<T>(
        &mut self,
        node: Option<&Node>,
        read: fn(&mut Self, &Node) -> Option<T>,
    ) -> Vec<T> {
        let items = node.and_then(|node| self.report.take(node.items())).unwrap_or_default();
        items.iter().filter_map(|item| read(self, item)).collect()
    }
}

fn check_version(version: &Node, what: &str) -> Result<(), Diagnostic> {
    let written = version.text()?;
    if written.strip_suffix(".0").unwrap_or(written) == VERSION {
        return Ok(());
    }
    let written = yaml::one_line(written);
    Err(error(version.span, format!("this Lozenge cannot read a {what} of version `{written}`"))
        .with_help(format!("it reads `version: {VERSION}`")))
}

pub(super) fn missing(node: &Node, key: &str, help: &str) -> Diagnostic {
    error(node.span, format!("the key `{key}` is missing")).with_help(help)
}
