//! One request to one source, from the wire to the disk.

use std::sync::Arc;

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
        for index in self.order.blocks.clone() {
            let called_off = |state: &State| {
                (state.outcome.is_some() || !state.plan.is_active(job)).then_some(())
            };
            let arrived = tokio::select! {
                biased;
                () = self.shared.wait_for(called_off) => return Ok(false),
                arrived = async { self.throttle(index).await; frames.block(index).await } => arrived,
            };
            match arrived {
                Ok(block) => self.write(block).await?,
                Err(error) => {
                    self.shared.update(|state| {
                        state.attempts.failed(&self.shared.part, &*self.source, &error);
                        state.plan.failed(job);
                    });
                    return Ok(false);
                }
            }
            self.shared.update(|state| {
                state.attempts.succeeded();
                state.plan.delivered(job, Instant::now());
            });
        }
        Ok(true)
    }

    async fn write(&self, block: Block) -> Result<()> {
        let file = Arc::clone(&self.file);
        spawn_blocking(move || {
            file.write_block(&block)?;
            if (block.index + 1).is_multiple_of(WRITE_BACK_BLOCKS) {
                sys::start_write_back(&file.file);
            }
            Ok(())
        })
        .await?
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
