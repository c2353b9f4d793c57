//! Keeps plugins apart from each other, and from the code that the manifest loads.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use lozenge_lang::diagnostic::{Code, Diagnostic};

use super::entry::{Grant, PluginEntry};
use super::factory::Planned;
use super::report::Report;
use super::yaml::Node;
use super::{Manifest, Plugin, grants};
use crate::Footprint;
use crate::capability::fs::entries_on_the_way;

/// One grant of one plugin.
struct Holding<'a> {
    /// A default grant is held by whichever plugin comes to need it.
    plugin: Option<&'a str>,
    grant: &'a Node,
    planned: &'a Planned,
}

impl<'a> Holding<'a> {
    fn new(manifest: &'a Manifest, plugin: Option<&'a str>, grant: &'a Grant) -> Option<Self> {
        let planned = grants::named(&manifest.capabilities, &grant.1)?;
        Some(Holding { plugin, grant: &grant.1, planned })
    }

    fn writes(&self) -> bool {
        !self.planned.capability.read_only
    }

    fn footprint(&self) -> &Footprint {
        &self.planned.capability.footprint
    }

    /// A name on the way to a denied place cannot be replaced, though the folder that holds it can be
    /// written.
    fn can_replace(&self, (entry, footprint): &(Option<PathBuf>, Footprint)) -> bool {
        let mut denied = self.planned.capability.denied.iter();
        footprint.meets(self.footprint())
            && !entry.as_ref().is_some_and(|entry| denied.any(|place| place.starts_with(entry)))
    }
}

/// Checks the enabled plugins, with `newcomer` in the place of any that has its name.
pub(super) fn check(manifest: &Manifest, newcomer: Option<&Plugin>, report: &mut Report) {
    let stays = |plugin: &&Plugin| newcomer.is_none_or(|it| it.name() != plugin.name());
    let plugins = manifest.plugins().iter().filter(stays).chain(newcomer);
    let mut holdings = holdings(manifest, plugins.clone());
    for (position, later) in holdings.iter().enumerate() {
        let mut earlier = holdings[..position].iter();
        if let Some(earlier) =
            earlier.find(|it| it.plugin != later.plugin && clash(it.planned, later.planned))
        {
            report.add(overlap(earlier, later));
        }
    }
    holdings
        .extend(manifest.default_grants.iter().filter_map(|it| Holding::new(manifest, None, it)));
    let files =
        manifest.files.iter().chain(&manifest.guarded).chain(plugins.flat_map(unguarded_files));
    check_code(&holdings, files.map(AsRef::as_ref), report);
}

/// The files of a plugin that do not lie in a folder that is guarded as a whole, as a package's is.
pub(super) fn unguarded_files(plugin: &Plugin) -> &[PathBuf] {
    if plugin.entry.package().is_some() { &[] } else { &plugin.files[..plugin.loaded] }
}

/// A package chooses which default grants it gets. So where one of them overlaps what an earlier
/// plugin has, or what the operator gives to any by name, it is the package that is refused.
pub(super) fn check_defaults(
    manifest: &Manifest,
    plugin: &Plugin,
    entries: &[PluginEntry],
    report: &mut Report,
) {
    let defaults = &plugin.grants[plugin.entry.settings.grants.len()..];
    for later in defaults.iter().filter_map(|it| Holding::new(manifest, Some(plugin.name()), it)) {
        let rivals = manifest.capabilities.iter().filter(|it| clash(it, later.planned));
        let rivals: HashSet<&str> = rivals.map(|planned| planned.name.name()).collect();
        if rivals.is_empty() {
            continue;
        }
        let admitted = manifest.plugins().iter().map(|it| (it.name(), &it.grants));
        let promised = entries.iter().filter(|it| it.settings.enabled && it.name != plugin.name());
        let earlier = admitted.chain(promised.map(|it| (&*it.name, &it.settings.grants))).find_map(
            |(holder, grants)| {
                let grant =
                    grants.iter().find(|(_, capability)| rivals.contains(capability.name()))?;
                Holding::new(manifest, Some(holder), grant)
            },
        );
        earlier.into_iter().for_each(|earlier| report.add(overlap(&earlier, &later)));
    }
}

