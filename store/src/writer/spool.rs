//! The blocking half of a writer: a file in `incoming/` that grows into a blob.

use std::{
    fs::{self, File},
    io::{self, Seek as _, Write as _},
    path::PathBuf,
};

use granary_protocol::{BlobId, api::Part};
use tokio::runtime::Handle;

use super::flusher::Flusher;
use crate::{
    BLOCK_BYTES, Error, Geometry, Result,
    folder::Area,
    format::{Tree, checksum, footer},
    store::Inner,
    sys,
};

const WRITE_BACK_BYTES: u64 = 2 << 20;
/// Only this much of a new blob stays in the kernel's cache. A huge upload then goes round in the
/// same few pages, and pushes out nothing that is in demand.
const CACHED_HEAD_BYTES: u64 = 32 << 20;
/// Pages this near the end are probably still on their way to the disk, and cannot be dropped yet.
const CACHED_TAIL_BYTES: u64 = 16 << 20;
/// More of the table than this waits in a file of its own. Tests spill early, to stay small.
const TABLE_BYTES_IN_MEMORY: usize = if cfg!(test) { 256 } else { 64 << 10 };

#[derive(Debug)]
pub(super) struct Spool {
    blob: BlobId,
    file: File,
    draft: Draft,
    /// The length that the file was given in advance.
    reserved: u64,
    size: u64,
    tree: Tree,
    table: Vec<u8>,
    spilled_table: Option<File>,
    flusher: Flusher,
}

impl Spool {
    pub(super) fn create(store: &Inner, blob: BlobId, size_hint: Option<u64>) -> Result<Self> {
        let reserved = size_hint.map_or(0, |size| Geometry { size }.file_len());
        if reserved > 0 && reserved > store.space()?.available_bytes {
            return Err(Error::Full);
        }
        // A name of its own, because a retry may overlap the attempt that it replaces.
        let path = store.folder.path(Area::Incoming, BlobId::random());
        let file = File::create_new(&path)?;
        let draft = Draft { path, moved: false };
        sys::reserve(&file, reserved)?;
        let (tree, table, flusher) = Default::default();
        Ok(Self { blob, file, draft, reserved, size: 0, tree, table, spilled_table: None, flusher })
    }

    /// Every batch but the last is several whole blocks, so even the first shows whether the blob
    /// has just one.
    pub(super) fn append(&mut self, batch: &[u8]) -> Result<()> {
        let before = self.size;
        self.size += batch.len() as u64;
        for (index, block) in (before / BLOCK_BYTES..).zip(batch.chunks(BLOCK_BYTES as usize)) {
            let checksum = checksum(Geometry { size: self.size }, index, block);
            self.tree.push(checksum);
            self.table.extend_from_slice(&checksum);
        }
        self.file.write_all(batch)?;
        if before / WRITE_BACK_BYTES != self.size / WRITE_BACK_BYTES {
            self.write_back()?;
        }
        if self.table.len() >= TABLE_BYTES_IN_MEMORY {
            self.spill_table()?;
        }
        Ok(())
    }

    fn write_back(&mut self) -> io::Result<()> {
        sys::start_write_back(&self.file);
        let behind = self.size.saturating_sub(CACHED_TAIL_BYTES);
        let from = behind.saturating_sub(CACHED_TAIL_BYTES).max(CACHED_HEAD_BYTES);
        sys::drop_pages(&self.file, from..behind.max(from));
        self.flusher.grown(&self.file, self.size)
    }

    fn spill_table(&mut self) -> io::Result<()> {
        let spill = match &mut self.spilled_table {
            Some(spill) => spill,
            none => {
                let path = self.draft.path.with_extension("table");
                let spill = File::create_new(&path)?;
                fs::remove_file(path)?;
                none.insert(spill)
            }
        };
        spill.write_all(&self.table)?;
        self.table.clear();
        Ok(())
    }

    pub(super) fn stage(mut self, store: &Inner) -> Result<Part> {
        let part = Part { blob: self.blob, size: self.size, blake3: self.tree.root() };
        if let Some(spill) = &mut self.spilled_table {
            spill.rewind()?;
            io::copy(spill, &mut self.file)?;
        }
        self.table.extend(footer::encode(&part));
        self.file.write_all(&self.table)?;
        let len = Geometry::of(&part).file_len();
        if self.reserved > len {
            self.file.set_len(len)?;
        }
        self.flusher.join()?;
        self.file.sync_all()?;
        fs::rename(&self.draft.path, store.folder.path(Area::Staged, self.blob))?;
        self.draft.moved = true;
        store.folder.sync_staged()?;
        Ok(part)
    }
}

/// Removes its file unless that has moved on.
#[derive(Debug)]
struct Draft {
    path: PathBuf,
    moved: bool,
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.moved {
            return;
        }
        let path = self.path.clone();
        // A failure leaves the file for the next start.
        let remove = move || drop(fs::remove_file(path));
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(remove)),
            Err(_) => remove(),
        }
    }
}
