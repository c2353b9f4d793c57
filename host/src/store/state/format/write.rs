//! Writes a snapshot as a tree. A value that has several holders, or that would make the tree deep, is
//! written once in the list `shared`, and its holders give its position there.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::super::snapshot::{Item, Kind, Node, Snapshot};
use super::{BYTES, FLOAT, NAN, SHARED, SHORT_TEXT, TAGS, VARIANT, VERSION, checksum};

/// The most levels of values that are written inside each other. Each takes up to three levels of the
/// format, and serde's formats commonly read 128.
const MAX_LEVELS: u8 = 16;

struct Tree<'a> {
    snapshot: &'a Snapshot,
    /// The nodes of the list `shared`, in rising order.
    shared: Vec<u32>,
}

/// A value where it is held.
#[derive(Clone, Copy)]
struct Held<'a>(&'a Tree<'a>, Item);

/// A node itself, even if it is shared.
struct Whole<'a>(&'a Tree<'a>, u32);

/// The fields of a struct or a variant.
struct Fields<'a>(&'a Tree<'a>, &'a [Box<str>], &'a [Item]);

/// A list and a map of what an iterator gives.
struct Sequence<I>(I);
struct Entries<I>(I);

pub(super) fn tree<S: Serializer>(snapshot: &Snapshot, serializer: S) -> Result<S::Ok, S::Error> {
    let (mut shared, mut levels) = (Vec::new(), Vec::with_capacity(snapshot.nodes.len()));
    for ((node, is_shared), position) in snapshot.nodes.iter().zip(snapshot.shared()).zip(0..) {
        let is_small = match node {
            Node::Text(text) => text.len() <= SHORT_TEXT,
            Node::Compound(Kind::Record(_), fields) => fields.is_empty(),
            _ => false,
        };
        let inside = node.items().iter().filter_map(|item| Some(levels[item.node()?])).max();
        let own = inside.unwrap_or(0) + 1;
        let stands_apart = is_shared && !is_small || own == MAX_LEVELS;
        shared.extend(stands_apart.then_some(position));
        levels.push(if stands_apart { 0 } else { own });
    }
    let tree = &Tree { snapshot, shared };
    let (has_shared, has_left_out) = (!tree.shared.is_empty(), !snapshot.left_out.is_empty());
    let mut map =
        serializer.serialize_map(Some(3 + usize::from(has_shared) + usize::from(has_left_out)))?;
    map.serialize_entry("version", &VERSION)?;
    map.serialize_entry("checksum", &format!("crc32:{:08x}", checksum(snapshot)))?;
    let variables = snapshot.variables.iter().map(|(name, item)| (name, Held(tree, *item)));
    map.serialize_entry("variables", &Entries(variables))?;
    if has_shared {
        map.serialize_entry("shared", &Sequence(tree.shared.iter().map(|&it| Whole(tree, it))))?;
    }
    if has_left_out {
        map.serialize_entry("left_out", &Entries(snapshot.left_out.iter().map(|(a, b)| (a, b))))?;
    }
    map.end()
}

fn tagged<S: Serializer>(
    serializer: S,
    tag: &str,
    value: impl Serialize,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map([(tag, value)])
}

impl<'a> Tree<'a> {
    fn all(&'a self, items: &'a [Item]) -> impl Serialize {
        Sequence(items.iter().map(move |&item| Held(self, item)))
    }
}

impl Serialize for Held<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Held(tree, item) = *self;
        match item {
            Item::Unit => serializer.serialize_map(Some(0))?.end(),
            Item::Bool(flag) => serializer.serialize_bool(flag),
            Item::Int(number) => serializer.serialize_i64(number),
            Item::Float(bits) if f64::from_bits(bits).is_nan() && bits != super::QUIET_NAN => {
                tagged(serializer, FLOAT, format!("{NAN}{bits:016x}"))
            }
            Item::Float(bits) => tagged(serializer, FLOAT, format!("{:?}", f64::from_bits(bits))),
            Item::Node(node) => match tree.shared.binary_search(&node) {
                Ok(position) => tagged(serializer, SHARED, position as u32),
                Err(_) => Whole(tree, node).serialize(serializer),
            },
        }
    }
}

impl Serialize for Whole<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Whole(tree, node) = *self;
        let (kind, items) = match &tree.snapshot.nodes[node as usize] {
            Node::Text(text) => return serializer.serialize_str(text),
            Node::Bytes(bytes) => return tagged(serializer, BYTES, STANDARD.encode(bytes)),
            Node::Compound(kind, items) => (*kind, &**items),
        };
        match (kind, TAGS.iter().find(|(_, it)| *it == kind)) {
            (Kind::Record(shape), _) => {
                let shape = &tree.snapshot.shapes[shape as usize];
                let fields = Fields(tree, &shape.fields, items);
                match &shape.variant {
                    Some(variant) => tagged(serializer, &format!("{VARIANT}{variant}"), fields),
                    None => fields.serialize(serializer),
                }
            }
            (Kind::Map, Some((tag, _))) => {
                tagged(serializer, tag, Sequence(items.chunks(2).map(|pair| tree.all(pair))))
            }
            (_, Some((tag, _))) => tagged(serializer, tag, tree.all(items)),
            (_, None) => tree.all(items).serialize(serializer),
        }
    }
}

impl Serialize for Fields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Fields(tree, names, items) = *self;
        match names {
            [] => tree.all(items).serialize(serializer),
            _ => serializer.collect_map(names.iter().zip(items.iter().map(|&it| Held(tree, it)))),
        }
    }
}

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Sequence<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

impl<I: Iterator<Item = (K, V)> + Clone, K: Serialize, V: Serialize> Serialize for Entries<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.clone())
    }
}
