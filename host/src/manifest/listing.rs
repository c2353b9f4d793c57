//! What each plugin is and asks for, for an application that shows this before it opens anything.

use std::path::PathBuf;

use lozenge_lang::source::Span;

use super::entry::PluginEntry;
use super::{Manifest, grants};
use crate::{Diagnostic, Need, Script};

/// One plugin, whether or not it will run. Its texts are a stranger's, so escape them as you show
/// them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listing {
    /// What the manifest and [`Plugins`](super::Plugins) call it.
    pub name: String,
    /// Its `release`, such as `1.2.0`.
    pub release: Option<String>,
    /// Its `description`, which may be empty.
    pub description: String,
    /// The folder of its package, if it was discovered.
    pub folder: Option<PathBuf>,
    /// Each plugin that it requires, or `host`, with the range of releases.
    pub requires: Vec<(String, String)>,
    /// Its `needs`, other than `config`. There are none if its script does not compile.
    pub requests: Vec<Request>,
    /// Each plugin that it asks to link to, as its script names it. There are none if that does not compile.
    pub links: Vec<String>,
    /// Whether it is among [`Manifest::plugins`].
    pub is_enabled: bool,
    /// Why it is refused, if it is.
    pub errors: Vec<Diagnostic>,
}

/// One `needs` of a plugin, and the manifest's answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Its name and type, and whether it is optional.
    pub need: Need,
    /// Its doc comment, which may be empty.
    pub reason: String,
    /// The capability that the manifest grants for it.
    pub granted: Option<String>,
}

impl Manifest {
    /// Every plugin: the enabled ones in the order of starting, and then those that are left out.
    /// This reads the scripts of the latter, and runs nothing.
    pub fn list(&self) -> Vec<Listing> {
        let enabled = self.plugins().iter().map(|plugin| Listing {
            is_enabled: true,
            ..self.listing(&plugin.entry, Some(&plugin.script))
        });
        let left_out = self.left_out().iter().map(|plugin| {
            let (script, _) = self.compile(&plugin.entry, &mut self.report_on(&plugin.entry));
            let errors = plugin.refusal().map_or(Vec::new(), |it| it.diagnostics().to_vec());
            Listing { errors, ..self.listing(&plugin.entry, script.as_ref()) }
        });
        enabled.chain(left_out).collect()
    }

    fn listing(&self, entry: &PluginEntry, script: Option<&Script>) -> Listing {
        let package = entry.package();
        let host = package.and_then(|package| package.host.as_ref());
        let requires = host.into_iter().chain(package.into_iter().flat_map(|it| &it.requirements));
        Listing {
            name: entry.name.clone(),
            release: package.and_then(|package| Some(package.release.as_ref()?.to_string())),
            description: package.map(|package| package.description.clone()).unwrap_or_default(),
            folder: package.map(|package| package.folder.clone()),
            requires: requires.map(|it| (it.name.clone(), it.range.to_string())).collect(),
            requests: script.map_or(Vec::new(), |script| self.requests(entry, script)),
            links: script.into_iter().flat_map(Script::links).map(String::from).collect(),
            is_enabled: false,
            errors: Vec::new(),
        }
    }

    fn requests(&self, entry: &PluginEntry, script: &Script) -> Vec<Request> {
        let grants = grants::with_defaults(self, entry, script);
        let request = |need: &Need| Request {
            need: need.clone(),
            reason: reason(script, need.span()),
            granted: grants::granted(&grants, need).map(|capability| capability.name().into()),
        };
        script.needs().iter().filter(|need| !super::config::is_config(need)).map(request).collect()
    }
}

/// The doc comment of a `needs`.
pub(super) fn reason(script: &Script, span: Span) -> String {
    let text = &script.interface().sources.get(span.source).text;
    let above = text[..span.start as usize].rsplit('\n').skip(1);
    let mut lines: Vec<_> =
        above.map_while(|it| Some(it.trim().strip_prefix("///")?.trim())).collect();
    lines.reverse();
    lines.join("\n")
}
