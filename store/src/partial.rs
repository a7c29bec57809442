//! Partial copies: sparse files in the usual format, where a blank checksum marks a missing block.

use std::{fs::File, ops::Range};

use granary_protocol::{BlobId, api::Part};

use crate::{
    Damage, Error, Result, Store,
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

    /// Goes on with an earlier partial copy, or else starts one. The earlier one may be a salvaged
    /// only copy, so it is never discarded. The caller holds the blob's lock.
    pub(crate) fn resume_partial(&self, part: &Part) -> Result<(BlobFile, BlockSet)> {
        let earlier = match self.open_partial(part.blob) {
            Ok(Some(file)) if file.part != *part => {
                self.set_aside(part.blob, Area::Partial)?;
                None
            }
            Err(Error::Damaged(Damage::Footer | Damage::Truncated)) => {
                let file = self.folder.open_to_change(Area::Partial, part.blob)?;
                file.map(|file| BlobFile::shape(file, part)).transpose()?
            }
            found => found?,
        };
        let Some(file) = earlier else {
            let file = File::create_new(self.folder.path(Area::Partial, part.blob))?;
            return Ok((BlobFile::shape(file, part)?, BlockSet::default()));
        };
        held_blocks(&file).map(|held| (file, held))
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
