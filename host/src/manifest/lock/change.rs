//! Says in plain words how two locks differ.

use std::collections::BTreeSet;
use std::fmt;

use super::super::yaml::one_line;
use super::{Access, Lock, Locked, Reach, Target};

/// One difference in one plugin. It displays as a sentence, such as "`peek` could read `notes`, and
/// can now change it".
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    plugin: String,
    sentence: String,
    widens: bool,
}

impl Change {
    /// The name of the plugin.
    pub fn plugin(&self) -> &str {
        &self.plugin
    }

    /// Whether an entry point can now do what it could not.
    pub fn widens(&self) -> bool {
        self.widens
    }
}

impl fmt::Display for Change {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.sentence)
    }
}

impl Lock {
    /// How `newer` differs from this lock, plugin by plugin. It is empty only if the two are equal.
    pub fn changes(&self, newer: &Lock) -> Vec<Change> {
        let names: BTreeSet<&String> = self.plugins.keys().chain(newer.plugins.keys()).collect();
        let of_plugin = |name: &String| match (self.plugins.get(name), newer.plugins.get(name)) {
            (old, Some(new)) => between(name, old, new),
            (_, None) => {
                vec![Change { plugin: name.clone(), sentence: "it is gone".into(), widens: false }]
            }
        };
        names.into_iter().flat_map(of_plugin).collect()
    }
}

pub(super) fn between(plugin: &str, old: Option<&Locked>, new: &Locked) -> Vec<Change> {
    let change = |sentence: String, widens| Change { plugin: plugin.into(), sentence, widens };
    let release = |it: &Locked| it.release.as_deref().map_or("not given".into(), one_line);
    let identity = match old {
        Some(old) if old == new => return Vec::new(),
        None if new.release.is_some() => Some(format!("it is new, at release {}", release(new))),
        None => Some("it is new".into()),
        Some(old) if old.release != new.release => {
            Some(format!("its release was {}, and is now {}", release(old), release(new)))
        }
        Some(old) if old.sources != new.sources => Some("its sources have changed".into()),
        Some(_) => None,
    };
    let nothing = Reach::new();
    let points = old.into_iter().chain([new]).flat_map(|it| it.reach.keys());
    let mut changes = Vec::new();
    for point in points.collect::<BTreeSet<_>>() {
        let [before, after] =
            [old, Some(new)].map(|it| it.and_then(|it| it.reach.get(point)).unwrap_or(&nothing));
        for target in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
            let (before, after) = (before.get(target).copied(), after.get(target).copied());
            changes.extend(
                sentence(point, target, before, after).map(|it| change(it, after > before)),
            );
        }
    }
    changes.sort_by_key(|change| !change.widens);
    if changes.is_empty() {
        let same = if old.is_some() { "its reach is the same" } else { "it reaches nothing" };
        changes.push(change(same.into(), false));
    }
    identity.map(|it| change(it, false)).into_iter().chain(changes).collect()
}

fn sentence(
    point: &str,
    target: &Target,
    before: Option<Access>,
    after: Option<Access>,
) -> Option<String> {
    let point = match point {
        "(top level)" => "the top level".into(),
        "(handlers)" => "the handlers".into(),
        name => format!("`{}`", one_line(name)),
    };
    let target = match target {
        Target::Capability(name) => format!("`{}`", one_line(name)),
        Target::Argument(ty) => format!("the `{}` that it is passed", one_line(ty)),
        Target::Link(name) => format!("the state of the plugin `{}`", one_line(name)),
    };
    Some(match (before, after) {
        (None, Some(now)) => format!("{point} can now {} {target}", now.verb()),
        (Some(then), None) => format!("{point} can no longer {} {target}", then.verb()),
        (Some(Access::Read), Some(Access::Change)) => {
            format!("{point} could read {target}, and can now change it")
        }
        (Some(Access::Change), Some(Access::Read)) => {
            format!("{point} could change {target}, and can now only read it")
        }
        _ => return None,
    })
}

impl Access {
    pub(super) fn verb(self) -> &'static str {
        match self {
            Access::Read => "read",
            Access::Change => "change",
        }
    }
}
