//! Checks each `needs` of a script against what the manifest grants it, before anything is opened.
//!
//! The store makes the same checks on the real resources. These checks come first, because
//! they can point at the line of the manifest.

use lozenge_lang::check::qualifiers::Demand;
use lozenge_lang::diagnostic::{Code, Diagnostic, closest};

use super::Manifest;
use super::config::{CONFIG, is_config};
use super::entry::{Grant, PluginEntry};
use super::factory::Planned;
use super::listing::reason;
use super::report::Report;
use super::suggestion::lines_to_grant;
use super::yaml::{Node, one_line};
use crate::{Need, Script};

/// The capability that a grant names. It is absent only if its own entry was refused.
pub(super) fn named<'a>(capabilities: &'a [Planned], name: &Node) -> Option<&'a Planned> {
    capabilities.iter().find(|planned| planned.name.name() == name.name())
}

struct Given<'a> {
    need: &'a Need,
    /// The capability's name, where the plugin's `grants` give it.
    grant: &'a Node,
    planned: &'a Planned,
}

/// The name of the capability that `need` gets.
pub(super) fn granted<'a>(grants: &'a [Grant], need: &Need) -> Option<&'a Node> {
    grants.iter().find(|(name, _)| name.name() == need.name()).map(|(_, capability)| capability)
}

fn given<'a>(manifest: &'a Manifest, grants: &'a [Grant], need: &'a Need) -> Option<Given<'a>> {
    let grant = granted(grants, need)?;
    Some(Given { need, grant, planned: named(&manifest.capabilities, grant)? })
}

/// The plugin's own grants, and then each default one that fits another of its needs.
pub(super) fn with_defaults(
    manifest: &Manifest,
    entry: &PluginEntry,
    script: &Script,
) -> Vec<Grant> {
    let own = &entry.settings.grants;
    let fitting = manifest.default_grants.iter().filter(|&grant| {
        let need = script.needs().iter().find(|need| need.name() == grant.0.name());
        let need = need.filter(|need| granted(own, need).is_none());
        let given = need.and_then(|need| given(manifest, std::slice::from_ref(grant), need));
        given.is_some_and(|given| misfit(&given).is_none())
    });
    own.iter().chain(fitting).cloned().collect()
}

/// Gives all that the plugin is granted.
pub(super) fn check(
    manifest: &Manifest,
    entry: &PluginEntry,
    script: &Script,
    report: &mut Report,
) -> Vec<Grant> {
    let (needs, grants) = (script.needs(), with_defaults(manifest, entry, script));
    let mut unneeded: Vec<&Node> = grants.iter().map(|(name, _)| name).collect();
    unneeded.retain(|name| needs.iter().all(|need| need.name() != name.name()));
    let is_lacking =
        |need: &Need| granted(&grants, need).is_none() && !need.is_optional() && !is_config(need);
    // One block has the lines for all the needs, since two blocks would repeat their keys.
    let mut lines = entry
        .package()
        .and_then(|_| lines_to_grant(manifest, entry, needs.iter().filter(|it| is_lacking(it))));
    let mut all_given = Vec::new();
    for need in needs {
        let found = given(manifest, &grants, need);
        let problem = match &found {
            Some(found) => misfit(found),
            None if !is_lacking(need) || report.is_full() => None,
            None => {
                let missing = missing(manifest, entry, need, &mut unneeded, &mut lines);
                Some(with_reason(missing, script, need))
            }
        };
        all_given.push(found.filter(|_| problem.is_none()));
        if let Some(problem) = problem {
            report.add_with(problem, script, need.span(), "the script asks for it here");
        }
    }
    for name in unneeded {
        let message = format!("the script does not need `{}`, so it is not granted", name.name());
        report.warn(Code::Grant, name.span, message);
    }
    check_qualifiers(&all_given, script, report);
    grants
}

fn with_reason(missing: Diagnostic, script: &Script, need: &Need) -> Diagnostic {
    match one_line(&reason(script, need.span())) {
        reason if reason.is_empty() => missing,
        reason => missing.with_note(format!("the plugin gives this reason: {reason}")),
    }
}

