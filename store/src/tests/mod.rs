//! The store as its callers use it, on a real disk.

mod damage;
mod folder;
mod pull;
mod read_write;
mod relay;
mod sources;

use std::{fs::File, os::unix::fs::FileExt as _, path::PathBuf, time::Duration};

use bytes::Bytes;
use futures_util::TryStreamExt as _;
use granary_protocol::{BlobId, api::Part};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use crate::{BLOCK_BYTES, ByteStream, Options, Result, Store, folder::Area};

const BLOCK: u64 = BLOCK_BYTES;

struct Disk {
    store: Store,
    folder: TempDir,
}

fn options() -> Options {
    Options { ballast_bytes: 1 << 20, stall: Duration::from_secs(60), ..Options::default() }
}

impl Disk {
    async fn new() -> Self {
        Self::with(options()).await
    }

    async fn with(options: Options) -> Self {
        let folder = TempDir::new().unwrap();
        Self { store: Store::new(folder.path(), options).await.unwrap(), folder }
    }

    async fn stage(&self, data: &Bytes) -> Part {
        let mut writer = self.store.writer(BlobId::random(), None);
        writer.write(data.clone()).await.unwrap();
        writer.finish().await.unwrap()
    }

    async fn put(&self, data: &Bytes) -> Part {
        let part = self.stage(data).await;
        self.store.publish(part.blob).await.unwrap();
        part
    }

    async fn get(&self, part: &Part) -> Result<Bytes> {
        collect(self.store.open(part).await?.unwrap().read(0..part.size)).await
    }

    async fn scrub(&self, part: &Part) -> Result<u64> {
        let mut scrub = self.store.verify(part).await?;
        let mut checked = 0;
        while let Some(bytes) = scrub.step().await? {
            checked += bytes;
        }
        Ok(checked)
    }

    fn path(&self, area: Area, part: &Part) -> PathBuf {
        self.store.0.folder.path(area, part.blob)
    }

    fn file(&self, area: Area, part: &Part) -> File {
        File::options().read(true).write(true).open(self.path(area, part)).unwrap()
    }

    fn flip(&self, area: Area, part: &Part, offset: u64) {
        let (file, mut byte) = (self.file(area, part), [0]);
        file.read_exact_at(&mut byte, offset).unwrap();
        file.write_all_at(&[byte[0] ^ 2], offset).unwrap();
    }

    fn count(&self, area: Area) -> usize {
        self.store.0.folder.area(area).read_dir().unwrap().count()
    }
}

/// Bytes in which no two blocks are alike.
fn data(size: u64) -> Bytes {
    let mut bytes = vec![0; size as usize];
    blake3::Hasher::new().update(&size.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.into()
}

async fn collect(stream: ByteStream) -> Result<Bytes> {
    Ok(soon(stream.try_collect::<Vec<_>>()).await?.concat().into())
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(50), future).await.unwrap()
}

async fn eventually(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
}
