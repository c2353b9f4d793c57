//! What a resource touches in the world outside the store.

use std::any::Any;
use std::path::Path;
use std::sync::Arc;

/// One thing that two values may have in common.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Id {
    /// A node of a tree, such as a directory or a file.
    Node(u128),
    /// A shared allocation.
    Address(usize),
    Name(Arc<str>),
}

#[derive(Clone, Debug)]
pub(super) struct Part {
    /// The thing itself, with all that lies below it.
    pub(super) tip: Id,
    /// Its ancestors in the tree, from the root down.
    pub(super) above: Arc<[Id]>,
    /// Keeps the allocation alive, so that its address cannot be reused for something else.
    _reservation: Option<Arc<dyn Any + Send + Sync>>,
    /// Where in the file system the node is, if it is there.
    location: Option<Arc<Path>>,
}

/// One part of a [`Footprint`], in a form from which another copy of this crate can make it again.
pub enum Piece<'a> {
    Path(&'a Path),
    Tree(Vec<u128>),
    Address(usize),
    Name(&'a str),
}

impl Part {
    fn new(tip: Id) -> Part {
        Part { tip, above: [].into(), _reservation: None, location: None }
    }

    pub(super) fn path(&self) -> impl Iterator<Item = &Id> {
        self.above.iter().chain([&self.tip])
    }

    fn lies_within(&self, other: &Part) -> bool {
        self.path().any(|id| *id == other.tip)
    }
}

/// A union of things outside the store. Resources whose footprints meet overlap.
#[derive(Clone, Debug, Default)]
pub struct Footprint {
    pub(super) parts: Vec<Part>,
}

impl Footprint {
    /// A node of a tree and all below it, given by the ids from the root down to the node.
    pub fn tree(ids: impl IntoIterator<Item = u128>) -> Footprint {
        let mut above: Vec<Id> = ids.into_iter().map(Id::Node).collect();
        let part = above.pop().map(|tip| Part { above: above.into(), ..Part::new(tip) });
        Footprint { parts: part.into_iter().collect() }
    }

    pub fn shared<T: ?Sized + Send + Sync + 'static>(shared: &Arc<T>) -> Footprint {
        let tip = Id::Address(Arc::as_ptr(shared).addr());
        let reservation = Arc::new(Arc::downgrade(shared));
        Footprint { parts: vec![Part { _reservation: Some(reservation), ..Part::new(tip) }] }
    }

    pub fn named(name: &str) -> Footprint {
        Footprint { parts: vec![Part::new(Id::Name(name.into()))] }
    }

    /// Notes that this tree is the file system's, and its node the one at `path`.
    pub fn located(mut self, path: &Path) -> Footprint {
        self.parts.iter_mut().for_each(|part| part.location = Some(path.into()));
        self
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        let node = |id: &Id| if let Id::Node(node) = id { Some(*node) } else { None };
        self.parts.iter().map(move |part| match (&part.location, &part.tip) {
            (Some(path), _) => Piece::Path(path),
            (None, Id::Node(_)) => Piece::Tree(part.path().filter_map(node).collect()),
            (None, Id::Address(address)) => Piece::Address(*address),
            (None, Id::Name(name)) => Piece::Name(name),
        })
    }

    /// Adds the parts of `other` that are not already covered.
    pub fn extend(&mut self, other: Footprint) {
        for part in other.parts {
            if !self.parts.iter().any(|known| part.lies_within(known)) {
                self.parts.retain(|known| !known.lies_within(&part));
                self.parts.push(part);
            }
        }
    }

    /// Whether the two have the same parts, in the same order.
    pub fn is_same(&self, other: &Footprint) -> bool {
        self.parts.len() == other.parts.len()
            && self.parts.iter().zip(&other.parts).all(|(one, two)| one.path().eq(two.path()))
    }

    pub fn meets(&self, other: &Footprint) -> bool {
        let meet = |one: &Part, two: &Part| one.lies_within(two) || two.lies_within(one);
        self.parts.iter().any(|one| other.parts.iter().any(|two| meet(one, two)))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }
}
