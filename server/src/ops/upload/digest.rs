//! MD5 is serial and slower than everything else that an upload needs, so it runs beside the rest.

use std::{collections::VecDeque, mem};

use bytes::Bytes;
use granary_protocol::Md5;
use md5::Digest;
use tokio::{
    sync::oneshot,
    task::{JoinHandle, spawn_blocking},
};

use crate::error::{Error, Result};

/// What is handed to a hashing thread at a time.
const BATCH_BYTES: usize = 512 << 10;
/// Less than this is hashed sooner than a thread is woken.
const INLINE_BYTES: usize = 16 << 10;
/// One is hashed while the next stands ready, so the hash never waits for this task's turn.
const BATCHES_UNDER_WAY: usize = 2;

#[derive(Debug, Default)]
pub(super) struct Md5Hasher {
    waiting: Vec<Bytes>,
    waiting_bytes: usize,
    /// Brings the state after the last batch that was handed over.
    state: Option<oneshot::Receiver<md5::Md5>>,
    under_way: VecDeque<JoinHandle<Option<()>>>,
}

impl Md5Hasher {
    pub(super) async fn update(&mut self, chunk: Bytes) -> Result<()> {
        self.waiting_bytes += chunk.len();
        self.waiting.push(chunk);
        if self.waiting_bytes >= BATCH_BYTES {
            if self.under_way.len() == BATCHES_UNDER_WAY
                && let Some(oldest) = self.under_way.pop_front()
            {
                oldest.await?;
            }
            self.hand_over();
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<Md5> {
        if self.waiting_bytes > INLINE_BYTES {
            self.hand_over();
        }
        let state = match self.state {
            Some(state) => state.await.map_err(Error::internal)?,
            None => md5::Md5::new(),
        };
        Ok(Md5::from_bytes(absorb(state, &self.waiting).finalize().into()))
    }

    /// Blocking work starts in the order given, so a batch never waits for one that has no thread.
    fn hand_over(&mut self) {
        let (next, state) = oneshot::channel();
        let (before, batch) = (self.state.replace(state), mem::take(&mut self.waiting));
        self.waiting_bytes = 0;
        self.under_way.push_back(spawn_blocking(move || {
            let state = before.map_or(Ok(md5::Md5::new()), oneshot::Receiver::blocking_recv);
            next.send(absorb(state.ok()?, &batch)).ok()
        }));
    }
}

fn absorb(state: md5::Md5, chunks: &[Bytes]) -> md5::Md5 {
    chunks.iter().fold(state, md5::Md5::chain_update)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn batches_are_hashed_in_order() {
        for size in [0, INLINE_BYTES + 1, BATCH_BYTES, 5 * BATCH_BYTES + 7, 11 * BATCH_BYTES / 2] {
            let bytes: Vec<_> = (0..size).map(|index| (index % 251) as u8).collect();
            let mut hasher = Md5Hasher::default();
            for chunk in bytes.chunks(64 << 10) {
                hasher.update(Bytes::copy_from_slice(chunk)).await.unwrap();
            }
            let expected = Md5::from_bytes(md5::Md5::digest(&bytes).into());
            assert_eq!(hasher.finish().await.unwrap(), expected, "{size}");
        }
    }
}
