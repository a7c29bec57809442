//! One request to one source, from the wire to the disk.

use std::{io, pin::pin, sync::Arc};

use futures_util::{
    Stream, StreamExt as _, TryStreamExt as _,
    stream::{self, TryReadyChunksError},
};
use tokio::{
    task::spawn_blocking,
    time::{Instant, sleep_until},
};

use super::{
    Source,
    plan::Order,
    source::Frames,
    state::{Shared, State},
};
use crate::{
    Result, Store,
    format::{BlobFile, Block},
    sys,
};

/// Blocks that are already waiting share one trip to the disk's thread. None is waited for.
const BATCH_BLOCKS: usize = 16;
const WRITE_BACK_BLOCKS: u64 = 64;

pub(super) struct Transfer {
    pub(super) store: Store,
    pub(super) shared: Arc<Shared>,
    pub(super) file: Arc<BlobFile>,
    pub(super) source: Arc<dyn Source>,
    pub(super) order: Order,
}

impl Transfer {
    pub(super) async fn run(self) {
        let (part, stall) = (self.shared.part, self.store.0.options.stall);
        let mut frames = Frames::request(&*self.source, part, self.order.blocks.clone(), stall);
        let complete = self.copy(&mut frames).await.unwrap_or_else(|error| {
            self.store.0.pulls.end(&self.shared, Err(error));
            false
        });
        self.shared.replan.notify_one();
        drop(self);
        if complete {
            frames.close().await;
        }
    }

    /// Says whether the request was read to its end. An error is this disk's, not the source's.
    async fn copy(&self, frames: &mut Frames) -> Result<bool> {
        let job = self.order.job;
        let called_off =
            |state: &State| (state.outcome.is_some() || !state.plan.is_active(job)).then_some(());
        let mut batches = pin!(self.arrivals(frames).try_ready_chunks(BATCH_BLOCKS));
        let mut left = self.order.blocks.end - self.order.blocks.start;
        while left > 0 {
            let arrived = tokio::select! {
                biased;
                () = self.shared.wait_for(called_off) => return Ok(false),
                Some(arrived) = batches.next() => arrived,
            };
            match arrived {
                Ok(blocks) => {
                    left -= blocks.len() as u64;
                    self.keep(blocks).await?;
                }
                Err(TryReadyChunksError(blocks, error)) => {
                    self.keep(blocks).await?;
                    self.shared.update(|state| {
                        state.attempts.failed(&self.shared.part, &*self.source, &error);
                        state.plan.failed(job);
                    });
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn arrivals(&self, frames: &mut Frames) -> impl Stream<Item = io::Result<Block>> {
        stream::try_unfold((frames, self.order.blocks.clone()), |(frames, mut blocks)| async {
            let Some(index) = blocks.next() else { return Ok(None) };
            self.throttle(index).await;
            Ok(Some((frames.block(index).await?, (frames, blocks))))
        })
    }

    /// Writes the blocks, and only then tells the readers.
    async fn keep(&self, blocks: Vec<Block>) -> Result<()> {
        let (file, count) = (Arc::clone(&self.file), blocks.len());
        spawn_blocking(move || blocks.iter().try_for_each(|block| write(&file, block))).await??;
        let now = Instant::now();
        self.shared.update(|state| {
            for _ in 0..count {
                state.attempts.succeeded();
                state.plan.delivered(self.order.job, now);
            }
        });
        Ok(())
    }

    /// Waits for the limiter, but not while a reader waits.
    async fn throttle(&self, index: u64) {
        let limiter = |state: &State| state.limiter.clone().filter(|_| !state.plan.is_urgent());
        let Some(booked) = limiter(&self.shared.state.lock()) else { return };
        let now = Instant::now();
        let turn = booked.book(self.shared.geometry().block_len(index), now);
        if turn <= now {
            return;
        }
        self.shared.state.lock().plan.set_throttled(self.order.job, true, now);
        tokio::select! {
            () = sleep_until(turn) => {}
            () = self.shared.wait_for(|state| limiter(state).is_none().then_some(())) => {}
        }
        self.shared.state.lock().plan.set_throttled(self.order.job, false, Instant::now());
    }
}

fn write(file: &BlobFile, block: &Block) -> Result<()> {
    file.write_block(block)?;
    if (block.index + 1).is_multiple_of(WRITE_BACK_BLOCKS) {
        sys::start_write_back(&file.file);
    }
    Ok(())
}
