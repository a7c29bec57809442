//! Checking a whole copy against the disk itself, a little at a time.

use std::{ops::Range, sync::Arc};

use granary_protocol::api::Part;
use tokio::task::spawn_blocking;

use crate::{
    Error, Result, Store,
    format::{BlobFile, Checksum, Tree},
    sys,
};

const STEP_BLOCKS: u64 = 64;

/// A check under way. The caller sets the pace.
#[derive(Debug)]
pub struct Scrub {
    file: Arc<BlobFile>,
    next: u64,
    tree: Tree,
}

impl Store {
    /// Checks the footer, and returns the rest of the work.
    pub async fn verify(&self, part: &Part) -> Result<Scrub> {
        let part = *part;
        self.blocking(move |store| {
            let file = store.folder.open_whole(part.blob)?.ok_or(Error::Missing)?;
            sys::drop_pages(&file, part.size..file.metadata()?.len().max(part.size));
            Ok(Scrub { file: Arc::new(BlobFile::of(file, &part)?), next: 0, tree: Tree::default() })
        })
        .await
    }
}

impl Scrub {
    /// Checks a few MiB and says how many bytes that was. `None` means that the copy is sound.
    pub async fn step(&mut self) -> Result<Option<u64>> {
        let geometry = self.file.geometry();
        let blocks = self.next..geometry.blocks().min(self.next + STEP_BLOCKS);
        if blocks.is_empty() {
            return self.tree.check(&self.file.part).map(|()| None);
        }
        let (file, step) = (Arc::clone(&self.file), blocks.clone());
        for checksum in spawn_blocking(move || read_from_disk(&file, step)).await?? {
            self.tree.push(checksum);
        }
        self.next = blocks.end;
        Ok(Some(geometry.len(blocks)))
    }
}

/// The kernel's copy would hide a rotten sector, and afterwards it would only crowd out others.
fn read_from_disk(file: &BlobFile, blocks: Range<u64>) -> Result<Vec<Checksum>> {
    let bytes = file.geometry().bytes(blocks.clone());
    sys::drop_pages(&file.file, bytes.clone());
    let checksums = blocks.map(|index| Ok(file.read_block(index)?.checksum)).collect();
    sys::drop_pages(&file.file, bytes);
    checksums
}
