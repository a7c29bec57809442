//! The two strategies that need only totals, and how their fractions become whole copies.

use granary_protocol::BlobId;

use super::{File, Nodes};
use crate::fingerprint::fingerprint;

/// A number of copies that need not be whole.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Share(pub f64);

impl Share {
    /// Never exceeds the budget, but wastes the fraction.
    pub fn round_down(self) -> u32 {
        self.0 as u32
    }

    /// Randomised rounding: for a `draw` uniform in `0..1`, the mean result is the share.
    pub fn round(self, draw: f64) -> u32 {
        self.round_down().saturating_add((draw < self.0.fract()).into())
    }

    /// Randomised rounding with a draw that is fixed for the blob. A share that drifts a little
    /// changes few blobs' counts, and one that grows never takes a copy away.
    pub fn round_for(self, blob: BlobId) -> u32 {
        let bits = f64::MANTISSA_DIGITS;
        self.round((fingerprint(blob.as_bytes()) >> (64 - bits)) as f64 / (1_u64 << bits) as f64)
    }
}

/// Every file gets the same number of bytes.
pub fn uniform(files: &[File], capacity: u64, nodes: &Nodes) -> Vec<Share> {
    let count = files.len() as f64;
    files.iter().map(|file| share(capacity, count * file.cost() as f64, nodes)).collect()
}

/// Every file gets the same number of copies.
pub fn proportional(files: &[File], capacity: u64, nodes: &Nodes) -> Vec<Share> {
    let total = files.iter().map(|file| file.cost() as f64).sum();
    vec![share(capacity, total, nodes); files.len()]
}

pub(super) fn share(capacity: u64, bytes_per_copy: f64, nodes: &Nodes) -> Share {
    Share((capacity as f64 / bytes_per_copy).min(nodes.most_copies().into()))
}
