//! One memory limit for several heaps: that of a store, and those of its forked branches.
//!
//! Each heap holds a part of the total, and the rest is a common pool of *spare* bytes. A heap
//! draws on the pool when its part is too small, and gives back what it no longer needs.
//!
//! Invariant: the parts of the heaps and the spare bytes add up to the total.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::store::Heap;

pub(crate) struct SharedMemoryLimit {
    total: usize,
    spare: AtomicUsize,
}

impl SharedMemoryLimit {
    /// A heap draws up to this many bytes more than it needs, so that it has to draw less often.
    const MAX_SLACK: usize = 256 * 1024;
    /// The slack is also at most one part in this many of the total, so that other heaps have
    /// enough.
    const SLACK_SHARE: usize = 512;

    /// At first the whole total belongs to one heap, and nothing is spare.
    fn new(total: usize) -> SharedMemoryLimit {
        SharedMemoryLimit { total, spare: AtomicUsize::new(0) }
    }

    fn spare(&self) -> usize {
        self.spare.load(Relaxed)
    }

    fn slack(&self) -> usize {
        (self.total / Self::SLACK_SHARE).min(Self::MAX_SLACK)
    }

    /// Takes `needed` bytes and up to `extra` more, or nothing. It says how many it took.
    fn draw(&self, needed: usize, extra: usize) -> Option<usize> {
        let share = |spare: usize| spare.min(needed.saturating_add(extra));
        let take = |spare: usize| (spare >= needed).then(|| spare - share(spare));
        self.spare.fetch_update(Relaxed, Relaxed, take).ok().map(share)
    }

    fn give_back(&self, bytes: usize) {
        self.spare.fetch_add(bytes, Relaxed);
    }
}

/// One heap's part of a shared limit.
pub(in crate::store) struct Share {
    shared: Arc<SharedMemoryLimit>,
    /// The part of the total that this heap may not use. It is charged as if it were a buffer, so
    /// the usual checks of the limit need not know about sharing.
    withheld: usize,
}

impl Heap {
    /// Lets other heaps draw on this one's limit, until [`Heap::stop_sharing_memory`].
    pub(crate) fn share_memory(&mut self) -> Arc<SharedMemoryLimit> {
        let shared = Arc::new(SharedMemoryLimit::new(self.memory_limit()));
        self.memory.share = Some(Share { shared: shared.clone(), withheld: 0 });
        self.return_slack();
        shared
    }

    /// Makes an empty heap one of those that share a limit. It begins with no part of that.
    pub(crate) fn draw_on(&mut self, shared: Arc<SharedMemoryLimit>) {
        self.set_memory_limit(shared.total);
        self.memory.buffers += shared.total;
        self.memory.share = Some(Share { withheld: shared.total, shared });
    }

    /// Takes over the part of a heap whose values are about to move here.
    pub(crate) fn inherit_memory(&mut self, other: &mut Heap) {
        if let Some(Share { shared, withheld }) = other.memory.share.take() {
            self.gain(shared.total - withheld);
        }
    }

    /// Takes the whole limit back, once the parts of all other heaps have been inherited.
    pub(crate) fn stop_sharing_memory(&mut self) {
        self.memory.buffers -= self.memory.share.take().map_or(0, |share| share.withheld);
        self.set_ceiling();
    }

    /// Returns to the pool the unused bytes of this heap's part, except for some slack.
    pub(crate) fn return_slack(&mut self) {
        let free = self.memory_limit().saturating_sub(self.memory_used());
        if let Some(share) = &mut self.memory.share {
            let bytes = free.saturating_sub(share.shared.slack());
            share.withheld += bytes;
            self.memory.buffers += bytes;
            share.shared.give_back(bytes);
        }
    }

    /// How many bytes this heap could draw from the pool.
    #[inline]
    pub(in crate::store) fn spare_memory(&self) -> usize {
        self.memory.share.as_ref().map_or(0, |share| share.shared.spare())
    }

    /// The bytes that count as used only because other heaps may use them.
    pub(in crate::store) fn withheld_memory(&self) -> usize {
        self.memory.share.as_ref().map_or(0, |share| share.withheld)
    }

    /// Whether `bytes` more fit, after drawing from the pool if that is needed and possible.
    pub(in crate::store) fn secure(&mut self, bytes: usize) -> bool {
        let needed = self.memory_used().saturating_add(bytes).saturating_sub(self.memory_limit());
        let Some(Share { shared, .. }) = &self.memory.share else { return needed == 0 };
        shared.draw(needed, shared.slack()).map(|drawn| self.gain(drawn)).is_some()
    }

    fn gain(&mut self, bytes: usize) {
        if let Some(share) = &mut self.memory.share {
            share.withheld -= bytes;
            self.memory.buffers -= bytes;
        }
    }
}
