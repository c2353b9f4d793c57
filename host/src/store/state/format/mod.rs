//! Version 1 of the forms in which serde writes a [`Snapshot`].
//!
//! A format that people read gets a tree with the names in it, which `docs/state.md` describes. Any
//! other gets the snapshot's own tables, and need not describe itself.
//!
//! Invariant: neither form has more than a few levels, and no float is left to the format.

mod checksum;
mod read;
mod write;

use foldhash::HashSet;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::excerpt;
use super::snapshot::{Item, Kind, Node, Shape, Snapshot};
use checksum::checksum;

const VERSION: u32 = 1;

/// The keys that mark the values which the tree has no form of its own for.
const TAGS: [(&str, Kind); 7] = [
    ("$set", Kind::Set),
    ("$map", Kind::Map),
    ("$tuple", Kind::Tuple),
    ("$range", Kind::Range),
    ("$ref", Kind::Ref),
    ("$data", Kind::Data),
    ("$opaque", Kind::Opaque),
];
const FLOAT: &str = "$float";
const BYTES: &str = "$bytes";
const SHARED: &str = "$shared";
/// What stands before the name of a variant, and before the bits of an unusual NaN.
const VARIANT: &str = "::";
const NAN: &str = "NaN:";
/// The bits of the NaN that is written by that name alone.
const QUIET_NAN: u64 = 0x7ff8 << 48;

/// A string of up to this many bytes is written wherever it is held, and shared again when it is read.
const SHORT_TEXT: usize = 32;

/// It fails as soon as it is read, before anything of a later version can.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "u32")]
struct Version(u32);

impl TryFrom<u32> for Version {
    type Error = String;

    fn try_from(version: u32) -> Result<Version, String> {
        match version {
            VERSION => Ok(Version(version)),
            _ => Err(format!(
                "the snapshot has the format version {version}, and this release of Lozenge reads \
                 only version {VERSION}"
            )),
        }
    }
}

impl Serialize for Snapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return write::tree(self, serializer);
        }
        let Snapshot { variables, left_out, shapes, nodes } = self;
        (VERSION, checksum(self), variables, left_out, shapes, nodes).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Snapshot {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Snapshot, D::Error> {
        let (snapshot, expected) = if deserializer.is_human_readable() {
            read::tree(deserializer)?
        } else {
            let (Version(_), expected, variables, left_out, shapes, nodes) =
                Deserialize::deserialize(deserializer)?;
            (Snapshot { variables, left_out, shapes, nodes }, Some(expected))
        };
        let damaged = |why| D::Error::custom(format_args!("the snapshot is damaged: {why}"));
        validate(&snapshot).map_err(damaged)?;
        if expected.is_some_and(|expected| expected != checksum(&snapshot)) {
            return Err(damaged("its values do not match its `checksum`".into()));
        }
        Ok(snapshot)
    }
}

/// Checks all that the rest of the code takes for granted of a snapshot.
fn validate(snapshot: &Snapshot) -> Result<(), String> {
    distinct("variable", snapshot.variables())?;
    distinct("variable", snapshot.left_out().map(|(name, _)| name))?;
    for Shape { fields, .. } in &snapshot.shapes {
        distinct("field", fields.iter().map(|name| &**name))?;
    }
    let precedes = |item: &Item, end: usize| item.node().is_none_or(|node| node < end);
    if !snapshot.variables.iter().all(|(_, item)| precedes(item, snapshot.nodes.len())) {
        return Err("a variable has no value".into());
    }
    for (position, node) in snapshot.nodes.iter().enumerate() {
        let Node::Compound(kind, items) = node else { continue };
        let is_whole = match *kind {
            Kind::List | Kind::Set | Kind::Tuple => true,
            Kind::Map => items.len() % 2 == 0,
            Kind::Ref => items.len() == 1,
            Kind::Data | Kind::Opaque => items.len() == 2,
            Kind::Range => items.len() == 3,
            Kind::Record(shape) => (snapshot.shapes.get(shape as usize))
                .is_some_and(|it| [0, items.len()].contains(&it.fields.len())),
        };
        if !is_whole || !items.iter().all(|item| precedes(item, position)) {
            let tag = TAGS.iter().find(|(_, it)| it == kind).map(|(tag, _)| format!("`{tag}`"));
            return Err(format!("a {} has the wrong parts", tag.as_deref().unwrap_or("value")));
        }
    }
    Ok(())
}

fn distinct<'a>(what: &str, mut names: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let mut seen = HashSet::default();
    let repeated = names.find(|name| !seen.insert(*name));
    repeated.map_or(Ok(()), |name| Err(format!("it has the {what} `{}` twice", excerpt(name))))
}
