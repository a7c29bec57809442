//! Which bytes of a file are still missing.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Ranges in order, none empty and none touching.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Gaps(Vec<Range<u64>>);

impl Gaps {
    pub(super) fn whole(size: u64) -> Self {
        Self((size > 0).then_some(0..size).into_iter().collect())
    }

    /// Whether these, read from a disk, could be the gaps of a file of `size` bytes.
    pub(super) fn fit(&self, size: u64) -> bool {
        self.0.iter().all(|gap| gap.start < gap.end && gap.end <= size)
            && self.0.is_sorted_by(|a, b| a.end < b.start)
    }

    pub(super) fn ranges(&self) -> &[Range<u64>] {
        &self.0
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0.iter().map(|gap| gap.end - gap.start).sum()
    }

    /// The first missing byte from `offset` on.
    pub(super) fn next_from(&self, offset: u64) -> Option<u64> {
        self.0.iter().find(|gap| gap.end > offset).map(|gap| gap.start.max(offset))
    }

    /// Marks `range` as present, and returns the pieces of it that were not.
    pub(super) fn fill(&mut self, range: Range<u64>) -> Vec<Range<u64>> {
        let mut filled = Vec::new();
        for gap in std::mem::take(&mut self.0) {
            let shared = gap.start.max(range.start)..gap.end.min(range.end);
            if shared.is_empty() {
                self.0.push(gap);
            } else {
                let sides = [gap.start..shared.start, shared.end..gap.end];
                self.0.extend(sides.into_iter().filter(|side| !side.is_empty()));
                filled.push(shared);
            }
        }
        filled
    }
}

#[cfg(test)]
mod tests {
    use super::Gaps;

    proptest::proptest! {
        #[test]
        fn every_byte_is_filled_once(
            fills in proptest::collection::vec((0..60_u64, 0..20_u64), 0..20),
        ) {
            let (mut gaps, mut present) = (Gaps::whole(50), [false; 50]);
            for (start, length) in fills {
                let fresh: Vec<u64> = gaps.fill(start..start + length).into_iter().flatten().collect();
                let expected: Vec<u64> = (start..(start + length).min(50))
                    .filter(|&at| !std::mem::replace(&mut present[at as usize], true))
                    .collect();
                assert_eq!(fresh, expected);
                assert!(gaps.fit(50));
            }
            assert_eq!(gaps.bytes() as usize, present.iter().filter(|&&byte| !byte).count());
        }
    }
}
