//! Whom to ask for a file. Rendezvous hashing stands in for the paper's distributed hash table.

use std::cmp::Reverse;

use granary_protocol::{BlobId, NodeName};

use crate::fingerprint::{combine, fingerprint};

/// What has winners of its own: one fragment of a blob. A blob held whole is its fragment 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Item {
    pub blob: BlobId,
    pub fragment: u64,
}

/// The members of a community.
#[derive(Debug, Clone)]
pub struct Winners {
    nodes: Vec<u64>,
}

impl Winners {
    pub fn new<'a>(nodes: impl IntoIterator<Item = &'a NodeName>) -> Self {
        Self {
            nodes: nodes.into_iter().map(|node| fingerprint(node.as_str().as_bytes())).collect(),
        }
    }

    /// Every node's index, first-place winner first. The order of two nodes depends on their names
    /// alone, so a node that joins or leaves moves only the items that it wins.
    pub fn ranking(&self, item: Item) -> Vec<usize> {
        let item = combine(fingerprint(item.blob.as_bytes()), item.fragment);
        let mut ranking: Vec<_> = (0..self.nodes.len()).collect();
        ranking.sort_by_cached_key(|&node| Reverse(combine(item, self.nodes[node])));
        ranking
    }
}

/// The `k` winners to ask. A node that is down does not serve, nor does one at its transfer limit:
/// its requests overflow to the next.
pub fn in_turn(
    ranking: &[usize],
    k: usize,
    mut serves: impl FnMut(usize) -> bool,
) -> impl Iterator<Item = usize> {
    ranking.iter().copied().filter(move |&node| serves(node)).take(k)
}
