//! An instance's state, apart from any store and any script.
//!
//! Invariant: the values form a graph in which each node comes after its parts. So a value that many
//! hold is there once, and nothing has to recurse, however deep a value is.

use std::fmt;

use foldhash::HashSet;

/// The top-level `let mut` variables and `Ref`s of one instance that hold plain data.
/// [`Store::snapshot`](crate::Store::snapshot) makes one, and has an example.
///
/// With the feature `serde` or `manifest` it is `Serialize` and `Deserialize`. Any format gives back
/// exactly what was written, and a snapshot that was damaged on the way does not deserialize.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) variables: Vec<(String, Item)>,
    /// The name of each variable that could not be saved, and why.
    pub(super) left_out: Vec<(String, String)>,
    pub(super) shapes: Vec<Shape>,
    pub(super) nodes: Vec<Node>,
}

/// Gives a type the serde form that compact formats use. The order of its members is part of that.
macro_rules! stored {
    ($($item:item)*) => {$(
        #[cfg_attr(
            any(feature = "serde", feature = "manifest"),
            derive(serde::Serialize, serde::Deserialize)
        )]
        $item
    )*};
}

stored! {
    /// A value, where a variable or another value holds it.
    #[derive(Clone, Copy, PartialEq, Eq, Hash)]
    pub(super) enum Item {
        /// `()`, or a struct without fields.
        Unit,
        Bool(bool),
        Int(i64),
        /// The bits of a `Float`.
        Float(u64),
        /// A position in [`Snapshot::nodes`].
        Node(u32),
    }

    #[derive(Clone)]
    pub(super) enum Node {
        Text(Box<str>),
        Bytes(Box<[u8]>),
        Compound(Kind, Box<[Item]>),
    }

    /// What the items of a [`Node::Compound`] are.
    #[derive(Clone, Copy, PartialEq, Eq, Hash)]
    pub(super) enum Kind {
        List,
        Set,
        /// Each key, followed by its value.
        Map,
        /// The members of a tuple, or the fields of a struct that have no names.
        Tuple,
        /// The start, the end, and whether the end is included.
        Range,
        /// The content of a `Ref`. Two names for one `Ref` have one node.
        Ref,
        /// The type of a `Data` as [`super::data_type`] writes it, and its content.
        Data,
        /// The name of an opaque type, and the text that its value gave.
        Opaque,
        /// The fields of a struct or a variant, whose names are at this position in [`Snapshot::shapes`].
        Record(u32),
    }

    /// The names by which a struct or a variant is matched.
    #[derive(Clone, PartialEq, Eq, Hash)]
    pub(super) struct Shape {
        /// `None` for a struct.
        pub(super) variant: Option<Box<str>>,
        /// Empty if the fields have no names.
        pub(super) fields: Box<[Box<str>]>,
    }
}

impl Item {
    pub(super) fn node(self) -> Option<usize> {
        if let Item::Node(position) = self { Some(position as usize) } else { None }
    }
}

impl Node {
    pub(super) fn items(&self) -> &[Item] {
        if let Node::Compound(_, items) = self { items } else { &[] }
    }
}

impl Shape {
    /// The positions of the fields in the order of their names, which no format can disturb.
    pub(super) fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.fields.len()).collect();
        order.sort_by_key(|&position| &self.fields[position]);
        order
    }
}

impl Snapshot {
    pub(super) fn empty() -> Snapshot {
        Snapshot { variables: vec![], left_out: vec![], shapes: vec![], nodes: vec![] }
    }

