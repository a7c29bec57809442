//! This node's uploads, and whose turn it is at each.

use std::{
    collections::HashMap,
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use granary_protocol::{BlobId, Code};
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedMutexGuard, watch},
    task::spawn_blocking,
    time::timeout,
};

use super::{
    record::{Progress, Target, no_such_upload},
    spool::Spool,
};
use crate::{
    auth::Account,
    copies::{Reservation, reserve},
    error::{Error, Result},
    node::Node,
    workers::Worker,
};

/// With the finished ones, which are kept for clients that missed the last answer.
const MAX_UPLOADS: usize = 4096;
const MAX_UNFINISHED_PER_USER: usize = 256;
/// How long a request waits for an earlier one that is storing the file.
const TURN_PATIENCE: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub(crate) struct Uploads {
    folder: PathBuf,
    all: Mutex<HashMap<BlobId, Arc<Upload>>>,
}

#[derive(Debug)]
pub(super) struct Upload {
    pub(super) id: BlobId,
    pub(super) target: Target,
    pub(super) spool: Spool,
    progress: Mutex<Progress>,
    /// Held by the one request that may change the upload.
    room: Arc<tokio::sync::Mutex<Option<Reservation>>>,
    /// Told by each request that wants its turn.
    wanted: watch::Sender<()>,
}

/// The sole right to change an upload.
pub(super) struct Turn {
    pub(super) upload: Arc<Upload>,
    room: OwnedMutexGuard<Option<Reservation>>,
    wanted: watch::Receiver<()>,
}

impl Uploads {
    pub(crate) async fn load(data: &Path) -> io::Result<Self> {
        let folder = data.join("uploads");
        let recover = move || {
            let upload = |(id, target, progress)| (id, Upload::new(&folder, id, target, progress));
            let all = Spool::recover(&folder)?.into_iter().map(upload).collect();
            Ok(Self { all: Mutex::new(all), folder })
        };
        spawn_blocking(recover).await?
    }

    /// Begins an upload, which is not on the disk until its turn has saved it.
    pub(super) async fn add(&self, target: Target, progress: Progress) -> Result<Turn> {
        let upload = Upload::new(&self.folder, BlobId::random(), target, progress);
        let turn = upload.turn().await?;
        if let Some(displaced) = self.admit(upload)? {
            self.remove(&displaced).await?;
        }
        Ok(turn)
    }

    /// Returns the finished upload that has to make way.
    fn admit(&self, new: Arc<Upload>) -> Result<Option<Arc<Upload>>> {
        let mut all = self.all.lock();
        let too_many = || {
            Error::new(Code::RateLimited, "too many uploads are unfinished; finish or delete some")
        };
        let own =
            all.values().filter(|old| old.target.owner == new.target.owner && !old.is_stored());
        if own.count() >= MAX_UNFINISHED_PER_USER {
            return Err(too_many());
        }
        let mut displaced = None;
        if all.len() >= MAX_UPLOADS {
            let finished = all.values().filter(|old| old.is_stored());
            let oldest =
                finished.min_by_key(|old| old.progress.lock().expires).ok_or_else(too_many)?.id;
            displaced = all.remove(&oldest);
        }
        all.insert(new.id, new);
        Ok(displaced)
    }

    /// The bytes promised to unfinished uploads of other keys in the bucket of `target`.
    pub(super) fn pending_beside(&self, target: &Target) -> u64 {
        let all = self.all.lock();
        let beside = all.values().filter(|old| {
            old.target.bucket == target.bucket && old.target.key != target.key && !old.is_stored()
        });
        beside.map(|old| old.size()).sum()
    }

