use std::fs;

use granary_protocol::BlobId;

use super::{BLOCK, Disk, collect, data, options};
use crate::{Error, Options, Store, folder::Area};

#[tokio::test]
async fn a_blob_is_staged_then_published_then_removed() {
    let disk = Disk::new().await;
    let (store, data) = (&disk.store, data(3 * BLOCK));
    let part = disk.stage(&data).await;
    let prefix = part.blob.as_bytes()[0];
    assert_eq!(store.staged().await.unwrap()[0].blob, part.blob);
    assert_eq!(store.list(prefix).await.unwrap(), []);

    store.publish(part.blob).await.unwrap();
    store.publish(part.blob).await.unwrap();
    fs::write(store.0.folder.shard(prefix).join(".DS_Store"), "").unwrap();
    assert_eq!(store.staged().await.unwrap(), []);
    let listed = store.list(prefix).await.unwrap();
    assert_eq!((listed.len(), listed[0].blob, listed[0].size), (1, part.blob, part.size));

    let opened = store.open(&part).await.unwrap().unwrap();
    store.remove(part.blob).await.unwrap();
    store.remove(part.blob).await.unwrap();
    assert!(store.open(&part).await.unwrap().is_none());
    assert!(matches!(store.publish(part.blob).await, Err(Error::Missing)));
    assert!(collect(opened.read(0..part.size)).await.unwrap() == data);
}

#[tokio::test]
async fn a_restart_keeps_staged_blobs_and_clears_unfinished_ones() {
    let disk = Disk::new().await;
    let part = disk.stage(&data(7)).await;
    fs::write(disk.store.0.folder.path(Area::Incoming, BlobId::random()), "half").unwrap();
    let Disk { store, folder } = disk;
    assert!(matches!(Store::new(folder.path(), options()).await, Err(Error::Locked(_))));
    drop(store);

    let disk = Disk { store: Store::new(folder.path(), options()).await.unwrap(), folder };
    assert_eq!(disk.count(Area::Incoming), 0);
    assert_eq!(disk.get(&part).await.unwrap(), data(7));
}

#[tokio::test]
async fn a_folder_of_a_newer_release_is_refused_untouched() {
    let Disk { store, folder } = Disk::new().await;
    drop(store);
    let unfinished = folder.path().join("incoming/theirs");
    fs::write(&unfinished, "").unwrap();
    fs::write(folder.path().join("format"), "granary-store 2\n").unwrap();
    assert!(matches!(Store::new(folder.path(), options()).await, Err(Error::NewerFormat(2))));
    assert!(unfinished.exists());
}

#[tokio::test]
async fn the_quarantine_names_its_excess_but_never_the_newest_and_removes_nothing_unasked() {
    let disk = Disk::with(Options { quarantine_bytes: 250, ..options() }).await;
    for (size, kept) in [(100, 1), (100, 2), (100, 2), (1000, 1)] {
        let part = disk.put(&data(size)).await;
        disk.store.quarantine(part.blob).await.unwrap();
        assert!(disk.store.open(&part).await.unwrap().is_none());
        let excess = disk.store.excess_in_quarantine().await.unwrap();
        assert_eq!(disk.count(Area::Quarantine), kept + excess.len());
        for blob in excess {
            disk.store.remove_quarantined(blob).await.unwrap();
        }
        assert!(disk.path(Area::Quarantine, &part).exists());
        assert_eq!(disk.count(Area::Quarantine), kept);
    }
}

#[tokio::test]
async fn the_ballast_goes_and_comes_back() {
    let disk = Disk::new().await;
    let ballast = disk.folder.path().join("ballast");
    assert!(ballast.exists());
    disk.store.release_ballast().await.unwrap();
    assert!(!ballast.exists());
    assert!(disk.store.restore_ballast().await.unwrap());
    assert_eq!(ballast.metadata().unwrap().len(), options().ballast_bytes);
}

#[tokio::test]
async fn a_start_without_room_releases_the_ballast_and_offers_no_space() {
    let Disk { store, folder } = Disk::new().await;
    drop(store);
    let too_much = Options { ballast_bytes: u64::MAX, ballast_share: 1.0, ..options() };
    let store = Store::new(folder.path(), too_much).await.unwrap();
    assert!(!store.restore_ballast().await.unwrap());
    assert!(!folder.path().join("ballast").exists());
    assert_eq!(store.free_space().await.unwrap().available_bytes, 0);
}
