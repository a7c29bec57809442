//! MD5 is serial and slower than everything else that an upload needs, so it runs beside the rest.

use std::mem;

use bytes::Bytes;
use granary_protocol::Md5;
use md5::Digest;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::error::Result;

/// What is handed to the hashing thread at a time.
const BATCH_BYTES: usize = 512 << 10;
/// Less than this is hashed sooner than a thread is woken.
const INLINE_BYTES: usize = 16 << 10;

#[derive(Debug, Default)]
pub(super) struct Md5Hasher {
    waiting: Vec<Bytes>,
    waiting_bytes: usize,
    /// The state so far, absent until the first batch.
    hashing: Option<JoinHandle<md5::Md5>>,
}

impl Md5Hasher {
    pub(super) async fn update(&mut self, chunk: Bytes) -> Result<()> {
        self.waiting_bytes += chunk.len();
        self.waiting.push(chunk);
        if self.waiting_bytes >= BATCH_BYTES {
            let work = self.next_batch().await?;
            self.hashing = Some(spawn_blocking(work));
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<Md5> {
        let inline = self.waiting_bytes <= INLINE_BYTES;
        let work = self.next_batch().await?;
        let state = if inline { work() } else { spawn_blocking(work).await? };
        Ok(Md5::from_bytes(state.finalize().into()))
    }

    async fn next_batch(&mut self) -> Result<impl FnOnce() -> md5::Md5 + use<>> {
        let state = match self.hashing.take() {
            Some(hashing) => hashing.await?,
            None => md5::Md5::new(),
        };
        self.waiting_bytes = 0;
        let batch = mem::take(&mut self.waiting);
        Ok(move || batch.iter().fold(state, md5::Md5::chain_update))
    }
}
