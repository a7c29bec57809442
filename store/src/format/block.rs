//! A block that has passed its check, and the two forms in which blocks are handed out.

use std::ops::Range;

use bytes::Bytes;
use futures_util::{Stream, StreamExt as _, TryStreamExt as _, stream};
use granary_protocol::api::Part;

use super::{BLOCK_BYTES, Checksum, Geometry, checksum};
use crate::{ByteStream, Damage, Result};

#[derive(Debug, Clone)]
pub(crate) struct Block {
    pub(crate) index: u64,
    pub(crate) checksum: Checksum,
    pub(crate) data: Bytes,
}

impl Block {
    pub(crate) fn check(part: &Part, index: u64, claimed: Checksum, data: Bytes) -> Result<Self> {
        let geometry = Geometry::of(part);
        let foreign = geometry.blocks() == 1 && claimed != *part.blake3.as_bytes();
        if foreign || checksum(geometry, index, &data) != claimed {
            return Err(Damage::Block(index).into());
        }
        Ok(Self { index, checksum: claimed, data })
    }

    /// What this block holds of a range of the blob's bytes.
    pub(crate) fn slice(&self, bytes: &Range<u64>) -> Bytes {
        let within = |offset: u64| {
            offset.saturating_sub(self.index * BLOCK_BYTES).min(self.data.len() as u64) as usize
        };
        self.data.slice(within(bytes.start)..within(bytes.end))
    }

    /// A range of bytes, cut from the blocks that `read` supplies.
    pub(crate) fn stream_bytes<S>(
        part: &Part,
        bytes: Range<u64>,
        read: impl FnOnce(Range<u64>) -> S,
    ) -> ByteStream
    where
        S: Stream<Item = Result<Self>> + Send + 'static,
    {
        let geometry = Geometry::of(part);
        if let Err(error) = geometry.check_bytes(&bytes) {
            return stream::iter([Err(error)]).boxed();
        }
        read(geometry.covering(bytes.clone())).map_ok(move |block| block.slice(&bytes)).boxed()
    }

    /// The blocks that `read` supplies, each after its checksum.
    pub(crate) fn stream_frames<S>(
        part: &Part,
        blocks: Range<u64>,
        read: impl FnOnce(Range<u64>) -> S,
    ) -> ByteStream
    where
        S: Stream<Item = Result<Self>> + Send + 'static,
    {
        if let Err(error) = Geometry::of(part).check_blocks(&blocks) {
            return stream::iter([Err(error)]).boxed();
        }
        let frame = |block: Self| [Ok(Bytes::copy_from_slice(&block.checksum)), Ok(block.data)];
        read(blocks).map_ok(move |block| stream::iter(frame(block))).try_flatten().boxed()
    }
}
