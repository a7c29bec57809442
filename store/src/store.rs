//! The handle on a store. Its operations are in the files named for them.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use tokio::task::spawn_blocking;

use crate::{Result, cache::Cache, folder::Folder, pull::Registry};

#[derive(Debug, Clone, Copy)]
pub struct Options {
    /// The memory for blocks that have been checked.
    pub cache_bytes: u64,
    /// The space that is held back for the day the disk is full.
    pub ballast_bytes: u64,
    /// The most of the disk that this may be, so that a small disk has room for blobs too.
    pub ballast_share: f64,
    /// The space for damaged copies that have been set aside; see [`Store::excess_in_quarantine`].
    pub quarantine_bytes: u64,
    /// How long a pull waits for a silent source.
    pub stall: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_bytes: 48 << 20,
            ballast_bytes: 32 << 20,
            ballast_share: 0.125,
            quarantine_bytes: 1 << 30,
            stall: Duration::from_secs(10),
        }
    }
}

/// The blobs in one folder. Clones are cheap, and the folder is locked until the last has gone.
#[derive(Clone)]
pub struct Store(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) options: Options,
    pub(crate) folder: Folder,
    pub(crate) cache: Cache,
    pub(crate) pulls: Registry,
}

impl Store {
    /// Opens the folder, or makes it, and clears away writes that were never finished.
    pub async fn new(root: impl Into<PathBuf>, options: Options) -> Result<Self> {
        let root = root.into();
        spawn_blocking(move || {
            let mut inner = Inner {
                options,
                folder: Folder::open(&root)?,
                cache: Cache::new(options.cache_bytes),
                pulls: Registry::default(),
            };
            let most = inner.space()?.total_bytes as f64 * options.ballast_share;
            inner.options.ballast_bytes = options.ballast_bytes.min(most as u64);
            inner.adjust_ballast()?;
            Ok(Self(Arc::new(inner)))
        })
        .await?
    }

    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Inner) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let inner = Arc::clone(&self.0);
        spawn_blocking(move || work(&inner)).await?
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.0.folder.root).finish()
    }
}
