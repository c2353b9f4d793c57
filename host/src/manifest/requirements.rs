//! Checks what a package requires against the application and the plugins that are enabled.

use lozenge_lang::diagnostic::Diagnostic;
use semver::Version;

use super::entry::PluginEntry;
use super::package::Requirement;
use super::report::Report;
use super::roster::{LeftOut, Roster};
use super::yaml::{error, one_line};
use crate::Engine;

/// The most plugins of a chain that a message names.
const MAX_CHAIN: usize = 8;

/// Why a plugin is left out for another's fault.
#[derive(Clone)]
pub(super) struct Blame {
    /// The plugin that it requires.
    next: String,
    /// The plugin at the end of the chain, and what is wrong with that.
    last: (String, String),
}

pub(super) fn check_host(entry: &PluginEntry, engine: &Engine, report: &mut Report) {
    let Some(host) = entry.package().and_then(|package| package.host.as_ref()) else { return };
    let version = engine.api_version().and_then(|version| Version::parse(version).ok());
    if host.admits(version.as_ref()) {
        return;
    }
    report.add(match version {
        Some(version) => unmet(entry, host, &format!("the application's API is {version}"))
            .with_help("use a release of the plugin that was made for this application"),
        None => unmet(entry, host, "the application gives its API no version").with_help(
            "the application sets it with `EngineBuilder::api_version`; for a tool, name its \
             definitions file under `definitions`",
        ),
    });
}

/// Gives the blame, if a plugin that it requires has been left out.
pub(super) fn check_plugins(
    entry: &PluginEntry,
    roster: &Roster,
    report: &mut Report,
) -> Option<Blame> {
    let mut first_blame = None;
    for requirement in entry.requirements() {
        if report.is_full() {
            break;
        } else if let Some(plugin) = roster.enabled(&requirement.name) {
            check_release(entry, requirement, &plugin.entry, report);
        } else if let Some(left_out) = roster.left_out(&requirement.name) {
            let blame = blame(left_out);
            report.add(blocked(entry, requirement, &blame, roster));
            first_blame.get_or_insert(blame);
        } else if !roster.is_awaited(&requirement.name) {
            let help = "put its package in a folder under `discover`, or add it to `plugins`";
            let unknown =
                unmet(entry, requirement, "there is no plugin of that name").with_help(help);
            report.add(
                unknown.suggesting(&requirement.name, roster.plugins().iter().map(|it| it.name())),
            );
        }
    }
    first_blame
}

pub(super) fn check_release(
    entry: &PluginEntry,
    requirement: &Requirement,
    required: &PluginEntry,
    report: &mut Report,
) {
    let release = required.package().and_then(|package| package.release.as_ref());
    if requirement.admits(release) {
        return;
    }
    let name = &required.name;
    report.add(match release {
        Some(release) => unmet(entry, requirement, &format!("its release is {release}"))
            .with_help(format!("use releases of `{}` and `{name}` that go together", entry.name)),
        None => unmet(entry, requirement, "that gives no release")
            .with_help(format!("give `{name}` a `plugin.yaml` with a `release`, or require \"*\"")),
    });
}

/// For a plugin that requires the first of the `others`, of which the last requires it again.
pub(super) fn cycle<'a>(
    entry: &'a PluginEntry,
    others: impl Iterator<Item = &'a str> + Clone,
) -> Diagnostic {
    let name = entry.name.as_str();
    let next = others.clone().next().unwrap_or(name);
    let requirement = entry.requirements().find(|requirement| requirement.name == next);
    let chain = chain(std::iter::once(name).chain(others), name);
    error(
        requirement.map_or(entry.span(), |it| it.span),
        format!("the requirements form a cycle: {chain}"),
    )
    .with_help("remove one of these requirements")
}

fn unmet(entry: &PluginEntry, requirement: &Requirement, why: &str) -> Diagnostic {
    let (plugin, Requirement { name, range, span }) = (&entry.name, requirement);
    let what = match entry.settings.links.listed.iter().any(|it| it.span == *span) {
        true => format!("may link to `{}`", one_line(name)),
        false => format!("requires `{name}` {range}"),
    };
    error(*span, format!("the plugin `{plugin}` {what}, but {why}"))
}

fn blame(required: &LeftOut) -> Blame {
    let name = &required.entry.name;
    let last = match (&required.blame, &required.refusal) {
        (Some(blame), _) => blame.last.clone(),
        (None, Some(why)) => {
            (name.clone(), format!("is refused: {}", one_line(&why.first().message)))
        }
        (None, None) => (name.clone(), "is not enabled".into()),
    };
    Blame { next: name.clone(), last }
}

fn blocked(
    entry: &PluginEntry,
    requirement: &Requirement,
    blame: &Blame,
    roster: &Roster,
) -> Diagnostic {
    let (last, fault) = &blame.last;
    let further = |blame: &&Blame| roster.left_out(&blame.next)?.blame.as_ref();
    let between = std::iter::successors(Some(blame), further).map(|blame| &*blame.next);
    let names = std::iter::once(&*entry.name).chain(between.take_while(|name| name != last));
    let message = format!("the plugin `{}` is left out: {}", entry.name, chain(names, last));
    error(requirement.span, message).with_note(format!("`{last}` {fault}"))
}

/// Says that each of the names requires the next, and that they end in `last`.
fn chain<'a>(mut names: impl Iterator<Item = &'a str>, last: &str) -> String {
    let mut text = format!("`{}` requires ", names.next().unwrap_or_default());
    text.extend(names.by_ref().take(MAX_CHAIN).map(|name| format!("`{name}`, which requires ")));
    if names.next().is_some() {
        text += "others, and through them ";
    }
    format!("{text}`{last}`")
}
