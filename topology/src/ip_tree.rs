//! One node's IP tree.
//!
//! Only the leaves are stored, and a branch is a range of them. Folding is worked out on demand,
//! so a cluster unfolds as soon as its leaves differ, and no leaf ever loses its own figures.

use std::collections::BTreeMap;

use granary_protocol::Timestamp;

use crate::{
    Prefix,
    cluster::{Cluster, Span},
    path::Path,
};

const MAX_LEAVES: usize = 4096;
/// Whoever owns a large IPv6 block can push out only that block's leaves.
const MAX_LEAVES_IN_BLOCK: usize = 256;

#[derive(Debug, Clone, Default)]
pub(crate) struct IpTree {
    leaves: BTreeMap<Prefix, Path>,
}

impl IpTree {
    pub(crate) fn get(&self, prefix: Prefix) -> Option<&Path> {
        self.leaves.get(&prefix)
    }

    pub(crate) fn rtt_ms(&self, prefix: Prefix) -> Option<f64> {
        self.get(prefix)?.rtt_ms()
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = (Prefix, &Path)> {
        self.leaves.iter().map(|(prefix, path)| (*prefix, path))
    }

    pub(crate) fn under(&self, prefix: Prefix, height: u32) -> impl Iterator<Item = &Path> {
        self.leaves.range(prefix.subtree(height)).map(|(_, path)| path)
    }

    pub(crate) fn leaf(&mut self, prefix: Prefix) -> &mut Path {
        if !self.leaves.contains_key(&prefix) {
            self.make_room(prefix);
        }
        self.leaves.entry(prefix).or_default()
    }

    fn make_room(&mut self, prefix: Prefix) {
        let block = self.leaves.range(prefix.subtree(prefix.block_height()));
        let crowded = if block.clone().count() >= MAX_LEAVES_IN_BLOCK {
            block
        } else if self.leaves.len() >= MAX_LEAVES {
            self.leaves.range(..)
        } else {
            return;
        };
        let mut by_age: Vec<_> = crowded.map(|(prefix, path)| (path.seen, *prefix)).collect();
        by_age.sort_unstable();
        // Several at once, so that the sorting is rare.
        for (_, oldest) in &by_age[..by_age.len() / 8] {
            self.leaves.remove(oldest);
        }
    }

    pub(crate) fn forget_before(&mut self, cutoff: Timestamp) {
        self.leaves.retain(|_, path| path.seen >= cutoff);
    }

    /// The highest folded branch over `prefix`, by its height; zero if that is the leaf alone.
    pub(crate) fn cluster(&self, prefix: Prefix) -> Cluster<u32> {
        let own = Span::EMPTY.fold(self.rtt_ms(prefix)).unwrap_or(Span::EMPTY);
        let mut cluster = Cluster { root: 0, span: own };
        // Every loopback prefix has the same RTT, which is no sign that they belong together.
        if prefix.address().is_loopback() {
            return cluster;
        }
        for height in 1..=prefix.block_height() {
            let rtts = self.under(prefix, height).filter_map(Path::rtt_ms);
            let Some(span) = Span::EMPTY.fold(rtts) else { break };
            if span.leaves > cluster.span.leaves.max(1) {
                cluster = Cluster { root: height, span };
            }
        }
        cluster
    }
}
