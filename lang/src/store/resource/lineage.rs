//! The graph of which resource was made from which.
//!
//! A node outlives its resource for as long as something that was made from it lives, because two
//! files still overlap when their directory is gone. Nodes belong to no table, so they follow a
//! resource to the heap of a forked branch and back.
//!
//! Invariant: when a resource is released, its node absorbs the ancestors that nothing else refers
//! to. So the graph stays in proportion to the live resources, however long a loop such as `cursor
//! = cursor.next()` runs.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashSet;

use super::Footprint;

#[derive(Default)]
pub(super) struct Links {
    pub(super) parents: Vec<Arc<Lineage>>,
    pub(super) footprint: Footprint,
}

pub(in crate::store) struct Lineage {
    links: Mutex<Links>,
    /// Greater than the depth of each parent.
    depth: u64,
    family: u64,
    /// Whether the resource is a loan, or was made from one.
    on_loan: bool,
}

impl Lineage {
    pub(super) fn new(
        parents: Vec<Arc<Lineage>>,
        footprint: Footprint,
        lent: bool,
    ) -> Arc<Lineage> {
        let depth = parents.iter().map(|parent| parent.depth + 1).max().unwrap_or(0);
        let on_loan = lent || parents.iter().any(|parent| parent.on_loan);
        static FAMILIES: AtomicU64 = AtomicU64::new(0);
        let inherited = parents.first().map(|parent| parent.family);
        let family = inherited.unwrap_or_else(|| FAMILIES.fetch_add(1, Ordering::Relaxed));
        Arc::new(Lineage {
            links: Mutex::new(Links { parents, footprint }),
            depth,
            family,
            on_loan,
        })
    }

    pub(super) fn links(&self) -> MutexGuard<'_, Links> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn depth(&self) -> u64 {
        self.depth
    }

    /// A number that a node inherits from its first parent. Two resources of one family overlap.
    pub fn family(&self) -> u64 {
        self.family
    }

    pub(super) fn on_loan(&self) -> bool {
        self.on_loan
    }

    pub(super) fn address(self: &Arc<Lineage>) -> usize {
        Arc::as_ptr(self).addr()
    }

    /// Drops the slot's reference to the node of a released resource. If descendants keep the node
    /// alive, it absorbs the ancestors that only it refers to.
    pub(super) fn retire(self: Arc<Lineage>) {
        if Arc::strong_count(&self) == 1 {
            return;
        }
        let mut links = self.links();
        let mut pending = std::mem::take(&mut links.parents);
        while let Some(parent) = pending.pop() {
            // Dropping a second link to one node may leave the first as its only holder.
            if pending.iter().any(|other| Arc::ptr_eq(other, &parent)) {
                continue;
            }
            links.parents.retain(|other| !Arc::ptr_eq(other, &parent));
            match Arc::try_unwrap(parent) {
                Ok(dead) => {
                    let mut absorbed = std::mem::take(&mut *dead.links());
                    pending.append(&mut absorbed.parents);
                    std::mem::swap(&mut links.footprint, &mut absorbed.footprint);
                    links.footprint.extend(absorbed.footprint);
                }
                Err(parent) => links.parents.push(parent),
            }
        }
    }
}

impl Drop for Lineage {
    /// A chain may be a million links long, so it is not dropped by recursion.
    fn drop(&mut self) {
        let mut pending = std::mem::take(&mut self.links().parents);
        while let Some(parent) = pending.pop() {
            if let Some(last) = Arc::into_inner(parent) {
                pending.append(&mut last.links().parents);
            }
        }
    }
}

/// Those of `candidates` that were made from `ancestor`, each before what it was made from.
pub(super) fn descendants<'a, K>(
    ancestor: &Arc<Lineage>,
    candidates: impl Iterator<Item = (K, &'a Arc<Lineage>)>,
) -> Vec<K> {
    let mut candidates: Vec<_> = candidates.collect();
    let mut seen = HashSet::new();
    let mut nodes = Vec::new();
    let mut pending: Vec<_> = candidates.iter().map(|(_, lineage)| Arc::clone(lineage)).collect();
    while let Some(node) = pending.pop() {
        if node.depth > ancestor.depth && seen.insert(node.address()) {
            pending.extend(node.links().parents.iter().cloned());
            nodes.push(node);
        }
    }
    nodes.sort_by_key(|node| node.depth);
    let mut made_from: HashSet<_> = HashSet::from([ancestor.address()]);
    for node in &nodes {
        if node.links().parents.iter().any(|parent| made_from.contains(&parent.address())) {
            made_from.insert(node.address());
        }
    }
    candidates.retain(|(_, lineage)| made_from.contains(&lineage.address()));
    candidates.sort_by_key(|(_, lineage)| std::cmp::Reverse(lineage.depth));
    candidates.into_iter().map(|(key, _)| key).collect()
}
