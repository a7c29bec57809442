use std::{fs, os::unix::fs::FileExt as _};

use futures_util::StreamExt as _;
use granary_protocol::{Blake3, api::Part};
use proptest::test_runner::{Config, TestRunner};
use tokio::runtime::Runtime;

use super::{BLOCK, Disk, collect, data, options};
use crate::{
    Damage, Error, Geometry, Options,
    folder::Area,
    format::{checksum, footer},
};

async fn assert_noticed(disk: &Disk, part: &Part) {
    assert!(matches!(disk.get(part).await, Err(Error::Damaged(_))));
    assert!(matches!(disk.scrub(part).await, Err(Error::Damaged(_))));
}

#[tokio::test]
async fn a_flipped_bit_in_any_byte_of_a_table_or_footer_is_damage() {
    let disk = Disk::new().await;
    for size in [0, 5, 2 * BLOCK + 1] {
        let part = disk.put(&data(size)).await;
        for offset in size..Geometry::of(&part).file_len() {
            disk.flip(Area::Blobs, &part, offset);
            assert_noticed(&disk, &part).await;
            disk.flip(Area::Blobs, &part, offset);
        }
        assert_eq!(disk.scrub(&part).await.unwrap(), size);
    }
}

#[test]
fn a_read_stops_just_before_a_damaged_block() {
    let runtime = Runtime::new().unwrap();
    let disk = runtime.block_on(Disk::new());
    let check = |(size, place): (u64, f64)| {
        runtime.block_on(async {
            let (data, offset) = (data(size), (size as f64 * place) as u64);
            let part = disk.put(&data).await;
            disk.flip(Area::Blobs, &part, offset);
            let blob = disk.store.open(&part).await.unwrap().unwrap();
            let mut items: Vec<_> = blob.read(0..size).collect().await;
            let last = items.pop().unwrap();
            assert!(matches!(last, Err(Error::Damaged(Damage::Block(at))) if at == offset / BLOCK));
            let served = Vec::from_iter(items.into_iter().map(Result::unwrap)).concat();
            assert!(served == data[..(offset - offset % BLOCK) as usize]);
            assert_noticed(&disk, &part).await;
        });
        Ok(())
    };
    TestRunner::new(Config::with_cases(24)).run(&(1..4 * BLOCK, 0.0..1.0), check).unwrap();
}

#[tokio::test]
async fn a_file_of_the_wrong_length_is_damage() {
    let disk = Disk::new().await;
    let part = disk.put(&data(3 * BLOCK)).await;
    let opened = disk.store.open(&part).await.unwrap().unwrap();
    let len = Geometry::of(&part).file_len();
    for len in [len + 1, len - 1, part.size + 32, part.size, BLOCK, 10, 0] {
        disk.file(Area::Blobs, &part).set_len(len).unwrap();
        assert_noticed(&disk, &part).await;
    }
    assert!(matches!(collect(opened.read(0..1)).await, Err(Error::Damaged(Damage::Truncated))));
}

#[tokio::test]
async fn a_sound_file_of_something_else_is_damage() {
    let disk = Disk::new().await;
    let (part, other) = (disk.put(&data(9)).await, disk.put(&data(9)).await);
    disk.get(&part).await.unwrap();
    let expected = Part { blake3: Blake3::from_bytes([7; 32]), ..part };
    assert_noticed(&disk, &expected).await;
    assert_eq!(disk.store.cached(&expected, 0..9), None);

    fs::rename(disk.path(Area::Blobs, &other), disk.path(Area::Blobs, &part)).unwrap();
    assert_noticed(&disk, &part).await;
}

#[tokio::test]
async fn a_wrong_block_with_a_matching_checksum_fails_the_table() {
    let disk = Disk::with(Options { cache_bytes: 0, ..options() }).await;
    let part = disk.put(&data(3 * BLOCK)).await;
    let (file, geometry, wrong) = (disk.file(Area::Blobs, &part), Geometry::of(&part), data(BLOCK));
    file.write_all_at(&wrong, BLOCK).unwrap();
    file.write_all_at(&checksum(geometry, 1, &wrong), geometry.checksum_offset(1)).unwrap();
    assert_noticed(&disk, &part).await;
}

#[tokio::test]
async fn the_scrub_sees_damage_behind_the_cache() {
    let disk = Disk::new().await;
    let part = disk.put(&data(100)).await;
    disk.get(&part).await.unwrap();
    disk.flip(Area::Blobs, &part, 50);
    assert_eq!(disk.store.cached(&part, 0..100), Some(data(100)));
    assert!(matches!(disk.scrub(&part).await, Err(Error::Damaged(Damage::Block(0)))));
}

#[tokio::test]
async fn a_newer_format_is_refused_and_left_alone() {
    let disk = Disk::new().await;
    let part = disk.put(&data(100)).await;
    let end = Geometry::of(&part).file_len();
    disk.file(Area::Blobs, &part).write_all_at(&footer::trailer(2), end).unwrap();
    assert!(matches!(disk.get(&part).await, Err(Error::NewerFormat(2))));
    assert!(matches!(disk.store.salvage(&part).await, Err(Error::NewerFormat(2))));
    assert!(disk.path(Area::Blobs, &part).exists());
}

#[tokio::test]
async fn salvage_does_not_cut_a_sound_file_to_the_wrong_shape() {
    let disk = Disk::new().await;
    let part = disk.put(&data(100)).await;
    let before = fs::read(disk.path(Area::Blobs, &part)).unwrap();
    disk.store.salvage(&Part { size: 10, ..part }).await.unwrap();
    assert_eq!(fs::read(disk.path(Area::Quarantine, &part)).unwrap(), before);
}

#[tokio::test]
async fn a_pull_keeps_the_blocks_of_a_partial_copy_whose_footer_is_damaged() {
    let disk = Disk::new().await;
    let part = disk.put(&data(3 * BLOCK)).await;
    disk.store.salvage(&part).await.unwrap();
    disk.flip(Area::Partial, &part, Geometry::of(&part).file_len() - 30);
    let nowhere = crate::Sources::new(|| async { Vec::new() });
    disk.store.pulls().get_or_start(&part, nowhere, crate::Mode::Whole).finished().await.unwrap();
    assert_eq!(disk.get(&part).await.unwrap(), data(3 * BLOCK));
}
