//! What a resource touches outside the store.

use std::sync::Arc;

use lozenge_lang::store::resource;

/// What a resource touches in the world outside the store. Two resources whose footprints meet
/// overlap, just as if they were one.
///
/// ```
/// use std::sync::{Arc, Mutex};
/// use lozenge::Footprint;
///
/// struct Log(Arc<Mutex<Vec<String>>>);
///
/// #[lozenge::resource]
/// impl Log {
///     #[lozenge(footprint)]
///     fn footprint(&self) -> Footprint {
///         Footprint::shared(&self.0)
///     }
/// }
///
/// let lines = Arc::default();
/// assert!(Log(Arc::clone(&lines)).footprint().meets(&Log(lines).footprint()));
/// ```
#[derive(Clone, Debug, Default)]
pub struct Footprint(pub(crate) resource::Footprint);

impl Footprint {
    /// What an `Arc` points at. It meets the footprint of each clone of that `Arc`.
    pub fn shared<T: ?Sized + Send + Sync + 'static>(shared: &Arc<T>) -> Footprint {
        Footprint(resource::Footprint::shared(shared))
    }

    /// A node of a tree with all that lies below it, given by the ids of the nodes from the root
    /// down to it. It meets the footprints of the nodes above and below it.
    pub fn tree(ids: impl IntoIterator<Item = u128>) -> Footprint {
        Footprint(resource::Footprint::tree(ids))
    }

    /// Anything that has a name, such as `"queue:orders"`. It meets those of the same name.
    pub fn named(name: &str) -> Footprint {
        Footprint(resource::Footprint::named(name))
    }

    /// Both together.
    pub fn and(mut self, other: Footprint) -> Footprint {
        self.0.extend(other.0);
        self
    }

    /// Whether the two have anything in common.
    pub fn meets(&self, other: &Footprint) -> bool {
        self.0.meets(&other.0)
    }
}
