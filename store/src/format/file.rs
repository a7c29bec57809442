//! An open blob file, whole or partial. Every method blocks, except [`BlobFile::block`].

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt as _, sync::Arc};

use granary_protocol::{BlobId, api::Part};
use rustix::io::Errno;
use tokio::task::spawn_blocking;

use super::{BLOCK_BYTES, Block, CHECKSUM_BYTES, Checksum, Geometry, Tree, footer};
use crate::{Damage, Error, Result, buffer::Buffer, sys};

/// How many checksums are read or cleared in one call.
const TABLE_PAGE: u64 = 2048;

#[derive(Debug)]
pub(crate) struct BlobFile {
    pub(crate) file: File,
    pub(crate) part: Part,
}

impl BlobFile {
    /// Learns from the footer what the file holds.
    pub(crate) fn identify(file: File, blob: BlobId) -> Result<Self> {
        let len = file.metadata()?.len();
        let mut bytes = [0; footer::BYTES];
        read_at(&file, &mut bytes, len.saturating_sub(footer::BYTES as u64))?;
        let part = footer::decode(&bytes)?;
        if part.blob != blob || Geometry::of(&part).file_len() != len {
            return Err(Damage::Footer.into());
        }
        Ok(Self { file, part })
    }

    /// Opens a file that must hold `part`.
    pub(crate) fn of(file: File, part: &Part) -> Result<Self> {
        let found = Self::identify(file, part.blob)?;
        if found.part == *part { Ok(found) } else { Err(Damage::Footer.into()) }
    }

    /// Gives a file the length and the footer of `part`, whatever it held.
    pub(crate) fn shape(file: File, part: &Part) -> Result<Self> {
        let geometry = Geometry::of(part);
        file.set_len(geometry.file_len())?;
        file.write_all_at(&footer::encode(part), geometry.footer_offset())?;
        Ok(Self { file, part: *part })
    }

    pub(crate) fn geometry(&self) -> Geometry {
        Geometry::of(&self.part)
    }

    /// Reads and checks a block, leaving this thread only if the disk has to be asked.
    pub(crate) async fn block(self: &Arc<Self>, index: u64) -> Result<Block> {
        let geometry = self.geometry();
        let mut checksum = Checksum::default();
        let mut data = Buffer::new(geometry.block_len(index));
        if sys::read_if_cached(&self.file, &mut checksum, geometry.checksum_offset(index))
            && sys::read_if_cached(&self.file, &mut data, index * BLOCK_BYTES)
        {
            return Block::check(&self.part, index, checksum, data.freeze());
        }
        drop(data);
        let this = Arc::clone(self);
        spawn_blocking(move || this.read_block(index)).await?
    }

    pub(crate) fn read_block(&self, index: u64) -> Result<Block> {
        let geometry = self.geometry();
        let mut checksum = Checksum::default();
        let mut data = Buffer::new(geometry.block_len(index));
        read_at(&self.file, &mut checksum, geometry.checksum_offset(index))?;
        read_at(&self.file, &mut data, index * BLOCK_BYTES)?;
        Block::check(&self.part, index, checksum, data.freeze())
    }

    /// The checksum goes second, because in a partial copy it says that the block is there.
    pub(crate) fn write_block(&self, block: &Block) -> Result<()> {
        self.file.write_all_at(&block.data, block.index * BLOCK_BYTES)?;
        Ok(self.file.write_all_at(&block.checksum, self.geometry().checksum_offset(block.index))?)
    }

    /// Frees the blocks' space first, so that this works on a full disk.
    pub(crate) fn erase(&self, blocks: Range<u64>) -> Result<()> {
        let geometry = self.geometry();
        sys::punch_hole(&self.file, geometry.bytes(blocks.clone()))?;
        for (first, count) in pages(blocks) {
            let blank = vec![0; count * CHECKSUM_BYTES];
            self.file.write_all_at(&blank, geometry.checksum_offset(first))?;
        }
        Ok(())
    }

    pub(crate) fn scan_table(&self, mut visit: impl FnMut(u64, Checksum)) -> Result<()> {
        let geometry = self.geometry();
        for (first, count) in pages(0..geometry.blocks()) {
            let mut page = vec![Checksum::default(); count];
            read_at(&self.file, page.as_flattened_mut(), geometry.checksum_offset(first))?;
            (first..).zip(page).for_each(|(index, checksum)| visit(index, checksum));
        }
        Ok(())
    }

    pub(crate) fn check_table(&self) -> Result<()> {
        let mut tree = Tree::default();
        self.scan_table(|_, checksum| tree.push(checksum))?;
        tree.check(&self.part)
    }
}

fn pages(blocks: Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = blocks.end;
    let page = move |first: u64| (first, (end - first).min(TABLE_PAGE) as usize);
    blocks.step_by(TABLE_PAGE as usize).map(page)
}

/// [`Damage::Unreadable`] may be a bad sector, or a fault that passes.
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> Result<()> {
    file.read_exact_at(buffer, offset).map_err(|error| match Errno::from_io_error(&error) {
        Some(Errno::IO | Errno::BADMSG) => Damage::Unreadable.into(),
        _ if error.kind() == io::ErrorKind::UnexpectedEof => Damage::Truncated.into(),
        _ => Error::from(error),
    })
}