    /// The names of the variables that it holds. Those of a module are named `module::name`.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|(name, _)| name.as_str())
    }

    /// Each variable with state that it does not hold, and the reason. Such a variable holds a
    /// function, a resource, a `Ref` inside another value, or an opaque value that cannot be saved.
    pub fn left_out(&self) -> impl Iterator<Item = (&str, &str)> {
        self.left_out.iter().map(|(name, reason)| (name.as_str(), reason.as_str()))
    }

    pub(super) fn add(&mut self, node: Node) -> Item {
        self.nodes.push(node);
        Item::Node(self.nodes.len() as u32 - 1)
    }

    pub(super) fn compound(&self, item: Item) -> Option<(Kind, &[Item])> {
        match &self.nodes[item.node()?] {
            Node::Compound(kind, items) => Some((*kind, items)),
            _ => None,
        }
    }

    pub(super) fn text(&self, item: Item) -> Option<&str> {
        if let Node::Text(text) = &self.nodes[item.node()?] { Some(text) } else { None }
    }

    /// For each node, whether it has more than one holder.
    pub(super) fn shared(&self) -> Vec<bool> {
        let (mut held, mut shared) = (vec![false; self.nodes.len()], vec![false; self.nodes.len()]);
        let roots = self.variables.iter().map(|(_, item)| item);
        for node in self.nodes.iter().flat_map(Node::items).chain(roots).filter_map(|it| it.node())
        {
            shared[node] = std::mem::replace(&mut held[node], true);
        }
        shared
    }

    /// About how many steps it takes to hash the keys of its maps and sets. A part counts each time
    /// that a key holds it.
    pub(super) fn hashing_steps(&self) -> u64 {
        fn sum<'a>(items: impl Iterator<Item = &'a Item>, steps: &[u64]) -> u64 {
            items.map(|it| it.node().map_or(1, |node| steps[node])).fold(1, u64::saturating_add)
        }
        let (mut steps, mut total) = (Vec::with_capacity(self.nodes.len()), 0_u64);
        for node in &self.nodes {
            let own = match node {
                Node::Text(text) => 1 + text.len() as u64 / 256,
                Node::Bytes(bytes) => 1 + bytes.len() as u64 / 16,
                Node::Compound(_, items) => sum(items.iter(), &steps),
            };
            total = total.saturating_add(match node {
                Node::Compound(Kind::Set, _) => own,
                Node::Compound(Kind::Map, items) => sum(items.iter().step_by(2), &steps),
                _ => 0,
            });
            steps.push(own);
        }
        total
    }

    /// How many nodes, items and bytes it has.
    pub(crate) fn size(&self) -> usize {
        let size = |node: &Node| match node {
            Node::Text(text) => text.len(),
            Node::Bytes(bytes) => bytes.len(),
            Node::Compound(_, items) => items.len(),
        };
        self.nodes.len() + self.nodes.iter().map(size).sum::<usize>()
    }
}

/// The entries in the order of their names.
pub(super) fn by_name<T>(entries: &[(String, T)]) -> Vec<&(String, T)> {
    let mut sorted: Vec<_> = entries.iter().collect();
    sorted.sort_by_key(|(name, _)| name);
    sorted
}

/// Two are equal if their variables hold the same values. Floats are compared by their bits.
impl PartialEq for Snapshot {
    fn eq(&self, other: &Snapshot) -> bool {
        let (ours, theirs) = (by_name(&self.variables), by_name(&other.variables));
        if !ours.iter().map(|it| &it.0).eq(theirs.iter().map(|it| &it.0))
            || by_name(&self.left_out) != by_name(&other.left_out)
        {
            return false;
        }
        let mut pending: Vec<_> = ours.iter().zip(theirs).map(|(a, b)| (a.1, b.1)).collect();
        let mut compared = HashSet::default();
        while let Some((left, right)) = pending.pop() {
            let Some(pair) = left.node().zip(right.node()) else {
                if left != right {
                    return false;
                }
                continue;
            };
            match (&self.nodes[pair.0], &other.nodes[pair.1]) {
                _ if !compared.insert(pair) => {}
                (Node::Text(a), Node::Text(b)) if a == b => {}
                (Node::Bytes(a), Node::Bytes(b)) if a == b => {}
                (left, right) if left.items().len() != right.items().len() => return false,
                (Node::Compound(Kind::Record(x), a), Node::Compound(Kind::Record(y), b)) => {
                    let (x, y) = (&self.shapes[*x as usize], &other.shapes[*y as usize]);
                    let fields = x.order().into_iter().zip(y.order());
                    if (&x.variant, x.fields.len()) != (&y.variant, y.fields.len())
                        || fields.clone().any(|(i, j)| x.fields[i] != y.fields[j])
                    {
                        return false;
                    }
                    match x.fields.is_empty() {
                        true => pending.extend(a.iter().copied().zip(b.iter().copied())),
                        false => pending.extend(fields.map(|(i, j)| (a[i], b[j]))),
                    }
                }
                (Node::Compound(x, a), Node::Compound(y, b)) if x == y => {
                    pending.extend(a.iter().copied().zip(b.iter().copied()));
                }
                _ => return false,
            }
        }
        true
    }
}

impl Eq for Snapshot {}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let variables: Vec<&str> = self.variables().collect();
        let mut fields = f.debug_struct("Snapshot");
        fields.field("variables", &variables).field("left_out", &self.left_out);
        fields.finish_non_exhaustive()
    }
}
