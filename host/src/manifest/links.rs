//! The `links` of a manifest: which plugins a script is checked against, and which it may call.
//!
//! Invariant: a plugin requires each one that it may link to, so links follow the order of starting.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use lozenge_lang::check::qualifiers::Demand;
use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::Span;
use semver::VersionReq;

use super::admission::compile;
use super::discover::discover;
use super::document::{self, MAX_MANIFEST_BYTES};
use super::entry::PluginEntry;
use super::listing::reason;
use super::order::order;
use super::package::Requirement;
use super::reader::{Reader, parse_file};
use super::report::Report;
use super::roster::Roster;
use super::yaml::{Node, error, one_line, scalar};
use super::{Manifest, Plugin, grants};
use crate::script::link_name;
use crate::{Engine, Script};

/// The plugins that the operator lets one link to.
#[derive(Clone, Default)]
pub(super) struct Allowed {
    pub listed: Vec<Requirement>,
    /// All that its package requires are allowed.
    pub any: bool,
    span: Option<Span>,
}

impl Reader<'_> {
    pub(super) fn links(&mut self, plugin: &Node) -> Allowed {
        let Some(node) = plugin.get("links") else { return Allowed::default() };
        let (span, mut listed) = (Some(node.span), Vec::new());
        match node.text() {
            Ok("any") if plugin.get("script").is_none() => {
                return Allowed { listed, any: true, span };
            }
            Ok("any") => self.report.add(
                error(
                    node.span,
                    "`any` allows what a package requires, and this plugin is no package",
                )
                .with_help("list the plugins, as in `links: [economy]`"),
            ),
            Ok(name) => {
                let help = format!("write `links: [{}]`", scalar(name));
                self.report.add(node.mismatch("a list of plugins, or `any`").with_help(help));
            }
            Err(_) => {
                listed = self.each(Some(node), |reader, item| {
                    let name = reader.report.take(item.text())?.into();
                    Some(Requirement { name, range: VersionReq::STAR, span: item.span })
                });
            }
        }
        Allowed { listed, any: false, span }
    }
}

impl PluginEntry {
    /// The names of the plugins that it may link to.
    pub(super) fn allowed_links(&self) -> impl Iterator<Item = &str> {
        let Allowed { listed, any, .. } = &self.settings.links;
        listed.iter().chain(self.requirements().filter(|_| *any)).map(|it| &*it.name)
    }

    /// The plugin that its `needs mod name` stands for.
    fn linked_as(&self, name: &str) -> Option<&str> {
        self.requirements().map(|it| &*it.name).find(|it| link_name(it) == name)
    }
}

impl Manifest {
    /// The enabled plugins that this one links to, directly or not, in the order of starting.
    pub fn linked_from(&self, plugin: &Plugin) -> Vec<&Plugin> {
        let mut names: HashSet<&str> = plugin.links().collect();
        let mut required = self.roster.required_by(&plugin.entry, |_| !names.is_empty());
        required.reverse();
        required.retain(|it| names.contains(it.name()).then(|| names.extend(it.links())).is_some());
        required.reverse();
        required
    }

    /// The plugin that holds what `plugin` [reaches](crate::tooling::Reached::holder) through a link.
    pub fn holder<'a>(&'a self, plugin: &'a Plugin, holder: Option<&str>) -> Option<&'a Plugin> {
        let Some(holder) = holder else { return Some(plugin) };
        self.linked_from(plugin).into_iter().find(|it| link_name(it.name()) == holder)
    }
}

/// The name of the plugin behind each of the script's links. It reports those that are not allowed.
pub(super) fn resolve(
    manifest: &Manifest,
    entry: &PluginEntry,
    script: &Script,
    report: &mut Report,
) -> Vec<String> {
    let mut names = Vec::new();
    for link in script.declared_links() {
        let Some(name) = entry.linked_as(&link.name) else { continue };
        names.push(name.to_owned());
        if entry.allowed_links().any(|allowed| allowed == name) {
            continue;
        }
        let all: Vec<_> = entry.allowed_links().chain([name]).map(scalar).collect();
        let message =
            format!("the plugin `{}` needs a link to `{name}`, which is not allowed", entry.name);
        let mut refusal = Diagnostic::error(
            Code::Grant,
            entry.settings.links.span.unwrap_or(entry.span()),
            message,
        )
        .with_help(format!(
            "to allow it, add this to `{}`:\nplugins:\n  {}:\n    links: [{}]",
            manifest.files[0].display(),
            scalar(&entry.name),
            all.join(", "),
        ));
        let reason = one_line(&reason(script, link.span));
        refusal.notes.extend(
            (!reason.is_empty()).then(|| format!("the plugin gives this reason: {reason}")),
        );
        report.add_with(refusal, script, link.span, "the script asks for it here");
    }
    names
}

