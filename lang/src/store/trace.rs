//! Error traces: the place where an `Err` was made, and each `?` that has passed it on.
//!
//! The record of an `Err` has a [`TraceId`] in the spare word after its payload, where nothing that
//! compares, prints or converts it looks. So a trace goes wherever its value does, and ends with it.
//! The id names a node of a tree of places, which has each path only once.
//!
//! Invariant: the tree is bounded. When it is full it is emptied, and ids are never used again. So an old
//! `Err` may lose its places, but never gets those of another.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use foldhash::HashMap;

use super::{Heap, Word};
use crate::hir::Name;
use crate::source::{Source, Span};

/// A long trace keeps this many of its first places.
pub const FIRST_PLACES: usize = 12;
/// With its last places, it keeps this many.
const MAX_PLACES: usize = FIRST_PLACES + 6;
/// The most nodes in the tree. Each takes about 100 bytes, which are not charged.
const MAX_NODES: usize = 2048;

/// The field of an `Err` that has its [`TraceId`]. It lies past the record's length.
pub const TRACE_FIELD: u32 = 1;

/// A node of the tree in the low bits, and above them the number of places that the trace has had. The
/// empty trace is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TraceId(pub u64);

impl TraceId {
    const NODE_BITS: u32 = 40;
    const MAX_LENGTH: u64 = (1 << 23) - 1;
    /// The place where the `Err` was made is not known.
    const HEADLESS: u64 = 1 << 63;

    fn node(self) -> u64 {
        self.0 & ((1 << Self::NODE_BITS) - 1)
    }

    fn length(self) -> u64 {
        self.0 >> Self::NODE_BITS & Self::MAX_LENGTH
    }

    /// The fuel for adding a place. A long trace is rebuilt each time.
    pub(crate) fn price(self) -> u64 {
        if self.length() < MAX_PLACES as u64 { 1 } else { MAX_PLACES as u64 / 2 }
    }
}

/// A place in a user's source.
#[derive(Clone)]
pub struct TracePlace {
    pub function: Name,
    /// It keeps the address from being reused, but not the text of a script that was unloaded.
    pub source: Weak<Source>,
    pub span: Span,
}

impl TracePlace {
    fn position(&self) -> (usize, u32) {
        (self.source.as_ptr().addr(), self.span.start)
    }
}

/// What is known of one trace.
pub struct Trace {
    pub places: Vec<TracePlace>,
    /// Whether the first of them is where the `Err` was made.
    pub has_origin: bool,
    /// How many places are left out: after the first [`FIRST_PLACES`], or without an origin anywhere.
    pub omitted: usize,
}

struct Node {
    parent: u64,
    depth: usize,
    place: TracePlace,
}

#[derive(Default)]
struct Tree {
    /// The id of `nodes[i]` is `emptied + 1 + i`.
    nodes: Vec<Node>,
    emptied: u64,
    /// The child of a node for a position and the end of its span.
    children: HashMap<(u64, (usize, u32), u32), u64>,
}

/// The tree of a store, which the heaps of its forked branches share.
#[derive(Default)]
pub(super) struct Traces(OnceLock<Arc<Mutex<Tree>>>);

impl Traces {
    pub fn share(&self) -> Traces {
        Traces(self.0.get_or_init(Arc::default).clone().into())
    }

