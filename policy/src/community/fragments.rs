//! Cutting a large file up, so that its load spreads over the community.

use std::{num::NonZeroU64, ops::Range};

use granary_protocol::BlobId;

use super::Item;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fragment {
    pub item: Item,
    /// Its place in the blob.
    pub bytes: Range<u64>,
}

/// The fragments of a blob of `size` bytes that the range `wanted` touches.
pub fn fragments(
    blob: BlobId,
    size: u64,
    fragment_size: NonZeroU64,
    wanted: Range<u64>,
) -> impl Iterator<Item = Fragment> {
    let (step, end) = (fragment_size.get(), wanted.end.min(size));
    let touched = if wanted.start < end { wanted.start / step..end.div_ceil(step) } else { 0..0 };
    touched.map(move |fragment| {
        let start = fragment * step;
        Fragment {
            item: Item { blob, fragment },
            bytes: start..size.min(start.saturating_add(step)),
        }
    })
}
