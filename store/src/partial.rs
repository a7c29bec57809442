//! Partial copies: sparse files in the usual format, where a blank checksum marks a missing block.

use std::{
    fs::{self, File},
    ops::Range,
};

use granary_protocol::{BlobId, api::Part};

use crate::{
    Error, Result, Store,
    error::if_present,
    folder::Area,
    format::{BlobFile, Checksum},
    pull::BlockSet,
    store::Inner,
};

/// What a partial copy claims to hold. A block is checked when it is read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Partial {
    pub part: Part,
    pub held_bytes: u64,
    pub blocks: Vec<Range<u64>>,
}

impl Store {
    pub async fn partial(&self, blob: BlobId) -> Result<Option<Partial>> {
        self.blocking(move |store| {
            let _guard = store.folder.lock(blob);
            let Some(file) = store.open_partial(blob)? else { return Ok(None) };
            let held = held_blocks(&file)?;
            let held_bytes = held.bytes(file.geometry());
            Ok(Some(Partial { part: file.part, held_bytes, blocks: held.runs().collect() }))
        })
        .await
    }

    /// Gives back the space of some blocks of a partial copy that is not being pulled.
    pub async fn drop_blocks(&self, blob: BlobId, blocks: Range<u64>) -> Result<()> {
        self.blocking(move |store| {
            let _guard = store.folder.lock(blob);
            if store.pulls.is_running(blob) {
                return Err(Error::Busy);
            }
            let file = store.open_partial(blob)?.ok_or(Error::Missing)?;
            file.geometry().check_blocks(&blocks)?;
            file.erase(blocks)
        })
        .await
    }
}

impl Inner {
    fn open_partial(&self, blob: BlobId) -> Result<Option<BlobFile>> {
        let file = self.folder.open_to_change(Area::Partial, blob)?;
        file.map(|file| BlobFile::identify(file, blob)).transpose()
    }

    /// Goes on with an earlier partial copy if it is usable, or else starts one. The caller holds
    /// the blob's lock.
    pub(crate) fn resume_partial(&self, part: &Part) -> Result<(BlobFile, BlockSet)> {
        let earlier = self.open_partial(part.blob).and_then(|file| {
            let file = file.filter(|file| file.part == *part);
            file.map(|file| held_blocks(&file).map(|held| (file, held))).transpose()
        });
        match earlier {
            Ok(Some(resumed)) => return Ok(resumed),
            Ok(None) | Err(Error::Damaged(_)) => {}
            Err(error) => return Err(error),
        }
        let path = self.folder.path(Area::Partial, part.blob);
        if_present(fs::remove_file(&path))?;
        let file = BlobFile::shape(File::create_new(&path)?, part).inspect_err(|_| {
            let _ = fs::remove_file(&path);
        })?;
        Ok((file, BlockSet::default()))
    }
}

fn held_blocks(file: &BlobFile) -> Result<BlockSet> {
    let mut held = BlockSet::default();
    file.scan_table(|index, checksum| {
        if checksum != Checksum::default() {
            held.insert(index..index + 1);
        }
    })?;
    Ok(held)
}
