//! The checksum by which a changed snapshot is known.
//!
//! Invariant: it depends only on the values. So a snapshot may be indented anew, have its keys sorted or
//! pass from one format to another.

use crc32fast::Hasher;

use super::super::snapshot::{Item, Kind, Node, Snapshot, by_name};
use super::TAGS;

fn add_text(hasher: &mut Hasher, text: &str) {
    hasher.update(&(text.len() as u64).to_le_bytes());
    hasher.update(text.as_bytes());
}

/// `sums` has that of each earlier node.
fn add_item(hasher: &mut Hasher, item: Item, sums: &[u32]) {
    let (mark, bits) = match item {
        Item::Unit => (b'u', 0),
        Item::Bool(flag) => (b'b', flag.into()),
        Item::Int(number) => (b'i', number as u64),
        Item::Float(bits) => (b'f', bits),
        Item::Node(node) => (b'n', sums[node as usize].into()),
    };
    hasher.update(&[mark]);
    hasher.update(&bits.to_le_bytes());
}

pub(super) fn checksum(snapshot: &Snapshot) -> u32 {
    let shapes = snapshot.shapes.iter().map(|shape| {
        let (mut hasher, order) = (Hasher::new(), shape.order());
        add_text(&mut hasher, shape.variant.as_deref().unwrap_or_default());
        order.iter().for_each(|&field| add_text(&mut hasher, &shape.fields[field]));
        (hasher, order)
    });
    let shapes: Vec<_> = shapes.collect();
    let (start, mut sums) = (Hasher::new(), Vec::with_capacity(snapshot.nodes.len()));
    for node in &snapshot.nodes {
        let (mut hasher, mut order) = (start.clone(), &[][..]);
        match node {
            Node::Text(text) => [b"$text", text.as_bytes()].iter().for_each(|it| hasher.update(it)),
            Node::Bytes(bytes) => [b"$bytes", &**bytes].iter().for_each(|it| hasher.update(it)),
            Node::Compound(Kind::Record(shape), _) => {
                let shape = &shapes[*shape as usize];
                (hasher, order) = (shape.0.clone(), &shape.1);
            }
            Node::Compound(kind, _) => {
                let tag = TAGS.iter().find(|(_, it)| it == kind).map_or("$list", |(tag, _)| tag);
                hasher.update(tag.as_bytes());
            }
        }
        for position in 0..node.items().len() {
            let item = node.items()[order.get(position).copied().unwrap_or(position)];
            add_item(&mut hasher, item, &sums);
        }
        sums.push(hasher.finalize());
    }
    let mut hasher = start;
    for (name, item) in by_name(&snapshot.variables) {
        add_text(&mut hasher, name);
        add_item(&mut hasher, *item, &sums);
    }
    for (name, reason) in by_name(&snapshot.left_out) {
        add_text(&mut hasher, name);
        add_text(&mut hasher, reason);
    }
    hasher.finalize()
}
