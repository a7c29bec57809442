//! A set of blocks, kept as runs so that its size does not follow the blob's.

use std::{collections::BTreeMap, ops::Range};

use crate::Geometry;

/// Maps the start of each run to its end. No two runs touch.
#[derive(Debug, Clone, Default)]
pub(crate) struct BlockSet(BTreeMap<u64, u64>);

impl BlockSet {
    pub(crate) fn insert(&mut self, blocks: Range<u64>) {
        if blocks.is_empty() {
            return;
        }
        let Range { mut start, mut end } = blocks;
        while let Some((&from, &to)) = self.0.range(..=end).next_back()
            && to >= start
        {
            self.0.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        self.0.insert(start, end);
    }

    pub(crate) fn remove(&mut self, blocks: Range<u64>) {
        while !blocks.is_empty()
            && let Some((&from, &to)) = self.0.range(..blocks.end).next_back()
            && to > blocks.start
        {
            self.0.remove(&from);
            let rests = [(from, blocks.start), (blocks.end, to)];
            self.0.extend(rests.into_iter().filter(|(start, end)| start < end));
        }
    }

    pub(crate) fn contains(&self, index: u64) -> bool {
        self.covers(index..index + 1)
    }

    pub(crate) fn covers(&self, blocks: Range<u64>) -> bool {
        self.first_gap(blocks).is_none()
    }

    /// The first run within `blocks` that is not in the set.
    pub(crate) fn first_gap(&self, blocks: Range<u64>) -> Option<Range<u64>> {
        let before = self.0.range(..=blocks.start).next_back();
        let start = before.map_or(blocks.start, |(_, &to)| to.max(blocks.start));
        let end =
            self.0.range(start..).next().map_or(blocks.end, |(&from, _)| from.min(blocks.end));
        (start < end).then_some(start..end)
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().map(|(&start, &end)| start..end)
    }

    pub(crate) fn len(&self) -> u64 {
        self.runs().map(|run| run.end - run.start).sum()
    }

    pub(crate) fn bytes(&self, geometry: Geometry) -> u64 {
        self.runs().map(|run| geometry.len(run)).sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::any, proptest};

    use super::BlockSet;

    proptest! {
        #[test]
        fn it_agrees_with_a_list_of_flags(steps in vec((any::<bool>(), 0..40u64, 0..40u64), 0..20)) {
            let (mut set, mut flags) = (BlockSet::default(), [false; 40]);
            for (present, start, end) in steps {
                let gap = set.first_gap(start..end).map_or(Vec::new(), Vec::from_iter);
                let absent = |index: &u64| !flags[*index as usize];
                let expected = (start..end).skip_while(|index| !absent(index)).take_while(absent);
                assert_eq!(gap, Vec::from_iter(expected));

                if present { set.insert(start..end) } else { set.remove(start..end) }
                (start..end).for_each(|index| flags[index as usize] = present);
                let expected = (0..40).filter(|index| flags[*index as usize]);
                assert_eq!(Vec::from_iter(set.runs().flatten()), Vec::from_iter(expected));
            }
        }
    }
}
