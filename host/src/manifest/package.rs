//! Reads a `plugin.yaml`, in which a stranger describes a plugin.
//!
//! Invariant: a package grants nothing, and no file is read for it that lies outside its folder.
//! Whatever is wrong with it stays in its own report.

use std::io;
use std::path::{Component, Path, PathBuf};

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::{Source, Span};
use semver::{Version, VersionReq};

use super::document::MAX_MANIFEST_BYTES;
use super::entry::Located;
use super::reader::{Reader, VERSION};
use super::report::{PACKAGE, Report};
use super::yaml::{Kind, Node, error, one_line};
use crate::capability::fs::source::{Unread, read_inside};

pub(super) const PACKAGE_FILE: &str = "plugin.yaml";
/// The requirement that stands for the application.
pub(super) const HOST: &str = "host";
const DEFAULT_SCRIPT: &str = "main.loz";
const MAX_NAME_BYTES: usize = 64;

const KEYS: &[&str] =
    &["version", "name", "release", "description", "script", "requires", "config"];
/// The keys of a manifest, which a package's author may hope to use too.
const OPERATOR_KEYS: &[&str] = &[
    "capabilities",
    "defaults",
    "definitions",
    "discover",
    "enabled",
    "grants",
    "limits",
    "links",
    "natives",
    "plugins",
    "state",
];

#[derive(Clone)]
pub(super) struct Package {
    pub folder: PathBuf,
    /// That of its folder, if it gives none that can be read.
    pub name: String,
    pub name_span: Span,
    pub is_named: bool,
    /// Another plugin has the same name, so neither can be told from the other.
    pub is_repeated: bool,
    pub release: Option<Version>,
    pub description: String,
    pub script: Located,
    /// The script's path within the folder.
    pub inner_script: PathBuf,
    pub host: Option<Requirement>,
    pub requirements: Vec<Requirement>,
    pub config: Option<Node>,
    /// What is wrong with it. Its sources are the manifest and this file.
    pub report: Report,
}

#[derive(Clone)]
pub(super) struct Requirement {
    pub name: String,
    pub range: VersionReq,
    pub span: Span,
}

impl Requirement {
    /// `*` also admits a pre-release, and a plugin that gives no release.
    pub fn admits(&self, release: Option<&Version>) -> bool {
        self.range == VersionReq::STAR || release.is_some_and(|it| self.range.matches(it))
    }
}

impl Package {
    /// Reads as much as can be read of the package in `folder`, for the manifest of that report.
    pub fn read(folder: &Path, manifest: &Report) -> Package {
        let file = folder.join(PACKAGE_FILE);
        // Every message about the package would quote it, and could be made to look like two.
        let is_odd =
            folder.file_name().is_some_and(|it| it.to_string_lossy().contains(char::is_control));
        let read = match is_odd {
            true => Err(io::Error::other("the name of its folder has a control character").into()),
            false => read_inside(folder, PACKAGE_FILE.as_ref(), MAX_MANIFEST_BYTES),
        };
        let (text, unread) = match read {
            Ok(text) => (text, None),
            Err(unread) => (String::new(), Some(unread)),
        };
        let start = Span::new(PACKAGE, 0, 0);
        let mut report = manifest.with_package(Source::new(file.display().to_string(), text));
        let mut package = Package {
            folder: folder.into(),
            name: one_line(&folder.file_name().unwrap_or(folder.as_ref()).to_string_lossy()),
            name_span: start,
            is_named: false,
            is_repeated: false,
            release: None,
            description: String::new(),
            script: Located { path: folder.join(DEFAULT_SCRIPT), span: start },
            inner_script: DEFAULT_SCRIPT.into(),
            host: None,
            requirements: Vec::new(),
            config: None,
            report: report.anew(),
        };
        match unread {
            Some(unread @ Unread::Io(_)) => {
                report.add(error(start, one_line(&unread.describe(&file))))
            }
            Some(unread) => report.extend(unread.into_error(&file, Code::Manifest).diagnostics()),
            None => {
                if let Some(root) = report.parse(PACKAGE) {
                    Reader { folder, report: &mut report }.package(root, &mut package);
                }
            }
        }
        Package { report, ..package }
    }

    /// The text of its `plugin.yaml`.
    #[cfg(feature = "lock")]
    pub fn text(&self) -> &str {
        &self.report.sources().get(PACKAGE).text
    }