/// Two holders of a capability are enough to show each clash, which keeps the comparison of all
/// pairs short however many plugins there are.
fn holdings<'a>(
    manifest: &'a Manifest,
    plugins: impl Iterator<Item = &'a Plugin>,
) -> Vec<Holding<'a>> {
    let mut holders: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    let mut holdings = Vec::new();
    for plugin in plugins {
        for grant in &plugin.grants {
            let holders = holders.entry(grant.1.name()).or_default();
            if holders.len() < 2 && !holders.contains(&plugin.name()) {
                holders.push(plugin.name());
                holdings.extend(Holding::new(manifest, Some(plugin.name()), grant));
            }
        }
    }
    holdings
}

/// Whether two plugins may not hold one of these each.
fn clash(one: &Planned, two: &Planned) -> bool {
    let may_overlap =
        one.capability.read_only && two.capability.read_only || one.shared && two.shared;
    !may_overlap && one.capability.footprint.meets(&two.capability.footprint)
}

fn overlap(earlier: &Holding<'_>, later: &Holding<'_>) -> Diagnostic {
    let (what, mark) = match (earlier.grant.name(), later.grant.name()) {
        (one, two) if one == two => (format!("both hold `{one}`"), format!("`{one}`")),
        (one, two) => (format!("hold `{one}` and `{two}`, which overlap"), "both".into()),
    };
    let [first, second] = [earlier, later].map(|holding| holding.plugin.unwrap_or_default());
    let message = format!("the plugins `{first}` and `{second}` {what}, and not only to read");
    Diagnostic::error(Code::Overlap, later.grant.span, message)
        .with_label(earlier.grant.span, format!("`{first}` gets it here"))
        .with_help(format!("if they are meant to share, give {mark} `shared: true`"))
}

fn check_code<'a>(
    holdings: &[Holding<'_>],
    files: impl Iterator<Item = &'a Path>,
    report: &mut Report,
) {
    let mut writers: Vec<&Holding<'_>> =
        holdings.iter().filter(|it| it.writes() && !it.footprint().0.is_empty()).collect();
    // One mistake in a default grant is reported once.
    let mut places = HashSet::new();
    writers.retain(|writer| places.insert((writer.grant.span, writer.grant.name())));
    let mut seen = HashSet::new();
    for file in files.filter(|file| seen.insert(*file)) {
        if writers.is_empty() {
            return;
        }
        let exposed = exposure(file);
        for writer in
            writers.extract_if(.., |writer| exposed.iter().any(|way| writer.can_replace(way)))
        {
            let plugin = writer.plugin.map_or("a plugin".into(), |it| format!("the plugin `{it}`"));
            let (capability, file) = (writer.grant.name(), file.display());
            let message = format!("{plugin} could change `{file}` through `{capability}`");
            report.add(
                Diagnostic::error(Code::Overlap, writer.grant.span, message)
                    .with_label(writer.planned.name.span, "this may be written")
                    .with_note("no plugin may be able to write what the manifest loads")
                    .with_help("write to a folder that holds no script, package, library, lock, state or manifest, or list those under `deny`"),
            );
        }
    }
}

/// The places at which `file` could be replaced, each with its footprint: its own, and each name on
/// the way to it, where a link or a folder could be swapped for another.
fn exposure(file: &Path) -> Vec<(Option<PathBuf>, Footprint)> {
    /// A made-up name that stands for any file in a folder. The footprint of the real name would be
    /// too wide, since it overlaps everything below it.
    const ANY_ENTRY: &str = ".lozenge-any-entry";
    // A path that cannot be resolved could not be loaded either, and that has been reported.
    let entries = entries_on_the_way(file).unwrap_or_default().into_iter();
    let places = entries.map(|entry| (entry.with_file_name(ANY_ENTRY), Some(entry)));
    let places = places.chain([(file.to_owned(), None)]);
    places.filter_map(|(place, entry)| Some((entry, Footprint::path(place).ok()?))).collect()
}
