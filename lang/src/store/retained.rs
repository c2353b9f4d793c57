//! Tells how much memory some owners keep alive, without freeing any of it.

use slotmap::SecondaryMap;

use super::memory::SLOT;
use super::{Heap, Key, Word};

impl Heap {
    /// How many entries these values reach, and the bytes of those and of their resources.
    pub fn reached_by(&self, values: impl Iterator<Item = Word>) -> (usize, usize) {
        let (mut seen, mut bytes) = (foldhash::HashSet::default(), 0);
        let mut pending: Vec<Key> = values.filter_map(Word::key).collect();
        while let Some(key) = pending.pop() {
            if seen.insert(key) {
                let resource =
                    self.resource(key.into()).map_or(0, |it| self.resources.bytes_of(it));
                bytes += SLOT + self.object(key).footprint() + resource;
                self.children(key, |child| pending.push(child));
            }
        }
        (seen.len(), bytes)
    }

    /// The bytes of the entries that would go if each of these values were released once, and
    /// cycles were then collected. What resources hold is not counted.
    pub fn held_only_by(&self, values: impl Iterator<Item = Word>) -> usize {
        // For each entry that the values reach, how many of its owners are those values and entries.
        let mut inside = SecondaryMap::<Key, u64>::new();
        let mut pending: Vec<Key> = values.filter_map(Word::key).collect();
        while let Some(key) = pending.pop() {
            if let Some(owners) = inside.get_mut(key) {
                *owners += 1;
            } else {
                inside.insert(key, 1);
                self.children(key, |child| pending.push(child));
            }
        }
        // An entry that has another owner stays, and so does all that it reaches.
        pending.extend(inside.iter().filter(|&(key, &it)| self.count(key) > it).map(|it| it.0));
        while let Some(key) = pending.pop() {
            if inside.remove(key).is_some() {
                self.children(key, |child| pending.push(child));
            }
        }
        inside.keys().map(|key| SLOT + self.object(key).footprint()).sum()
    }
}
