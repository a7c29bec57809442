//! Where each block and each checksum lies.

use std::ops::Range;

use granary_protocol::api::Part;

use super::{CHECKSUM_BYTES, footer};
use crate::{Error, Result};

/// The unit that is checked, cached and sent between nodes. A blob's last block may be shorter.
pub const BLOCK_BYTES: u64 = 64 << 10;

const ENTRY_BYTES: u64 = CHECKSUM_BYTES as u64;

/// The arithmetic of a blob of one size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Geometry {
    pub(crate) size: u64,
}

impl Geometry {
    pub fn of(part: &Part) -> Self {
        Self { size: part.size }
    }

    /// The blob that a sound file of this length holds.
    pub(crate) fn of_file(len: u64) -> Self {
        let body = len.saturating_sub(footer::BYTES as u64);
        let blocks = body.div_ceil(BLOCK_BYTES + ENTRY_BYTES);
        Self { size: body.saturating_sub(blocks * ENTRY_BYTES) }
    }

    /// How many blocks there are. An empty blob has none.
    pub fn blocks(self) -> u64 {
        self.size.div_ceil(BLOCK_BYTES)
    }

    /// The blocks that hold a range of bytes.
    pub fn covering(self, bytes: Range<u64>) -> Range<u64> {
        let first = bytes.start / BLOCK_BYTES;
        first..if bytes.is_empty() { first } else { bytes.end.div_ceil(BLOCK_BYTES) }
    }

    /// The bytes that a range of blocks holds.
    pub fn bytes(self, blocks: Range<u64>) -> Range<u64> {
        let offset = |block: u64| block.saturating_mul(BLOCK_BYTES).min(self.size);
        offset(blocks.start)..offset(blocks.end.max(blocks.start))
    }

    /// The length of a range of blocks in the form that peers exchange.
    pub fn frames_len(self, blocks: Range<u64>) -> u64 {
        let data = self.len(blocks);
        data + data.div_ceil(BLOCK_BYTES) * ENTRY_BYTES
    }

    pub(crate) fn len(self, blocks: Range<u64>) -> u64 {
        let bytes = self.bytes(blocks);
        bytes.end - bytes.start
    }

    pub(crate) fn block_len(self, index: u64) -> usize {
        self.len(index..index + 1) as usize
    }

    pub(crate) fn checksum_offset(self, index: u64) -> u64 {
        self.size.saturating_add(index * ENTRY_BYTES)
    }

    pub(crate) fn footer_offset(self) -> u64 {
        self.checksum_offset(self.blocks())
    }

    pub(crate) fn file_len(self) -> u64 {
        self.footer_offset().saturating_add(footer::BYTES as u64)
    }

    pub(crate) fn check_bytes(self, bytes: &Range<u64>) -> Result<()> {
        within(bytes, self.size)
    }

    pub(crate) fn check_blocks(self, blocks: &Range<u64>) -> Result<()> {
        within(blocks, self.blocks())
    }
}

fn within(range: &Range<u64>, limit: u64) -> Result<()> {
    if range.start <= range.end && range.end <= limit { Ok(()) } else { Err(Error::OutOfRange) }
}
