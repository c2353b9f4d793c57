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
    /// The places below that location which are no part of it. They go by their paths, because they
    /// may not exist yet.
    pub(super) exceptions: Option<Arc<[Arc<Path>]>>,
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
        Part { tip, above: [].into(), _reservation: None, location: None, exceptions: None }
    }

    pub(super) fn path(&self) -> impl Iterator<Item = &Id> {
        self.above.iter().chain([&self.tip])
    }

    fn exceptions(&self) -> &[Arc<Path>] {
        self.exceptions.as_deref().unwrap_or_default()
    }

    fn leaves_out(&self, place: &Path) -> bool {
        self.exceptions().iter().any(|exception| place.starts_with(exception))
    }

    /// Whether its tip belongs to `other`.
    pub(super) fn lies_within(&self, other: &Part) -> bool {
        self.path().any(|id| *id == other.tip)
            && !self.location.as_ref().is_some_and(|location| other.leaves_out(location))
    }

    /// Whether all of it is known to belong to `other`.
    pub(super) fn is_covered_by(&self, other: &Part) -> bool {
        let lacks = |place: &Arc<Path>| {
            self.leaves_out(place)
                || self.location.as_ref().is_some_and(|it| !place.starts_with(it))
        };
        self.lies_within(other) && other.exceptions().iter().all(lacks)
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

    /// Takes a place in the file system, with all below it, out of this footprint.
    pub fn except(&mut self, place: &Path) {
        for part in &mut self.parts {
            part.exceptions =
                Some(part.exceptions().iter().cloned().chain([place.into()]).collect());
        }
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
            if !self.parts.iter().any(|known| part.is_covered_by(known)) {
                self.parts.retain(|known| !known.is_covered_by(&part));
                self.parts.push(part);
            }
        }
    }

    /// Whether the two have the same parts, in the same order.
    pub fn is_same(&self, other: &Footprint) -> bool {
        self.parts.len() == other.parts.len()
            && self
                .parts
                .iter()
                .zip(&other.parts)
                .all(|(one, two)| one.path().eq(two.path()) && one.exceptions == two.exceptions)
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
