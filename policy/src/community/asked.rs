//! MFR's counts for a live node, whose disk is shared with other buckets and so is not a
//! [`Shelf`](super::Shelf). They become a [`Worth`], and [`make_room`](crate::make_room) decides.

use std::{collections::BTreeMap, time::Duration};

use granary_protocol::Timestamp;

use super::Item;
use crate::{Tuning, Worth, demand::Count};

const MAX_ITEMS: usize = 1 << 16;
/// What a first request is judged by: enough to displace only what is long forgotten.
const UNPROVEN: f64 = 0.05;

/// The requests that reached one winner. Those that an earlier winner served are not among them.
#[derive(Debug, Clone)]
pub struct Asked {
    memory: Duration,
    counts: BTreeMap<Item, Count>,
}

/// What an item is worth to the winner that was asked for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Appraisal {
    /// What it may evict by. The request at hand is left out: with it, items that are equally
    /// popular would take turns to push each other out, and none would reach the next winner.
    pub claim: Worth,
    /// What it is worth once it is held.
    pub worth: Worth,
}

impl Asked {
    pub fn new(tuning: &Tuning) -> Self {
        Self { memory: tuning.memory(), counts: BTreeMap::new() }
    }

    /// Counts a request for this `part` of an item, from 0 to 1. Requests are per byte of the whole
    /// blob, of `size` bytes, so that cutting a file up does not make it worth more.
    pub fn request(&mut self, item: Item, part: f64, size: u64, now: Timestamp) -> Appraisal {
        if self.counts.len() >= MAX_ITEMS && !self.counts.contains_key(&item) {
            self.forget_the_rarest(now);
        }
        let count = self.counts.entry(item).or_default();
        let before = count.at(now, self.memory);
        count.add(part, now, self.memory);
        let worth = |requests| Worth::of(requests, size, now, self.memory);
        Appraisal { claim: worth(before.max(UNPROVEN * part)), worth: worth(before + part) }
    }

    /// Many at once, so that the pass over all of them is rare.
    fn forget_the_rarest(&mut self, now: Timestamp) {
        let faded = |(item, count): (&Item, &Count)| (count.at(now, self.memory), *item);
        let mut counts: Vec<_> = self.counts.iter().map(faded).collect();
        counts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for (_, item) in counts.iter().take(MAX_ITEMS / 4) {
            self.counts.remove(item);
        }
    }
}

#[cfg(test)]
mod tests {
    use granary_protocol::{BlobId, Timestamp};

    use super::{Asked, Item, MAX_ITEMS};
    use crate::Tuning;

    fn item(fragment: u64) -> Item {
        Item { blob: BlobId::from_bytes([0; 16]), fragment }
    }

    #[test]
    fn an_item_displaces_another_only_once_it_has_been_asked_for_more_often() {
        let mut asked = Asked::new(&Tuning::default());
        let mut ask = |fragment, second: i64| {
            asked.request(item(fragment), 1.0, 1000, Timestamp::from_millis(second * 1000))
        };
        let mut held = ask(0, 0).worth;
        for second in [2, 4, 6] {
            assert!(ask(1, second - 1).claim < held);
            held = ask(0, second).worth;
        }
        assert!(ask(1, 7).claim < held);
        ask(1, 8);
        assert!(ask(1, 9).claim > held);
    }

    #[test]
    fn a_scan_neither_grows_the_counts_nor_erases_a_popular_item() {
        let (mut asked, now) = (Asked::new(&Tuning::default()), Timestamp::default());
        asked.request(item(0), 1.0, 1, now);
        let popular = asked.request(item(0), 1.0, 1, now).worth;
        for fragment in 1..=MAX_ITEMS as u64 {
            asked.request(item(fragment), 1.0, 1, now);
        }
        assert!(asked.counts.len() < MAX_ITEMS);
        assert_eq!(asked.request(item(0), 1.0, 1, now).claim, popular);
    }
}
