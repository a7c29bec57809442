//! Memory of what has been checked, so that popular blobs are not hashed for every download.

use std::{
    hash::{BuildHasher as _, RandomState},
    sync::atomic::{AtomicU64, Ordering},
};

use granary_protocol::{Blake3, BlobId, api::Part};

use crate::{BLOCK_BYTES, Geometry, format::Block};

/// Roughly what an entry costs beyond its data.
const ENTRY_OVERHEAD_BYTES: usize = 400;
const CHECKED_TABLES: u64 = 1024;

pub(crate) struct Cache {
    blocks: moka::sync::Cache<(BlobId, u64), (Part, Block)>,
    checked_tables: moka::sync::Cache<BlobId, Blake3>,
    /// Fingerprints of the blocks that were read last, about as many as the cache could hold.
    recent: Box<[AtomicU64]>,
    hasher: RandomState,
}

impl Cache {
    pub(crate) fn new(capacity_bytes: u64) -> Self {
        let blocks = moka::sync::Cache::builder()
            .max_capacity(capacity_bytes)
            .weigher(|_, (_, block): &(Part, Block)| {
                (block.data.len() + ENTRY_OVERHEAD_BYTES) as u32
            })
            .build();
        Self {
            blocks,
            checked_tables: moka::sync::Cache::new(CHECKED_TABLES),
            recent: (0..=capacity_bytes / BLOCK_BYTES).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::new(),
        }
    }

    pub(crate) fn get(&self, part: &Part, index: u64) -> Option<Block> {
        let (owner, block) = self.blocks.get(&(part.blob, index))?;
        (owner == *part).then_some(block)
    }

    /// Keeps a small blob at once, and a block of a larger one when it is read again soon. So a
    /// pass over a huge blob takes no memory and pushes nothing out.
    pub(crate) fn offer(&self, part: &Part, block: &Block) {
        if Geometry::of(part).blocks() == 1 || self.seen_lately(part.blob, block.index) {
            self.blocks.insert((part.blob, block.index), (*part, block.clone()));
        }
    }

    /// The blocks of one blob take successive slots, so they never displace each other unless the
    /// blob is larger than the cache.
    fn seen_lately(&self, blob: BlobId, index: u64) -> bool {
        let fingerprint = (self.hasher.hash_one(blob) >> 1) + index;
        let slot = &self.recent[(fingerprint % self.recent.len() as u64) as usize];
        slot.swap(fingerprint, Ordering::Relaxed) == fingerprint
    }

    pub(crate) fn is_table_checked(&self, part: &Part) -> bool {
        self.checked_tables.get(&part.blob) == Some(part.blake3)
    }

    pub(crate) fn note_table_checked(&self, part: &Part) {
        self.checked_tables.insert(part.blob, part.blake3);
    }

    /// Drops a blob, by whichever is shorter: its blocks or the cache's entries.
    pub(crate) fn forget(&self, blob: BlobId, geometry: Geometry) {
        self.checked_tables.invalidate(&blob);
        if geometry.blocks() <= self.blocks.entry_count().max(1) {
            (0..geometry.blocks()).for_each(|index| self.blocks.invalidate(&(blob, index)));
        } else {
            let keys = self.blocks.iter().map(|(key, _)| key).filter(|key| key.0 == blob);
            keys.for_each(|key| self.blocks.invalidate(&*key));
        }
    }
}
