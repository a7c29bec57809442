//! What the disk holds.

use std::{fs, os::unix::fs::MetadataExt as _, path::Path, time::Duration};

use granary_protocol::{BlobId, api::Part};

use crate::{Error, Geometry, Result, Store, error::if_present, folder::Area, format::BlobFile};

/// A blob as its folder shows it, without opening it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    pub blob: BlobId,
    /// The size of the whole blob, going by the length of its file.
    pub size: u64,
    /// What the file takes on the disk.
    pub disk_bytes: u64,
    /// The time since it was last written.
    pub age: Duration,
}

impl Store {
    /// The blobs that are durable but not yet published, in order of id.
    pub async fn staged(&self) -> Result<Vec<Entry>> {
        self.blocking(|store| entries(&store.folder.area(Area::Staged))).await
    }

    /// The partial copies, in order of id.
    pub async fn partials(&self) -> Result<Vec<Entry>> {
        self.blocking(|store| entries(&store.folder.area(Area::Partial))).await
    }

    /// One page of the published blobs: those whose id starts with this byte, in order of id.
    pub async fn list(&self, prefix: u8) -> Result<Vec<Entry>> {
        self.blocking(move |store| entries(&store.folder.shard(prefix))).await
    }

    /// What a whole copy's footer says it is.
    pub async fn describe(&self, blob: BlobId) -> Result<Part> {
        self.blocking(move |store| {
            let file = store.folder.open_whole(blob)?.ok_or(Error::Missing)?;
            Ok(BlobFile::identify(file, blob)?.part)
        })
        .await
    }
}

/// Files that are not named like blobs are someone else's, and are passed over.
pub(crate) fn entries(folder: &Path) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for file in fs::read_dir(folder)? {
        let file = file?;
        if let Some(blob) = file.file_name().to_str().and_then(|name| name.parse().ok())
            && let Some(metadata) = if_present(file.metadata())?
        {
            entries.push(Entry {
                blob,
                size: Geometry::of_file(metadata.len()).size,
                disk_bytes: metadata.blocks() * 512,
                age: metadata.modified()?.elapsed().unwrap_or_default(),
            });
        }
    }
    entries.sort_unstable_by_key(|entry| entry.blob);
    Ok(entries)
}
