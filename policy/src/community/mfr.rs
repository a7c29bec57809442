//! Most Frequently Requested: a node keeps what it is asked for most often, per byte.

use std::collections::{BTreeMap, BTreeSet};

use super::Served;

/// What a node does about a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict<K> {
    /// It has the item.
    Held,
    /// It should get the item and drop these. The shelf counts both as done.
    Fetch { evict: Vec<K> },
    /// The item is not worth its room here: ask the next winner.
    Pass,
}

/// One node's request counts, and the items that they earn a place for.
#[derive(Debug, Clone)]
pub struct Shelf<K> {
    free: u64,
    remembered: usize,
    entries: BTreeMap<K, Entry>,
    held: BTreeSet<(Worth, K)>,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    requests: f64,
    size: u64,
    held: bool,
}

/// Requests per byte, as the bits of a float: those sort as it does while it is not negative.
type Worth = u64;

impl Entry {
    fn worth(self) -> Worth {
        (self.requests / self.size as f64).to_bits()
    }
}

impl<K: Ord + Copy> Shelf<K> {
    /// A shelf of `capacity` bytes, which counts requests for up to `remembered` items that it
    /// does not hold.
    pub fn new(capacity: u64, remembered: usize) -> Self {
        Self { free: capacity, remembered, entries: BTreeMap::new(), held: BTreeSet::new() }
    }

    /// Looking does not count as a request.
    pub fn holds(&self, key: K) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.held)
    }

    /// The items held, the next to go first.
    pub fn held(&self) -> impl Iterator<Item = K> {
        self.held.iter().map(|&(_, key)| key)
    }

    /// Counts a request and decides on it.
    pub fn request(&mut self, key: K, size: u64) -> Verdict<K> {
        let unseen = Entry { requests: 0.0, size: size.max(1), held: false };
        let entry = self.entries.entry(key).or_insert(unseen);
        let before = entry.worth();
        entry.requests += 1.0;
        let entry = *entry;
        if entry.held {
            self.held.remove(&(before, key));
            self.held.insert((entry.worth(), key));
            return Verdict::Held;
        }
        let verdict = self.victims(entry).map_or(Verdict::Pass, |evict| {
            evict.iter().for_each(|&victim| self.release(victim));
            self.free -= entry.size;
            self.entries.insert(key, Entry { held: true, ..entry });
            self.held.insert((entry.worth(), key));
            Verdict::Fetch { evict }
        });
        self.forget_the_rarest();
        verdict
    }

    /// Frees an item's room, as when its fetch failed or its file was deleted.
    pub fn release(&mut self, key: K) {
        if let Some(entry) = self.entries.get_mut(&key).filter(|entry| entry.held) {
            entry.held = false;
            self.held.remove(&(entry.worth(), key));
            self.free += entry.size;
        }
    }

    /// Halves every count. Called at intervals, it lets today's demand outweigh last month's.
    pub fn age(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.requests /= 2.0);
        let held = self.entries.iter().filter(|(_, entry)| entry.held);
        self.held = held.map(|(&key, entry)| (entry.worth(), key)).collect();
    }

    /// The items to drop for a newcomer, if enough of them are worth less than it. A tie stays.
    fn victims(&self, newcomer: Entry) -> Option<Vec<K>> {
        let mut lesser = self.held.iter().take_while(|(worth, _)| *worth < newcomer.worth());
        let (mut free, mut victims) = (self.free, Vec::new());
        while free < newcomer.size {
            let &(_, key) = lesser.next()?;
            free += self.entries[&key].size;
            victims.push(key);
        }
        Some(victims)
    }

    /// Forgets half at once, so that the sort is paid for rarely.
    fn forget_the_rarest(&mut self) {
        if self.entries.len() - self.held.len() <= self.remembered {
            return;
        }
        let absent = self.entries.iter().filter(|(_, entry)| !entry.held);
        let mut absent: Vec<_> = absent.map(|(&key, entry)| (entry.worth(), key)).collect();
        absent.sort_unstable();
        for (_, key) in &absent[..absent.len() - self.remembered / 2] {
            self.entries.remove(key);
        }
    }
}

/// Top-K MFR: asks the winners one after another until one has the item or wants it.
///
/// Asking in turn is what makes it near optimal: a later winner counts only the requests that the
/// earlier ones were down for, which is just what one more copy is worth.
pub fn top_k_mfr<K: Ord + Copy>(
    nodes: &mut [Shelf<K>],
    mut winners: impl Iterator<Item = usize>,
    key: K,
    size: u64,
) -> Served {
    while let Some(node) = winners.next() {
        let hit = match nodes[node].request(key, size) {
            Verdict::Held => true,
            Verdict::Fetch { .. } => winners.any(|later| nodes[later].holds(key)),
            Verdict::Pass => continue,
        };
        return Served { by: Some(node), hit };
    }
    Served::OUTSIDE
}

#[cfg(test)]
mod tests {
    use super::{Shelf, Verdict};

    #[test]
    fn an_item_displaces_only_those_with_fewer_requests_per_byte() {
        let mut shelf = Shelf::new(10, 100);
        assert_eq!(shelf.request('a', 5), Verdict::Fetch { evict: vec![] });
        assert_eq!(shelf.request('b', 5), Verdict::Fetch { evict: vec![] });
        assert_eq!(shelf.request('b', 5), Verdict::Held);
        for _ in 0..4 {
            assert_eq!(shelf.request('c', 10), Verdict::Pass);
        }
        assert_eq!(shelf.request('c', 10), Verdict::Fetch { evict: vec!['a', 'b'] });
        assert_eq!(shelf.request('d', 1), Verdict::Fetch { evict: vec!['c'] });
    }

    #[test]
    fn an_item_larger_than_the_shelf_evicts_nothing() {
        let mut shelf = Shelf::new(10, 100);
        shelf.request('a', 10);
        assert!((0..50).all(|_| shelf.request('b', 11) == Verdict::Pass));
        assert!(shelf.holds('a'));
    }

    #[test]
    fn old_demand_fades() {
        let mut shelf = Shelf::new(1, 100);
        (0..8).for_each(|_| drop(shelf.request('a', 1)));
        (0..4).for_each(|_| shelf.age());
        assert_eq!(shelf.request('b', 1), Verdict::Fetch { evict: vec!['a'] });
    }

    #[test]
    fn a_scan_neither_grows_the_table_nor_flushes_the_shelf() {
        let mut shelf = Shelf::new(1, 10);
        for key in 0..1000 {
            shelf.request(key, 1);
            assert!(shelf.entries.len() <= 11);
        }
        assert!(shelf.holds(0));
    }
}
