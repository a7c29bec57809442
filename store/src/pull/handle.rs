//! A pull as its users see it.

use std::{ops::Range, sync::Arc};

use futures_util::TryStreamExt as _;
use granary_protocol::api::Part;

use super::{
    Limiter, reader,
    state::{Shared, State},
};
use crate::{ByteStream, Error, Result, Store, format::Block};

/// How much a pull fetches. It can be raised while the pull runs, and is never lowered.
#[derive(Debug, Clone)]
pub enum Mode {
    /// Only what is read. The copy stays partial, and the pull ends with its last handle.
    OnDemand,
    /// Everything, but no faster than the limiter allows while no reader is waiting.
    Paced(Limiter),
    /// Everything, at full speed.
    Whole,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The copy is checked, durable and published.
    Whole,
    /// Nobody wanted more.
    Partial { held_bytes: u64 },
}

/// A handle on a copy that is being fetched. Its streams count as handles too.
#[derive(Debug)]
pub struct Pull {
    store: Store,
    pub(super) shared: Arc<Shared>,
}

impl Pull {
    pub(super) fn new(store: Store, shared: Arc<Shared>) -> Self {
        shared.state.lock().handles += 1;
        Self { store, shared }
    }

    pub fn part(&self) -> &Part {
        &self.shared.part
    }

    /// Bytes as they arrive. They are fetched before those that nobody waits for.
    pub fn read(&self, bytes: Range<u64>) -> ByteStream {
        Block::stream_bytes(self.part(), bytes, |blocks| reader::blocks(self.clone(), blocks))
    }

    /// The same as [`read`](Self::read), in the form that a [`Source`](super::Source) supplies.
    pub fn frames(&self, blocks: Range<u64>) -> ByteStream {
        Block::stream_frames(self.part(), blocks, |blocks| reader::blocks(self.clone(), blocks))
    }

    /// Returns once these blocks are on the disk, checked and fsynced: a fragment to keep.
    pub async fn fetch(&self, blocks: Range<u64>) -> Result<()> {
        self.shared.geometry().check_blocks(&blocks)?;
        reader::blocks(self.clone(), blocks).try_for_each(|_| async { Ok(()) }).await?;
        let file = self.shared.state.lock().file.clone();
        let Some(file) = file else { return Ok(()) };
        self.store
            .blocking(move |store| Ok(file.file.sync_all().and(store.folder.sync_partial())?))
            .await
    }

    /// Whether these blocks can be read without asking a source.
    pub async fn holds(&self, blocks: Range<u64>) -> bool {
        let opened = |state: &State| {
            let known = state.file.is_some() || state.outcome.is_some();
            known.then(|| state.plan.held.covers(blocks.clone()))
        };
        self.shared.wait_for(opened).await
    }

    /// Whether the disk had no file of the blob, in any form, when this pull began.
    pub async fn began_empty(&self) -> bool {
        let opened = |state: &State| {
            (state.file.is_some() || state.outcome.is_some()).then_some(state.began_empty)
        };
        self.shared.wait_for(opened).await
    }

    pub fn held_bytes(&self) -> u64 {
        self.shared.state.lock().plan.held.bytes(self.shared.geometry())
    }

    pub fn upgrade(&self, mode: Mode) {
        self.shared.upgrade(mode);
    }

    /// Stops the pull for all its users. What has arrived stays as a partial copy.
    pub fn cancel(&self) {
        self.store.0.pulls.end(&self.shared, Err(Error::Cancelled));
    }

    /// Gives up this handle and waits for the end.
    pub async fn finished(self) -> Result<Outcome> {
        let shared = Arc::clone(&self.shared);
        drop(self);
        shared.wait_for(|state| state.outcome.clone()).await
    }
}

impl Clone for Pull {
    fn clone(&self) -> Self {
        Self::new(self.store.clone(), Arc::clone(&self.shared))
    }
}

impl Drop for Pull {
    fn drop(&mut self) {
        self.shared.steer(|state| state.handles -= 1);
    }
}