    pub fn file(&self) -> PathBuf {
        self.folder.join(PACKAGE_FILE)
    }
}

impl Reader<'_> {
    fn package(&mut self, mut root: Node, package: &mut Package) -> Option<()> {
        if let Some(version) = root.get("version").filter(|it| Version::parse(it.name()).is_ok()) {
            let message = "`version` is that of this file's format, and not the plugin's own";
            let help = format!("write `version: {VERSION}` and `release: {}`", version.name());
            self.report.add(error(version.span, message).with_help(help));
            return None;
        }
        let mut claimed = Vec::new();
        if let Kind::Map(entries) = &mut root.kind {
            claimed.extend(entries.extract_if(.., |(key, _)| OPERATOR_KEYS.contains(&key.name())));
        }
        self.heading(&root, "package", KEYS)?;
        for (key, _) in claimed {
            let message = format!("a package cannot set `{}`; only its operator can", key.name());
            self.report.add(error(key.span, message).with_help(
                "remove the key; the script asks for what it needs with `needs`, and the \
                 manifest grants it",
            ));
        }
        if let Some(node) = self.required(&root, "name", "name the plugin, as in `name: shop`")
            && let Some(name) = self.report.take(own_name(node))
        {
            (package.name, package.name_span, package.is_named) = (name.into(), node.span, true);
            package.script.span = node.span;
        }
        package.release = self.optional(&root, "release", release);
        if let Some(description) = root.get("description").filter(|it| !it.is_null()) {
            package.description = self.report.take(description.text()).unwrap_or_default().into();
        }
        if let Some((inner, span)) = self.optional(&root, "script", |it| Ok((inside(it)?, it.span)))
        {
            package.script = Located { path: self.folder.join(&inner), span };
            package.inner_script = inner;
        }
        for (name, range) in self.entries(root.get("requires")) {
            match self.report.take(requirement(name, range)) {
                Some(host) if host.name == HOST => package.host = Some(host),
                plugin => package.requirements.extend(plugin),
            }
        }
        package.config = root.get("config").cloned();
        Some(())
    }
}

/// Such a name is safe in a message and as a part of a path.
fn plugin_name(node: &Node) -> Result<&str, Diagnostic> {
    let name = node.text()?;
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    if name.len() <= MAX_NAME_BYTES
        && name.starts_with(is_word)
        && name.chars().all(|c| is_word(c) || c == '-' || c == '.')
    {
        return Ok(name);
    }
    Err(error(node.span, "this cannot be the name of a plugin").with_help(format!(
        "begin with a letter, use only letters, digits, `_`, `-` and `.`, and keep to \
         {MAX_NAME_BYTES} bytes"
    )))
}

fn own_name(node: &Node) -> Result<&str, Diagnostic> {
    match plugin_name(node)? {
        HOST => Err(error(node.span, format!("the name `{HOST}` stands for the application"))
            .with_help("choose another name")),
        name => Ok(name),
    }
}

fn release(node: &Node) -> Result<Version, Diagnostic> {
    Version::parse(node.text()?).map_err(|cause| {
        error(
            node.span,
            format!("this is not a semantic version: {}", one_line(&cause.to_string())),
        )
        .with_help("write three numbers, such as `1.2.0`")
    })
}

fn requirement(name: &Node, range: &Node) -> Result<Requirement, Diagnostic> {
    const HELP: &str = r#"write one such as "^2.0" or ">=1.2, <3", or "*" for any release"#;
    let text = range.text().map_err(|mismatch| mismatch.with_help(HELP))?;
    let parsed = VersionReq::parse(text).map_err(|cause| {
        let message = format!("this is not a range of releases: {}", one_line(&cause.to_string()));
        error(range.span, message).with_help(HELP)
    })?;
    Ok(Requirement { name: plugin_name(name)?.into(), range: parsed, span: name.span })
}

/// Links are dealt with when the file is opened.
fn inside(node: &Node) -> Result<PathBuf, Diagnostic> {
    let path = Path::new(node.text()?);
    let stays = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    if path.components().all(stays) && !node.name().contains(char::is_control) {
        return Ok(path.into());
    }
    Err(error(node.span, "a package can name only a file inside its own folder")
        .with_help(format!("write a path relative to `{PACKAGE_FILE}`, without `..`")))
}
