//! Reading a whole copy.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use futures_util::{
    Stream,
    stream::{self, BoxStream},
};
use granary_protocol::api::Part;
use tokio::task::coop::consume_budget;

use crate::{
    Geometry, Result, Store,
    format::{BlobFile, Block},
    store::Inner,
};

/// Checked bytes, a block at a time at most. It ends after its first error.
pub type ByteStream = BoxStream<'static, Result<Bytes>>;

/// The table of a larger blob would keep a small read waiting, so it is left to the scrub. A
/// damaged entry is still caught, because it fails its block.
const MAX_SIZE_TO_CHECK_TABLE: u64 = 16 << 30;
/// A shorter table is checked faster than it is looked up.
const MIN_BLOCKS_TO_REMEMBER_TABLE: u64 = 64;

/// An open copy. It stays readable after it has been removed from the store.
#[derive(Debug, Clone)]
pub struct Blob {
    store: Store,
    file: Arc<BlobFile>,
}

impl Store {
    /// Opens the whole copy of a part, staged or published, if there is one.
    pub async fn open(&self, part: &Part) -> Result<Option<Blob>> {
        let part = *part;
        let file = self.blocking(move |store| store.open_checked(&part)).await?;
        Ok(file.map(|file| Blob { store: self.clone(), file: Arc::new(file) }))
    }

    /// The bytes of a range within one block, if they are in memory. They are right, but they do
    /// not prove that the disk still has a copy.
    pub fn cached(&self, part: &Part, bytes: Range<u64>) -> Option<Bytes> {
        let geometry = Geometry::of(part);
        geometry.check_bytes(&bytes).ok()?;
        let blocks = geometry.covering(bytes.clone());
        if blocks.end - blocks.start != 1 {
            return None;
        }
        Some(self.0.cache.get(part, blocks.start)?.slice(&bytes))
    }
}

impl Inner {
    pub(crate) fn open_checked(&self, part: &Part) -> Result<Option<BlobFile>> {
        let Some(file) = self.folder.open_whole(part.blob)? else { return Ok(None) };
        let file = BlobFile::of(file, part)?;
        if file.geometry().blocks() < MIN_BLOCKS_TO_REMEMBER_TABLE {
            file.check_table()?;
        } else if part.size <= MAX_SIZE_TO_CHECK_TABLE && !self.cache.is_table_checked(part) {
            file.check_table()?;
            self.cache.note_table_checked(part);
        }
        Ok(Some(file))
    }
}

impl Blob {
    pub fn part(&self) -> &Part {
        &self.file.part
    }

    pub fn read(&self, bytes: Range<u64>) -> ByteStream {
        Block::stream_bytes(self.part(), bytes, |blocks| self.blocks(blocks))
    }

    /// A range of blocks in the form that a [`Source`](crate::Source) supplies.
    pub fn frames(&self, blocks: Range<u64>) -> ByteStream {
        Block::stream_frames(self.part(), blocks, |blocks| self.blocks(blocks))
    }

    fn blocks(&self, blocks: Range<u64>) -> impl Stream<Item = Result<Block>> + use<> {
        stream::try_unfold((self.clone(), blocks), |(blob, mut blocks)| async move {
            let Some(index) = blocks.next() else { return Ok(None) };
            Ok(Some((blob.block(index).await?, (blob, blocks))))
        })
    }

    async fn block(&self, index: u64) -> Result<Block> {
        // Nothing below waits while the data is in memory, and other tasks need their turn.
        consume_budget().await;
        let cache = &self.store.0.cache;
        if let Some(block) = cache.get(self.part(), index) {
            return Ok(block);
        }
        let block = self.file.block(index).await?;
        cache.offer(self.part(), &block);
        Ok(block)
    }
}
