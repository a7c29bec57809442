//! The paper's first attempt, kept as a baseline: the first-place winner keeps whatever is asked.

use std::collections::BTreeMap;

use super::Served;

/// One node's room for a number of equally large items. The least recently used goes first.
#[derive(Debug, Clone)]
pub struct Lru<K> {
    slots: usize,
    clock: u64,
    last_use: BTreeMap<K, u64>,
    by_use: BTreeMap<u64, K>,
}

impl<K: Ord + Copy> Lru<K> {
    pub fn new(slots: usize) -> Self {
        Self { slots, clock: 0, last_use: BTreeMap::new(), by_use: BTreeMap::new() }
    }

    pub fn held(&self) -> impl Iterator<Item = K> {
        self.last_use.keys().copied()
    }

    /// Keeps the item, and says whether it was here already.
    fn touch(&mut self, key: K) -> bool {
        self.clock += 1;
        self.by_use.insert(self.clock, key);
        if let Some(before) = self.last_use.insert(key, self.clock) {
            self.by_use.remove(&before);
            return true;
        }
        if self.by_use.len() > self.slots
            && let Some((_, oldest)) = self.by_use.pop_first()
        {
            self.last_use.remove(&oldest);
        }
        false
    }
}

/// Top-K replication: the first winner serves, from another winner's copy if it has none. With one
/// winner this is the Basic algorithm, and with the requester as that one, no cooperation at all.
pub fn top_k_lru<K: Ord + Copy>(
    nodes: &mut [Lru<K>],
    mut winners: impl Iterator<Item = usize>,
    key: K,
) -> Served {
    let Some(first) = winners.next() else { return Served::OUTSIDE };
    let hit =
        nodes[first].touch(key) || winners.any(|node| nodes[node].last_use.contains_key(&key));
    Served { by: Some(first), hit }
}