    /// Takes the turn at one of `account`'s uploads from whichever request has it: a client that
    /// asks again has given up on that one, whose socket may stay open for long.
    pub(super) async fn take(&self, node: &Node, id: BlobId, account: &Account) -> Result<Turn> {
        let upload = self.all.lock().get(&id).cloned();
        let upload = upload.filter(|upload| account.acts_for(&upload.target.owner));
        let turn = upload.ok_or_else(no_such_upload)?.turn().await?;
        let stands = self.all.lock().contains_key(&id) && !turn.upload.has_expired(node);
        stands.then_some(turn).ok_or_else(no_such_upload)
    }

    pub(super) async fn remove(&self, upload: &Upload) -> Result<()> {
        self.all.lock().remove(&upload.id);
        upload.spool.remove().await
    }
}

impl Upload {
    fn new(folder: &Path, id: BlobId, target: Target, progress: Progress) -> Arc<Self> {
        let (spool, progress) = (Spool::new(folder, id), Mutex::new(progress));
        Arc::new(Self {
            id,
            target,
            spool,
            progress,
            room: Arc::default(),
            wanted: watch::Sender::new(()),
        })
    }

    pub(super) fn progress(&self) -> Progress {
        self.progress.lock().clone()
    }

    fn is_stored(&self) -> bool {
        self.progress.lock().stored.is_some()
    }

    fn has_expired(&self, node: &Node) -> bool {
        self.progress.lock().expires <= node.clock.now()
    }

    fn size(&self) -> u64 {
        let progress = self.progress.lock();
        progress.length.unwrap_or(progress.offset)
    }

    async fn turn(self: &Arc<Self>) -> Result<Turn> {
        self.wanted.send_replace(());
        let wanted = self.wanted.subscribe();
        let room = timeout(TURN_PATIENCE, self.room.clone().lock_owned()).await.map_err(|_| {
            Error::new(Code::Unavailable, "the upload is still being stored; ask again shortly")
        })?;
        Ok(Turn { upload: self.clone(), room, wanted })
    }

    fn idle_turn(self: &Arc<Self>) -> Option<Turn> {
        let room = self.room.clone().try_lock_owned().ok()?;
        Some(Turn { upload: self.clone(), room, wanted: self.wanted.subscribe() })
    }
}

impl Turn {
    /// Returns when a later request wants the upload.
    pub(super) async fn overtaken(&mut self) {
        let _ = self.wanted.changed().await;
    }

    /// Makes `progress` durable and known, and gives the upload its full time again.
    pub(super) async fn save(&self, node: &Node, progress: Progress) -> Result<()> {
        let progress =
            Progress { expires: node.clock.now() + node.settings.upload_expiry, ..progress };
        let saved = self.upload.spool.save(&self.upload.target, &progress).await;
        // A file that is stored is so whatever becomes of this record.
        if saved.is_ok() || progress.stored.is_some() {
            *self.upload.progress.lock() = progress;
        }
        saved
    }

    /// Sees to it that `bytes` in all are set aside for the upload.
    pub(super) async fn reserve(&mut self, node: &Node, bytes: u64) -> Result<()> {
        match &mut *self.room {
            Some(held) if held.bytes() >= bytes => {}
            Some(held) => held.absorb(reserve(node, bytes - held.bytes(), None).await?),
            none => *none = Some(reserve(node, bytes, None).await?),
        }
        Ok(())
    }

    /// Hands the room back, for the stored copy to take.
    pub(super) fn release(&mut self) {
        *self.room = None;
    }
}

/// Removes the uploads that have had their time, and finds room again for the rest after a restart.
#[derive(Debug)]
pub(crate) struct Expirer;

impl Worker for Expirer {
    const NAME: &str = "uploads";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let all: Vec<_> = node.uploads.all.lock().values().cloned().collect();
        for upload in all {
            let Some(mut turn) = upload.idle_turn() else { continue };
            if upload.has_expired(node) {
                node.uploads.remove(&upload).await?;
            } else if !upload.is_stored() {
                // With no room, its next request is the one to say so.
                let _ = turn.reserve(node, upload.size()).await;
            }
        }
        Ok(node.settings.sweep_interval)
    }
}
