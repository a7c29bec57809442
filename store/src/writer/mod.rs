//! Writing a new blob.

mod flusher;
mod spool;

use std::{io, mem};

use bytes::{Buf as _, Bytes};
use granary_protocol::{BlobId, api::Part};
use tokio::task::{JoinHandle, spawn_blocking};

use self::spool::Spool;
use crate::{BLOCK_BYTES, Error, Result, Store};

/// What goes to the disk's thread at a time. A writer holds two of these.
const BATCH_BYTES: usize = 8 * BLOCK_BYTES as usize;

/// Takes a blob's bytes in order. Dropping it leaves nothing behind.
#[derive(Debug)]
pub struct Writer {
    store: Store,
    blob: BlobId,
    size_hint: Option<u64>,
    batch: Vec<u8>,
    disk: Disk,
}

#[derive(Debug)]
enum Disk {
    Untouched,
    /// A batch is being written. The spool comes back with the emptied buffer.
    Writing(JoinHandle<Result<(Spool, Vec<u8>)>>),
    Failed(Error),
}

impl Store {
    /// Starts a blob. With a hint, a large one has its space reserved, or is refused, early on.
    pub fn writer(&self, blob: BlobId, size_hint: Option<u64>) -> Writer {
        let batch = Vec::with_capacity(size_hint.unwrap_or(0).min(BLOCK_BYTES) as usize);
        Writer { store: self.clone(), blob, size_hint, batch, disk: Disk::Untouched }
    }
}

impl Writer {
    /// Waits only while the disk is a whole batch behind. After an error, or a call that was
    /// dropped halfway, the blob cannot be finished.
    pub async fn write(&mut self, mut bytes: Bytes) -> Result<()> {
        if let Disk::Failed(error) = &self.disk {
            return Err(error.clone());
        }
        while !bytes.is_empty() {
            if self.batch.len() == BATCH_BYTES {
                self.send_batch().await?;
            }
            let taken = bytes.len().min(BATCH_BYTES - self.batch.len());
            self.batch.extend_from_slice(&bytes[..taken]);
            bytes.advance(taken);
        }
        Ok(())
    }

    /// Returns once the blob is staged, and would survive a power cut.
    pub async fn finish(mut self) -> Result<Part> {
        let (spool, _) = self.reclaim().await?;
        let Self { store, blob, batch, .. } = self;
        store
            .blocking(move |store| {
                let mut spool = spool.map_or_else(|| Spool::create(store, blob, None), Ok)?;
                spool.append(&batch)?;
                spool.stage(store)
            })
            .await
    }

    async fn send_batch(&mut self) -> Result<()> {
        let (spool, spare) = self.reclaim().await?;
        let mut batch = mem::replace(&mut self.batch, spare);
        let (store, blob, size_hint) = (self.store.clone(), self.blob, self.size_hint);
        self.disk = Disk::Writing(spawn_blocking(move || {
            let mut spool = spool.map_or_else(|| Spool::create(&store.0, blob, size_hint), Ok)?;
            spool.append(&batch)?;
            batch.clear();
            Ok((spool, batch))
        }));
        Ok(())
    }

    /// Waits for the batch that is being written. The writer counts as failed until the next one
    /// is sent.
    async fn reclaim(&mut self) -> Result<(Option<Spool>, Vec<u8>)> {
        let interrupted = io::Error::other("an earlier write was interrupted").into();
        let written = match mem::replace(&mut self.disk, Disk::Failed(interrupted)) {
            Disk::Untouched => return Ok((None, Vec::new())),
            Disk::Writing(job) => job.await.unwrap_or_else(|error| Err(error.into())),
            Disk::Failed(error) => Err(error),
        };
        let (spool, spare) =
            written.inspect_err(|error| self.disk = Disk::Failed(error.clone()))?;
        Ok((Some(spool), spare))
    }
}