/// Checks a plugin against all that its links lead to, with `newcomer` in the place of any that has
/// its name.
pub(super) fn check(manifest: &Manifest, plugin: &Plugin, newcomer: &Plugin, report: &mut Report) {
    let mut linked = manifest.linked_from(plugin);
    if let Some(old) = linked.iter_mut().find(|it| it.name() == newcomer.name()) {
        *old = newcomer;
        linked.extend(manifest.linked_from(newcomer));
    }
    let mut names = HashMap::new();
    for name in linked.iter().map(|it| it.name()) {
        if let Some(other) = names.insert(link_name(name), name).filter(|&other| other != name) {
            let message = format!(
                "the links of `{}` lead to `{other}` and `{name}`, which scripts call alike",
                plugin.name()
            );
            report.add(error(plugin.entry.span(), message).with_help("rename one of the two"));
        }
    }
    let planned =
        |grant| grants::named(&manifest.capabilities, grant).map(|it| &it.capability.footprint);
    let (script, contract) = (&plugin.script, &plugin.script.boundary(None).contract);
    for (need, _) in
        script.needs().iter().zip(&contract.params).filter(|it| it.1.demand == Demand::Separate)
    {
        let Some((own, footprint)) =
            grants::granted(&plugin.grants, need).and_then(|it| Some((it, planned(it)?)))
        else {
            continue;
        };
        let mut held =
            linked.iter().flat_map(|it| it.grants.iter().map(|grant| (it.name(), &grant.1)));
        if let Some((holder, theirs)) =
            held.find(|it| planned(it.1).is_some_and(|it| it.meets(footprint)))
        {
            let (user, name) = (plugin.name(), need.name());
            let message = format!(
                "`{name}` of `{user}` must be separate from its links, but `{holder}` holds `{}`",
                theirs.name()
            );
            let refusal = Diagnostic::error(Code::Overlap, own.span, message)
                .with_label(theirs.span, format!("`{holder}` gets it here"))
                .with_help(format!("grant separate capabilities, or declare `{name}` with `^any`"));
            report.add_with(refusal, script, need.span(), "the script relies on it here");
        }
    }
}

/// Checks that a plugin which is to be reloaded still fits those that link to it.
pub(super) fn check_users(manifest: &Manifest, new: &Plugin, report: &mut Report) {
    for user in manifest.roster.requiring(new.name()) {
        let links = user.script.declared_links().iter().zip(user.links());
        for (link, _) in links.filter(|it| it.1 == new.name()) {
            let refusal = user.script.resolve_again(link, &new.script).err();
            refusal.iter().for_each(|refusal| report.extend(refusal.diagnostics()));
        }
        let mut theirs = manifest.report_on(&user.entry);
        check(manifest, user, new, &mut theirs);
        report.extend(theirs.diagnostics());
    }
}

impl Roster {
    /// The names of the plugins that may come to be at either end of a link.
    pub(super) fn linkable(&self) -> HashSet<String> {
        let entries = self
            .plugins()
            .iter()
            .map(|it| &it.entry)
            .chain(self.all_left_out().iter().map(|it| &it.entry));
        let users =
            entries.filter(|it| it.settings.links.any || !it.settings.links.listed.is_empty());
        users.flat_map(|it| it.allowed_links().chain([&*it.name])).map(String::from).collect()
    }
}

/// For a tool that checks one file: each plugin that a `needs mod` in `script` could stand for, by the
/// manifest at `manifest`. It gives those that compile, whatever else is wrong.
pub fn links_for(
    engine: &Engine,
    manifest: impl AsRef<Path>,
    script: impl AsRef<Path>,
) -> Vec<(String, Script)> {
    let manifest = manifest.as_ref();
    let Ok((root, mut unheard)) = parse_file(manifest, MAX_MANIFEST_BYTES) else {
        return Vec::new();
    };
    let document = document::read(&root, manifest.parent().unwrap_or(Path::new("")), &mut unheard);
    let mut entries = discover(&document, &mut unheard).entries;
    entries.iter_mut().for_each(|entry| entry.settings.enabled = true);
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
    let (script, paths): (_, Vec<_>) =
        (real(script.as_ref()), entries.iter().map(|it| real(&it.script().path)).collect());
    // A file that is no plugin's script may be a module of any whose script lies beside or above it.
    let is_entry = paths.contains(&script);
    let owns = |path: &Path| {
        if is_entry {
            path == script
        } else {
            path.parent().is_some_and(|it| script.starts_with(it))
        }
    };
    let owners = entries.iter().zip(&paths).filter(|it| owns(it.1));
    let direct: BTreeSet<&str> =
        owners.flat_map(|it| it.0.requirements()).map(|it| &*it.name).collect();

    let (mut wanted, mut sequence) =
        (direct.clone(), order(&entries.iter().collect::<Vec<_>>()).sequence);
    sequence.reverse();
    sequence.retain(|&at| {
        let required = entries[at].requirements().map(|it| &*it.name);
        wanted.contains(&*entries[at].name).then(|| wanted.extend(required)).is_some()
    });
    let mut scripts: HashMap<&str, Script> = HashMap::new();
    for entry in sequence.into_iter().rev().map(|at| &entries[at]) {
        let mut unheard = entry.package().map_or_else(|| unheard.anew(), |it| it.report.clone());
        let (script, _) = compile(engine, entry, |name| scripts.get(name), &mut unheard);
        scripts.extend(script.map(|script| (&*entry.name, script)));
    }
    direct.into_iter().filter_map(|name| Some((name.into(), scripts.remove(name)?))).collect()
}
