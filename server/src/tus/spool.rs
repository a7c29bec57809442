//! An upload's two files: `ID.data` with its bytes, and `ID.json` saying how many of them count.

use std::{
    fs,
    io::{self, SeekFrom, Write as _},
    path::{Path, PathBuf},
};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use granary_protocol::BlobId;
use tokio::{
    fs::{File, OpenOptions},
    io::{AsyncReadExt, AsyncSeekExt},
    task::spawn_blocking,
};
use tokio_util::io::ReaderStream;

use super::record::{Progress, Target};
use crate::error::{Error, Result};

const DATA: &str = "data";
const RECORD: &str = "json";
const READ_BYTES: usize = 512 << 10;

#[derive(Debug, Clone)]
pub(super) struct Spool {
    /// Without an extension.
    stem: PathBuf,
}

impl Spool {
    pub(super) fn new(folder: &Path, id: BlobId) -> Self {
        Self { stem: folder.join(id.to_string()) }
    }

    /// The uploads in `folder`, after clearing away what a crash left of others. It blocks.
    pub(super) fn recover(folder: &Path) -> io::Result<Vec<(BlobId, Target, Progress)>> {
        fs::create_dir_all(folder)?;
        folder.parent().map(sync).transpose()?;
        let mut found = Vec::new();
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            let Some(id) = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok()) else {
                continue;
            };
            let Ok(record) = Self::new(folder, id).load().inspect_err(|error| {
                tracing::warn!(%id, %error, "cannot read an upload; it is kept for the next start");
            }) else {
                continue;
            };
            match (record, path.extension().and_then(|kind| kind.to_str())) {
                (Some((target, progress)), Some(RECORD)) => found.push((id, target, progress)),
                (Some((_, progress)), Some(DATA)) if progress.stored.is_none() => {}
                _ => fs::remove_file(path)?,
            }
        }
        Ok(found)
    }

    /// Nothing if the record is missing or does not fit the bytes. A failed read says neither.
    fn load(&self) -> io::Result<Option<(Target, Progress)>> {
        let Some(json) = if_present(fs::read(self.path(RECORD)))? else { return Ok(None) };
        let bytes = if_present(fs::metadata(self.path(DATA)))?.map_or(0, |data| data.len());
        let record = serde_json::from_slice::<(Target, Progress)>(&json).ok();
        Ok(record.filter(|(_, progress)| progress.stored.is_some() || bytes >= progress.offset))
    }

    /// Replaces the record, durably.
    pub(super) async fn save(&self, target: &Target, progress: &Progress) -> Result<()> {
        let json = serde_json::to_vec(&(target, progress)).map_err(Error::internal)?;
        let (staged, record) = (self.path("new"), self.path(RECORD));
        let saved = spawn_blocking(move || {
            let mut file = fs::File::create(&staged)?;
            file.write_all(&json).and_then(|()| file.sync_all())?;
            fs::rename(staged, &record)?;
            record.parent().map_or(Ok(()), sync)
        });
        saved.await?.map_err(disk_error)
    }

    /// Opens the bytes for writing at `offset`, dropping any beyond it.
    pub(super) async fn writer(&self, offset: u64) -> Result<File> {
        let open = async {
            let mut options = OpenOptions::new();
            let mut file = options.write(true).create(offset == 0).open(self.path(DATA)).await?;
            file.set_len(offset).await?;
            file.seek(SeekFrom::Start(offset)).await.map(|_| file)
        };
        open.await.map_err(disk_error)
    }

    pub(super) async fn reader(&self, length: u64) -> Result<BoxStream<'static, Result<Bytes>>> {
        let file = File::open(self.path(DATA)).await.map_err(disk_error)?;
        Ok(ReaderStream::with_capacity(file.take(length), READ_BYTES).map_err(disk_error).boxed())
    }

    pub(super) async fn remove_bytes(&self) -> Result<()> {
        remove(self.path(DATA)).await
    }

    pub(super) async fn remove(&self) -> Result<()> {
        remove(self.path(RECORD)).await?;
        self.remove_bytes().await
    }

    fn path(&self, kind: &str) -> PathBuf {
        self.stem.with_extension(kind)
    }
}

fn sync(folder: &Path) -> io::Result<()> {
    fs::File::open(folder)?.sync_all()
}

async fn remove(path: PathBuf) -> Result<()> {
    if_present(tokio::fs::remove_file(path).await).map(drop).map_err(disk_error)
}

fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

pub(super) fn disk_error(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::disk_full(),
        _ => Error::internal(error),
    }
}
