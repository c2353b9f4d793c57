//! Keeps plugins apart from each other, and from the code that the manifest loads.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use lozenge_lang::diagnostic::{Code, Diagnostic};

use super::factory::Planned;
use super::report::Report;
use super::yaml::Node;
use super::{Manifest, Plugin, grants};
use crate::Footprint;
use crate::capability::fs::folders_on_the_way;

/// One grant of one plugin.
struct Holding<'a> {
    plugin: &'a str,
    grant: &'a Node,
    planned: &'a Planned,
}

impl Holding<'_> {
    fn writes(&self) -> bool {
        !self.planned.capability.read_only
    }

    fn footprint(&self) -> &Footprint {
        &self.planned.capability.footprint
    }
}

pub(super) fn check(manifest: &Manifest, report: &mut Report) {
    let holdings = holdings(&manifest.plugins, &manifest.capabilities);
    check_between_plugins(&holdings, report);
    let files = manifest.files.iter().chain(manifest.plugins.iter().flat_map(Plugin::files));
    check_code(&holdings, files.map(AsRef::as_ref), report);
}

/// For a reload, which changes no grant but may import other files.
pub(super) fn check_reloaded(manifest: &Manifest, plugin: &Plugin, report: &mut Report) {
    let holdings = holdings(&manifest.plugins, &manifest.capabilities);
    check_code(&holdings, plugin.files.iter().map(AsRef::as_ref), report);
}

/// Two holders of a capability are enough to show each clash, which keeps the comparison of all
/// pairs short however many plugins there are.
fn holdings<'a>(plugins: &'a [Plugin], capabilities: &'a [Planned]) -> Vec<Holding<'a>> {
    let mut holders: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    let mut holdings = Vec::new();
    for plugin in plugins {
        for (_, grant) in &plugin.entry.grants {
            let holders = holders.entry(grant.name()).or_default();
            if holders.len() < 2 && !holders.contains(&plugin.name()) {
                holders.push(plugin.name());
                let planned = grants::named(capabilities, grant);
                holdings.extend(planned.map(|planned| Holding {
                    plugin: plugin.name(),
                    grant,
                    planned,
                }));
            }
        }
    }
    holdings
}

fn check_between_plugins(holdings: &[Holding<'_>], report: &mut Report) {
    for (position, later) in holdings.iter().enumerate() {
        let clash = holdings[..position].iter().find(|earlier| {
            earlier.plugin != later.plugin
                && (earlier.writes() || later.writes())
                && !(earlier.planned.shared && later.planned.shared)
                && earlier.footprint().meets(later.footprint())
        });
        let Some(earlier) = clash else { continue };
        let (what, mark) = match (earlier.grant.name(), later.grant.name()) {
            (one, two) if one == two => (format!("both hold `{one}`"), format!("`{one}`")),
            (one, two) => (format!("hold `{one}` and `{two}`, which overlap"), "both".into()),
        };
        let (first, second) = (earlier.plugin, later.plugin);
        let message = format!("the plugins `{first}` and `{second}` {what}, and not only to read");
        report.add(
            Diagnostic::error(Code::Overlap, later.grant.span, message)
                .with_label(earlier.grant.span, format!("`{first}` gets it here"))
                .with_help(format!("if they are meant to share, give {mark} `shared: true`")),
        );
    }
}

fn check_code<'a>(
    holdings: &[Holding<'_>],
    files: impl Iterator<Item = &'a Path>,
    report: &mut Report,
) {
    let mut writers: Vec<&Holding<'_>> =
        holdings.iter().filter(|holding| holding.writes()).collect();
    let mut seen = HashSet::new();
    for file in files.filter(|file| seen.insert(*file)) {
        if writers.is_empty() {
            return;
        }
        let exposed = exposure(file);
        for writer in
            writers.extract_if(.., |writer| exposed.iter().any(|way| way.meets(writer.footprint())))
        {
            let (plugin, capability, file) = (writer.plugin, writer.grant.name(), file.display());
            let message =
                format!("the plugin `{plugin}` could change `{file}` through `{capability}`");
            report.add(
                Diagnostic::error(Code::Overlap, writer.grant.span, message)
                    .with_label(writer.planned.name.span, "this may be written")
                    .with_note("no plugin may be able to write what the manifest loads")
                    .with_help("write to a folder that holds no script, library or manifest"),
            );
        }
    }
}

/// The footprints through which `file` could be replaced: its own, and that of a name in each
/// folder on the way to it, where a link or a folder could be swapped for another.
fn exposure(file: &Path) -> Vec<Footprint> {
    /// A made-up name that stands for any file in a folder. The footprint of the folder itself would
    /// be too wide, since it overlaps everything below it.
    const ANY_ENTRY: &str = ".lozenge-any-entry";
    // A path that cannot be resolved could not be loaded either, and that has been reported.
    let mut folders = folders_on_the_way(file).unwrap_or_default();
    folders.dedup();
    let entries = folders.into_iter().map(|folder| folder.join(ANY_ENTRY));
    entries.chain([file.to_owned()]).filter_map(|path| Footprint::path(path).ok()).collect()
}
