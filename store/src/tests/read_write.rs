use std::fs;

use futures_util::future::join_all;
use granary_protocol::BlobId;
use proptest::{
    collection::vec,
    test_runner::{Config, TestRunner},
};
use tokio::runtime::Runtime;

use super::{BLOCK, Disk, collect, data, eventually, options};
use crate::{Error, Geometry, Options, folder::Area};

#[tokio::test]
async fn the_digest_is_plain_blake3_at_every_boundary() {
    let disk = Disk::new().await;
    let edges = [1, 2, 3, 4, 7, 8, 9, 16, 17, 65].map(|blocks| blocks * BLOCK);
    for size in edges.into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]).chain([0, 1, 1025]) {
        let data = data(size);
        let part = disk.stage(&data).await;
        assert_eq!((part.size, part.blake3.as_bytes()), (size, blake3::hash(&data).as_bytes()));
        assert!(disk.get(&part).await.unwrap() == data, "size {size}");
        assert_eq!(disk.scrub(&part).await.unwrap(), size);
        assert_eq!(disk.store.describe(part.blob).await.unwrap(), part);
        assert_eq!(disk.store.staged().await.unwrap()[0].size, size);
        disk.store.remove(part.blob).await.unwrap();
    }
}

#[test]
fn any_range_comes_back_however_the_blob_was_written() {
    let runtime = Runtime::new().unwrap();
    let disk = runtime.block_on(Disk::new());
    let cases = (vec(0..5 * BLOCK as usize, 0..6), 0..20 * BLOCK, 0.0..=1.0, 0.0..=1.0);
    let check = |(pieces, hint, a, b): (Vec<usize>, u64, f64, f64)| {
        runtime.block_on(async {
            let data = data(pieces.iter().sum::<usize>() as u64);
            let mut writer = disk.store.writer(BlobId::random(), Some(hint));
            let mut rest = data.clone();
            for len in pieces {
                writer.write(rest.split_to(len)).await.unwrap();
            }
            let part = writer.finish().await.unwrap();
            let [start, end] = [a.min(b), a.max(b)].map(|at| (at * part.size as f64) as usize);
            let blob = disk.store.open(&part).await.unwrap().unwrap();
            let read = collect(blob.read(start as u64..end as u64)).await.unwrap();
            assert!(read == data.slice(start..end));
        });
        Ok(())
    };
    TestRunner::new(Config::with_cases(32)).run(&cases, check).unwrap();
}

/// Files written by this release must stay readable, so the layout is spelled out.
#[tokio::test]
async fn a_file_and_its_frames_are_laid_out_as_documented() {
    let disk = Disk::new().await;
    let part = disk.put(&"abc".into()).await;
    let digest = "6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85";
    assert_eq!(part.blake3.to_string(), digest);
    let (id, root) = (part.blob.as_bytes().as_slice(), part.blake3.as_bytes().as_slice());
    let fields = [id, &[3, 0, 0, 0, 0, 0, 0, 0], root].concat();
    let seal = blake3::hash(&fields);
    let trailer = b"\x01\0\0\0\xfe\xff\xff\xffGRANARYB";
    let expected = [b"abc", root, &fields, &seal.as_bytes()[..8], trailer].concat();
    let name = part.blob.to_string();
    let path = disk.folder.path().join("blobs").join(&name[..2]).join(&name);
    assert_eq!(fs::read(path).unwrap(), expected);

    let frames = disk.store.open(&part).await.unwrap().unwrap().frames(0..1);
    assert_eq!(collect(frames).await.unwrap(), [root, b"abc"].concat());
    assert_eq!(Geometry::of(&part).frames_len(0..1), 35);
}

#[tokio::test]
async fn a_range_outside_the_blob_is_refused() {
    let disk = Disk::new().await;
    let part = disk.put(&data(10)).await;
    let blob = disk.store.open(&part).await.unwrap().unwrap();
    for stream in [blob.read(0..11), blob.read(11..u64::MAX), blob.frames(0..2)] {
        assert!(matches!(collect(stream).await, Err(Error::OutOfRange)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_writers_all_arrive() {
    let disk = Disk::new().await;
    let blobs = Vec::from_iter((1..40).map(data));
    let parts = join_all(blobs.iter().map(|data| disk.stage(data))).await;
    for (part, data) in parts.iter().zip(blobs) {
        assert_eq!(disk.get(part).await.unwrap(), data);
    }
}

#[tokio::test]
async fn a_dropped_writer_leaves_nothing() {
    let disk = Disk::new().await;
    let mut writer = disk.store.writer(BlobId::random(), None);
    writer.write(data(20 * BLOCK)).await.unwrap();
    assert!(disk.count(Area::Incoming) > 0);
    drop(writer);
    eventually(|| disk.count(Area::Incoming) == 0).await;
    assert_eq!(disk.count(Area::Staged), 0);
}

#[tokio::test]
async fn a_blob_that_cannot_fit_is_refused_early_and_for_good() {
    let disk = Disk::new().await;
    let mut writer = disk.store.writer(BlobId::random(), Some(u64::MAX));
    assert!(matches!(writer.write(data(20 * BLOCK)).await, Err(Error::Full)));
    assert!(matches!(writer.write(data(1)).await, Err(Error::Full)));
    assert!(matches!(writer.finish().await, Err(Error::Full)));
    assert_eq!(disk.count(Area::Incoming) + disk.count(Area::Staged), 0);
}

#[tokio::test]
async fn the_cache_keeps_what_is_read_again_and_ignores_a_huge_pass() {
    let disk = Disk::with(Options { cache_bytes: 16 * BLOCK, ..options() }).await;
    let [small, hot, huge] = [data(4096), data(8 * BLOCK), data(64 * BLOCK)];
    let (small_part, hot_part) = (disk.put(&small).await, disk.put(&hot).await);
    let huge_part = disk.put(&huge).await;
    let cached_blocks = |part| {
        let cached =
            |index: &u64| disk.store.cached(part, index * BLOCK..index * BLOCK + 1).is_some();
        (0..64).filter(cached).count()
    };

    assert_eq!(disk.store.cached(&small_part, 0..4096), None);
    for part in [small_part, hot_part, hot_part, huge_part, huge_part] {
        disk.get(&part).await.unwrap();
    }
    assert_eq!(disk.store.cached(&small_part, 5..90), Some(small.slice(5..90)));
    assert_eq!((cached_blocks(&hot_part), cached_blocks(&huge_part)), (8, 0));

    disk.store.remove(small_part.blob).await.unwrap();
    disk.store.remove(hot_part.blob).await.unwrap();
    assert_eq!((cached_blocks(&small_part), cached_blocks(&hot_part)), (0, 0));
}
