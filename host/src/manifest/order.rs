//! The order in which plugins start: each after those that it requires, and otherwise by rank.
//!
//! Invariant: no function here recurses, or visits a requirement more than twice.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::entry::PluginEntry;

/// Positions in the list of entries.
#[derive(Default)]
pub(super) struct Order {
    /// Each entry that is in none of the cycles. One that cannot start comes after an entry that is
    /// to blame for that.
    pub sequence: Vec<usize>,
    /// In each, an entry requires the next, and the last requires the first.
    pub cycles: Vec<Vec<usize>>,
}

/// A requirement that names no entry is passed over.
pub(super) fn order(entries: &[&PluginEntry]) -> Order {
    let named = entries.iter().enumerate().rev().map(|(position, it)| (&*it.name, position));
    let positions: HashMap<&str, usize> = named.collect();
    let required = |position: usize| {
        let requirements = entries[position].requirements();
        requirements.filter_map(|requirement| positions.get(&*requirement.name).copied())
    };
    let mut dependants = vec![Vec::new(); entries.len()];
    let mut awaited = vec![0; entries.len()];
    for position in (0..entries.len()).filter(|&it| entries[it].settings.enabled) {
        for required in required(position) {
            dependants[required].push(position);
            awaited[position] += 1;
        }
    }

    let mut order = Order::default();
    let ranked = |position: usize| Reverse((entries[position].rank, position));
    let mut free: BinaryHeap<_> =
        (0..entries.len()).filter(|&it| awaited[it] == 0).map(ranked).collect();
    while let Some(Reverse((_, position))) = free.pop() {
        order.sequence.push(position);
        for &dependant in &dependants[position] {
            awaited[dependant] -= 1;
            free.extend((awaited[dependant] == 0).then(|| ranked(dependant)));
        }
    }

    // Each entry that is left awaits another that is left, so following those ends in a cycle.
    let mut is_met = vec![false; entries.len()];
    for first in (0..entries.len()).filter(|&it| awaited[it] > 0) {
        let (mut trail, mut next) = (Vec::new(), Some(first));
        while let Some(position) = next.filter(|&it| !is_met[it]) {
            is_met[position] = true;
            trail.push(position);
            next = required(position).find(|&it| awaited[it] > 0);
        }
        if let Some(start) = trail.iter().position(|&it| Some(it) == next) {
            order.cycles.push(trail.split_off(start));
        }
        order.sequence.extend(trail.into_iter().rev());
    }
    order
}
