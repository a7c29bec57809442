//! What becomes of a blob once it is written: published, set aside, salvaged or removed.

use std::{
    fs::{self, File},
    time::SystemTime,
};

use granary_protocol::{BlobId, api::Part};

use crate::{
    Error, Geometry, Result, Store, error::if_present, folder::Area, format::BlobFile,
    inventory::entries, store::Inner,
};

const MAX_QUARANTINED: usize = 1000;

impl Store {
    /// Moves a staged blob among the committed ones. It may be repeated. There is no fsync: after
    /// a crash the blob is at worst staged again, where it is just as readable.
    pub async fn publish(&self, blob: BlobId) -> Result<()> {
        self.blocking(move |Inner { folder, .. }| {
            let _guard = folder.lock(blob);
            let found = folder.rename(blob, Area::Staged, Area::Blobs)?
                || folder.path(Area::Blobs, blob).try_exists()?;
            if found { Ok(()) } else { Err(Error::Missing) }
        })
        .await
    }

    /// Removes a blob in all its forms and cancels its pull. Open readers go on.
    pub async fn remove(&self, blob: BlobId) -> Result<()> {
        self.blocking(move |store| {
            let _guard = store.folder.lock(blob);
            store.withdraw(blob)?;
            store.unlink(blob, &Area::OF_BLOBS)
        })
        .await
    }

    /// Removes only the blob's quarantined file.
    pub async fn remove_quarantined(&self, blob: BlobId) -> Result<()> {
        self.blocking(move |store| store.unlink(blob, &[Area::Quarantine])).await
    }

    /// The oldest quarantined files, as many as the area is over its limits by. The store leaves
    /// their removal to its caller, since any of them may be all that is left of a file.
    pub async fn excess_in_quarantine(&self) -> Result<Vec<BlobId>> {
        self.blocking(|store| {
            let mut kept = entries(&store.folder.area(Area::Quarantine))?;
            kept.sort_by_key(|entry| entry.age);
            let mut bytes = 0;
            let excess = kept.iter().enumerate().filter(|&(rank, entry)| {
                bytes += entry.size;
                rank > 0 && (bytes > store.options.quarantine_bytes || rank >= MAX_QUARANTINED)
            });
            Ok(excess.map(|(_, entry)| entry.blob).collect())
        })
        .await
    }

    pub async fn is_staged(&self, blob: BlobId) -> Result<bool> {
        self.blocking(move |store| Ok(store.folder.path(Area::Staged, blob).try_exists()?)).await
    }

    /// Sets a whole copy aside for the operator.
    pub async fn quarantine(&self, blob: BlobId) -> Result<()> {
        self.blocking(move |store| {
            let _guard = store.folder.lock(blob);
            store.quarantine_whole(blob)
        })
        .await
    }

    /// Sets a partial copy aside, so that the next pull starts a new file.
    pub async fn quarantine_partial(&self, blob: BlobId) -> Result<()> {
        self.blocking(move |store| {
            let _guard = store.folder.lock(blob);
            if store.pulls.is_running(blob) {
                return Err(Error::Busy);
            }
            store.set_aside(blob, Area::Partial)
        })
        .await
    }

    /// Turns a damaged whole copy into a partial one. A pull of it then checks every block and
    /// fetches only the bad ones. A file that proves to be something else is quarantined.
    pub async fn salvage(&self, part: &Part) -> Result<()> {
        let part = *part;
        self.blocking(move |store| {
            let _guard = store.folder.lock(part.blob);
            let file = store.folder.open_whole(part.blob)?.ok_or(Error::Missing)?;
            match BlobFile::identify(file, part.blob) {
                Ok(found) if found.part != part => return store.quarantine_whole(part.blob),
                Ok(_) | Err(Error::Damaged(_)) => {}
                Err(error) => return Err(error),
            }
            let area = store.withdraw_whole(part.blob)?;
            store.folder.rename(part.blob, area, Area::Partial)?;
            let file = store.folder.open_to_change(Area::Partial, part.blob)?;
            BlobFile::shape(file.ok_or(Error::Missing)?, &part).map(drop)
        })
        .await
    }
}

impl Inner {
    /// Stops everything that would go on offering the blob.
    fn withdraw(&self, blob: BlobId) -> Result<()> {
        self.pulls.cancel(blob);
        for area in [Area::Staged, Area::Blobs] {
            if let Some(file) = if_present(fs::metadata(self.folder.path(area, blob)))? {
                self.cache.forget(blob, Geometry::of_file(file.len()));
            }
        }
        Ok(())
    }

    /// Finds the copy that readers get. A pull is disturbed only if there is one.
    fn withdraw_whole(&self, blob: BlobId) -> Result<Area> {
        for area in [Area::Blobs, Area::Staged] {
            if self.folder.path(area, blob).try_exists()? {
                return self.withdraw(blob).map(|()| area);
            }
        }
        Err(Error::Missing)
    }

    fn quarantine_whole(&self, blob: BlobId) -> Result<()> {
        self.set_aside(blob, self.withdraw_whole(blob)?)
    }

    /// The caller holds the blob's lock.
    pub(crate) fn set_aside(&self, blob: BlobId, from: Area) -> Result<()> {
        if self.folder.rename(blob, from, Area::Quarantine)? {
            File::open(self.folder.path(Area::Quarantine, blob))?.set_modified(SystemTime::now())?;
        }
        Ok(())
    }

    /// Whether there is no file of the blob, in any form.
    pub(crate) fn lacks(&self, blob: BlobId) -> Result<bool> {
        for area in Area::OF_BLOBS {
            if self.folder.path(area, blob).try_exists()? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// No other code in this crate unlinks a blob, and none calls this on its own judgement.
    fn unlink(&self, blob: BlobId, areas: &[Area]) -> Result<()> {
        for area in areas {
            if_present(fs::remove_file(self.folder.path(*area, blob)))?;
        }
        Ok(())
    }
}
