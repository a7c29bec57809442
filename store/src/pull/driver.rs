//! The task that carries a pull from its first request to a published copy.

use std::{ops::Range, sync::Arc, time::Duration};

use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{Instant, timeout},
};

use super::{BlockSet, Outcome, Source, Sources, state::Shared, transfer::Transfer};
use crate::{Damage, Error, Result, Store, folder::Area, format::BlobFile, store::Inner, sys};

/// How often running requests are looked at, since a source that slows down sends no signal.
const REVIEW: Duration = Duration::from_millis(50);
/// How many blocks of an earlier partial copy are checked between two looks at the readers.
const CHECK_BLOCKS: u64 = 64;

pub(super) fn spawn(store: Store, shared: Arc<Shared>, sources: Sources) {
    let driver =
        Driver { store, shared, sources, list: Vec::new(), unchecked: BlockSet::default() };
    tokio::spawn(async move {
        let mut driver = driver;
        if let Err(error) = driver.run().await {
            driver.end(Err(error));
        }
    });
}

struct Driver {
    store: Store,
    shared: Arc<Shared>,
    sources: Sources,
    list: Vec<Arc<dyn Source>>,
    /// Blocks that were there before this pull. A crash or the disk may have spoiled them.
    unchecked: BlockSet,
}

enum Next {
    Stop,
    Complete,
    FindSources,
    Fetch,
    Idle,
}

impl Driver {
    async fn run(&mut self) -> Result<()> {
        let Some(file) = self.open().await? else { return Ok(()) };
        let mut transfers = JoinSet::new();
        loop {
            while let Some(ended) = transfers.try_join_next() {
                ended?;
            }
            match self.next() {
                Next::Stop => break,
                Next::Complete => self.complete(&file).await?,
                Next::FindSources => self.find_sources().await?,
                Next::Fetch => {
                    self.order(&file, &mut transfers);
                    let _ = timeout(REVIEW, self.shared.replan.notified()).await;
                }
                Next::Idle => {
                    self.order(&file, &mut transfers);
                    self.shared.replan.notified().await;
                }
            }
        }
        // They stop by themselves, once they have left their connections fit for reuse.
        transfers.detach_all();
        Ok(())
    }

    fn next(&self) -> Next {
        self.store.0.pulls.end_if_abandoned(&self.shared);
        let state = self.shared.state.lock();
        match (state.plan.has_work(), state.plan.has_sources()) {
            _ if state.outcome.is_some() => Next::Stop,
            (true, true) => Next::Fetch,
            (true, false) => Next::FindSources,
            (false, _) if state.whole => Next::Complete,
            (false, _) => Next::Idle,
        }
    }

    /// Returns the partial copy to fill, if there is anything to do.
    async fn open(&mut self) -> Result<Option<Arc<BlobFile>>> {
        let shared = Arc::clone(&self.shared);
        let Some((file, held)) = self.store.blocking(move |store| open(store, &shared)).await?
        else {
            return Ok(None);
        };
        self.unchecked = held;
        Ok(Some(file))
    }

    async fn find_sources(&mut self) -> Result<()> {
        let deadline = self.store.0.options.stall;
        let list = self.shared.state.lock().attempts.ask(&self.sources, deadline)?;
        self.list = list.await;
        self.shared.state.lock().plan.set_sources(self.list.len());
        Ok(())
    }

    fn order(&self, file: &Arc<BlobFile>, transfers: &mut JoinSet<()>) {
        for order in self.shared.update(|state| state.plan.assign(Instant::now())) {
            let transfer = Transfer {
                store: self.store.clone(),
                shared: Arc::clone(&self.shared),
                file: Arc::clone(file),
                source: Arc::clone(&self.list[order.source]),
                order,
            };
            transfers.spawn(transfer.run());
        }
    }

    /// One step toward the end, once every block seems to be there.
    async fn complete(&mut self, file: &Arc<BlobFile>) -> Result<()> {
        let (shared, file) = (Arc::clone(&self.shared), Arc::clone(file));
        let Some(run) = self.unchecked.runs().next() else {
            return self.store.blocking(move |store| land(store, &shared, &file)).await;
        };
        let blocks = run.start..run.end.min(run.start + CHECK_BLOCKS);
        self.unchecked.remove(blocks.clone());
        spawn_blocking(move || forget_damaged(&shared, &file, blocks)).await?
    }

    fn end(&self, outcome: Result<Outcome>) {
        self.store.0.pulls.end(&self.shared, outcome);
    }
}

/// However the task ends, nobody is left waiting for it.
impl Drop for Driver {
    fn drop(&mut self) {
        self.end(Err(Error::Cancelled));
    }
}

fn open(store: &Inner, shared: &Shared) -> Result<Option<(Arc<BlobFile>, BlockSet)>> {
    let _guard = store.folder.lock(shared.part.blob);
    if shared.state.lock().outcome.is_some() {
        return Ok(None);
    }
    let began_empty = store.lacks(shared.part.blob)?;
    shared.update(|state| state.began_empty = began_empty);
    match store.open_checked(&shared.part) {
        Ok(Some(whole)) => {
            // It may be an upload's staged copy, or one whose landing was cut short.
            store.folder.rename(shared.part.blob, Area::Staged, Area::Blobs)?;
            store.folder.sync_shard(shared.part.blob)?;
            shared.update(|state| {
                state.plan.held.insert(0..whole.geometry().blocks());
                state.file = Some(Arc::new(whole));
            });
            store.pulls.end(shared, Ok(Outcome::Whole));
            return Ok(None);
        }
        // A damaged copy is replaced when the new one lands.
        Ok(None) | Err(Error::Damaged(_)) => {}
        Err(error) => return Err(error),
    }
    let (file, held) = store.resume_partial(&shared.part)?;
    let file = Arc::new(file);
    shared.update(|state| (state.file, state.plan.held) = (Some(Arc::clone(&file)), held.clone()));
    Ok(Some((file, held)))
}

fn forget_damaged(shared: &Shared, file: &BlobFile, blocks: Range<u64>) -> Result<()> {
    for index in blocks {
        match file.read_block(index) {
            Ok(_) => {}
            Err(Error::Damaged(_)) => {
                shared.update(|state| state.plan.held.remove(index..index + 1))
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

fn land(store: &Inner, shared: &Shared, file: &BlobFile) -> Result<()> {
    let blob = shared.part.blob;
    let checked = file.check_table().and_then(|()| Ok(file.file.sync_all()?));
    let _guard = store.folder.lock(blob);
    {
        // Cancelled meanwhile, or a reader has found a block that must be fetched again.
        let state = shared.state.lock();
        if state.outcome.is_some() || state.plan.has_work() {
            return Ok(());
        }
    }
    match checked {
        Ok(()) => {}
        Err(error @ Error::Damaged(Damage::Table)) => {
            // Nothing says which block is wrong. The file is kept for the operator, since it may
            // be a salvaged only copy.
            store.set_aside(blob, Area::Partial)?;
            return Err(error);
        }
        Err(error) => {
            // The next pull checks every block again. After a failed fsync the kernel's copy would
            // hide what the disk has lost.
            sys::drop_pages(&file.file, 0..file.geometry().file_len());
            return Err(error);
        }
    }
    // A damaged staged copy is replaced too, or it would replace this one when it is published.
    store.folder.rename(blob, Area::Staged, Area::Blobs)?;
    if !store.folder.rename(blob, Area::Partial, Area::Blobs)? {
        return Err(Error::Missing);
    }
    store.folder.sync_shard(blob)?;
    store.pulls.end(shared, Ok(Outcome::Whole));
    Ok(())
}