/// If an unneeded grant looks like a misspelling of this need, only the misspelling is reported.
fn missing(
    manifest: &Manifest,
    entry: &PluginEntry,
    need: &Need,
    unneeded: &mut Vec<&Node>,
    lines: &mut Option<String>,
) -> Diagnostic {
    let (plugin, name, ty) = (&entry.name, need.name(), need.type_text());
    let message = format!("the plugin `{plugin}` needs `{name}: {ty}`, which is not granted");
    if let Some(index) = unneeded.iter().position(|grant| closest(grant.name(), [name]).is_some()) {
        let misspelt = Diagnostic::error(Code::Grant, unneeded.remove(index).span, message);
        return misspelt.with_help(format!("did you mean `{name}`?"));
    }
    let span = entry.settings.grants_key.unwrap_or(entry.span());
    let mut missing = Diagnostic::error(Code::Grant, span, message);
    if let Some(default) = granted(&manifest.default_grants, need) {
        missing = missing.with_label(default.span, "this default does not fit that type");
    }
    missing.with_help(match (need.resource(), entry.package()) {
        (Some(_), Some(_)) => lines.take().unwrap_or("the lines above grant this too".into()),
        (Some(_), None) => format!("add `{name}: CAPABILITY` to the plugin's `grants`"),
        _ => format!("a manifest grants capabilities, and gives plain data only as `{CONFIG}`"),
    })
}

fn misfit(Given { need, grant, planned }: &Given<'_>) -> Option<Diagnostic> {
    let (name, wanted, capability) = (need.name(), need.type_text(), grant.name());
    let refusal = |found: String| {
        let message = format!("the script needs `{name}: {wanted}`, but `{capability}` {found}");
        Diagnostic::error(Code::Grant, grant.span, message)
    };
    match (need.resource(), planned.capability.type_name.as_deref()) {
        (None, _) => Some(refusal("is a capability".into())),
        (Some(resource), Some(given)) if resource != given => {
            Some(refusal(format!("is a `{given}`")))
        }
        (Some(resource), _) if planned.capability.read_only && !need.is_view() => Some(
            refusal("may only be read".into())
                .with_label(planned.name.span, "this is read-only")
                .with_help(format!(
                    "declare `{}`, or give the capability `access: write`",
                    need.as_view(resource)
                )),
        ),
        _ => None,
    }
}

/// `given` is in the order of the script's needs, as their contract is.
fn check_qualifiers(given: &[Option<Given<'_>>], script: &Script, report: &mut Report) {
    let contract = &script.boundary(None).contract;
    let at = |position: usize| given.get(position)?.as_ref();
    let same = |one: &Given<'_>, other: &Given<'_>| std::ptr::eq(one.planned, other.planned);
    let mut blamed = vec![false; given.len()];
    for (position, demands) in contract.params.iter().enumerate() {
        let Some(this) = at(position).filter(|_| !blamed[position]) else { continue };
        let is_permitted = |given: &Given<'_>| {
            demands.permitted_params.iter().filter_map(at).any(|permitted| same(permitted, given))
        };
        let clashes = |other: &Given<'_>| {
            let (ours, theirs) = (&this.planned.capability, &other.planned.capability);
            (same(this, other) || ours.footprint.meets(&theirs.footprint))
                && !is_permitted(this)
                && !is_permitted(other)
        };
        let problem = match demands.demand {
            Demand::Separate => demands.separate_from.iter().find_map(|other_position| {
                let other = at(other_position).filter(|other| clashes(other))?;
                blamed[other_position] = true;
                Some(overlap(this, other))
            }),
            Demand::Covered if !is_permitted(this) => {
                let name = this.need.name();
                let message =
                    format!("`{name}` must be granted one of the capabilities that its type names");
                Some(Diagnostic::error(Code::Qualifier, this.grant.span, message))
            }
            _ => None,
        };
        if let Some(problem) = problem {
            report.add_with(problem, script, this.need.span(), "the script relies on it here");
        }
    }
}

fn overlap(this: &Given<'_>, other: &Given<'_>) -> Diagnostic {
    let (name, other_name) = (this.need.name(), other.need.name());
    let why = match (this.grant.name(), other.grant.name()) {
        (one, two) if one == two => format!("both are granted `{one}`"),
        (one, two) => format!("the capabilities `{one}` and `{two}` overlap"),
    };
    let message = format!("`{name}` must be separate from `{other_name}`, but {why}");
    Diagnostic::error(Code::Overlap, this.grant.span, message)
        .with_label(other.grant.span, format!("`{other_name}` is granted here"))
        .with_help(
            "grant separate capabilities (a folder overlaps all that is in it), \
             or declare both needs with `^any`",
        )
}
