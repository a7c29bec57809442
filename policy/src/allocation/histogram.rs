//! The sizes of a bucket's files, in a few hundred classes however many files there are.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{File, greedy::Group};

/// The sizes in one class differ by less than an eighth.
const SIGNIFICANT_BITS: u32 = 4;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Histogram {
    bytes_by_class: BTreeMap<u64, u64>,
}

impl Histogram {
    /// Counts this many files of this size.
    pub fn add(&mut self, size: u64, files: u64) {
        let bytes = self.bytes_by_class.entry(class_of(size).size).or_default();
        *bytes = bytes.saturating_add(File::of_size(size).cost().saturating_mul(files));
    }

    /// One copy of everything.
    pub fn bytes(&self) -> u64 {
        self.bytes_by_class.values().fold(0, |sum, &bytes| sum.saturating_add(bytes))
    }

    pub(super) fn groups(&self) -> Vec<Group> {
        let group = |(&size, &bytes)| Group { file: File::of_size(size), bytes };
        self.bytes_by_class.iter().map(group).collect()
    }
}

impl FromIterator<u64> for Histogram {
    fn from_iter<I: IntoIterator<Item = u64>>(sizes: I) -> Self {
        let mut histogram = Self::default();
        sizes.into_iter().for_each(|size| histogram.add(size, 1));
        histogram
    }
}

/// The file that stands for all of about this size.
pub(super) fn class_of(size: u64) -> File {
    let size = File::of_size(size).cost();
    let dropped = (size.ilog2() + 1).saturating_sub(SIGNIFICANT_BITS);
    File::of_size(size >> dropped << dropped)
}