    fn tree(&self) -> MutexGuard<'_, Tree> {
        self.0.get_or_init(Arc::default).lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tree {
    fn get(&self, node: u64) -> Option<&Node> {
        self.nodes.get(usize::try_from(node.checked_sub(self.emptied + 1)?).ok()?)
    }

    fn path(&self, node: u64) -> Vec<TracePlace> {
        let nodes = std::iter::successors(self.get(node), |it| self.get(it.parent));
        let mut places: Vec<_> = nodes.map(|it| it.place.clone()).collect();
        places.reverse();
        places
    }

    fn child(&mut self, parent: u64, place: TracePlace) -> u64 {
        let depth = self.get(parent).map_or(0, |it| it.depth) + 1;
        *self.children.entry((parent, place.position(), place.span.end)).or_insert_with(|| {
            self.nodes.push(Node { parent, depth, place });
            self.emptied + self.nodes.len() as u64
        })
    }

    /// The node for the path to `parent` and then `place`, less a place in the middle if that is too long.
    fn extend(&mut self, parent: u64, place: TracePlace) -> u64 {
        let is_long = self.get(parent).is_some_and(|it| it.depth == MAX_PLACES);
        let is_full = self.nodes.len() + MAX_PLACES > MAX_NODES;
        if !is_long && !is_full {
            return self.child(parent, place);
        }
        let mut path = self.path(parent);
        if is_long {
            path.remove(FIRST_PLACES);
        }
        if is_full {
            self.emptied += self.nodes.drain(..).len() as u64;
            self.children.clear();
        }
        path.into_iter().chain([place]).fold(0, |parent, place| self.child(parent, place))
    }
}

impl Heap {
    /// The trace of an `Err` that is made at this place.
    pub(crate) fn begin_trace(&self, place: TracePlace) -> TraceId {
        TraceId(1 << TraceId::NODE_BITS | self.traces.tree().extend(0, place))
    }

    /// The trace with one more place, unless the `Err` has just been made there, as in `read(path)?`.
    pub(crate) fn extend_trace(&self, trace: TraceId, place: TracePlace) -> TraceId {
        let mut tree = self.traces.tree();
        let (parent, headless) = match tree.get(trace.node()) {
            Some(last)
                if trace.0 >> TraceId::NODE_BITS == 1
                    && last.place.position() == place.position() =>
            {
                return trace;
            }
            Some(_) => (trace.node(), trace.0 & TraceId::HEADLESS),
            None => (0, TraceId::HEADLESS),
        };
        let length = (trace.length() + 1).min(TraceId::MAX_LENGTH);
        TraceId(headless | length << TraceId::NODE_BITS | tree.extend(parent, place))
    }

    /// The trace of a value that is an `Err`.
    pub fn trace_id(&self, error: Word) -> TraceId {
        TraceId(self.object(error.as_key()).words()[TRACE_FIELD as usize])
    }

    /// Gives a trace to an `Err` that has one owner.
    pub(crate) fn set_trace(&mut self, error: Word, trace: TraceId) {
        self.object_mut(error.as_key()).words_mut()[TRACE_FIELD as usize] = trace.0;
    }

    pub fn trace(&self, id: TraceId) -> Trace {
        let places = self.traces.tree().path(id.node());
        let omitted = (id.length() as usize).saturating_sub(places.len());
        Trace { has_origin: id.0 & TraceId::HEADLESS == 0 && !places.is_empty(), places, omitted }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_tree_forgets_old_traces_and_keeps_the_one_in_hand() {
        let (heap, source) = (Heap::new(), Arc::new(Source::new("a", "")));
        let at = |start: usize| TracePlace {
            function: "f".into(),
            source: Arc::downgrade(&source),
            span: Span::new(Default::default(), start, start),
        };
        let starts = |id| heap.trace(id).places.iter().map(|it| it.span.start).collect::<Vec<_>>();
        let (old, mut long) = (heap.begin_trace(at(7)), heap.begin_trace(at(0)));
        for start in 1..5000 {
            long = heap.extend_trace(long, at(start));
            assert!(heap.traces.tree().nodes.len() <= MAX_NODES);
        }
        assert_eq!(starts(long), (0..12).chain(4994..5000).collect::<Vec<_>>());
        assert_eq!((heap.trace(long).omitted, heap.trace(long).has_origin), (4982, true));
        let resumed = heap.extend_trace(old, at(8));
        assert_eq!((starts(old), starts(resumed)), (vec![], vec![8]));
        assert!(!heap.trace(resumed).has_origin);
    }
}
