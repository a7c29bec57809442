//! The saved view, over a real ledger and catalog.

use std::{sync::Arc, time::Duration};

use granary_catalog::{
    Applicant, Bucket, Catalog, Commit, Condition, Ledger, Seat, Stamp, Stored, Subject, Version,
};
use granary_protocol::{
    Blake3, BlobId, Key, NodeName, Timestamp, VersionId,
    api::{File, Part},
};
use tempfile::TempDir;

use super::{BACKLOG, View};
use crate::cluster::{Lease, Moment, Standing};

const HOUR: Duration = Duration::from_hours(1);

/// A view with a lease, on a node that holds more files than the view's queues take.
async fn holder(folder: &TempDir) -> (View, Bucket, Vec<Key>) {
    let catalog = Catalog::sqlite(&folder.path().join("catalog")).await.unwrap();
    let ledger = Ledger::open(&folder.path().join("ledger")).await.unwrap();
    let node: NodeName = "a1".parse().unwrap();
    let seat = Seat { node: node.clone(), run: Stamp::random(), beats: 0 };
    let applicant = Applicant {
        seat: seat.clone(),
        site: "a".parse().unwrap(),
        url: String::new(),
        folder: Stamp::random(),
        lease: HOUR,
        status: Default::default(),
        cluster: None,
        secret_check: None,
    };
    catalog.join(&applicant).await.unwrap();
    let mut bucket = Bucket {
        name: "data".parse().unwrap(),
        owner: "admin".parse().unwrap(),
        created: Timestamp::default(),
        revision: 0,
        public: false,
        quota: None,
        min_copies: 1,
        policy: Default::default(),
        settings: Default::default(),
        extra: Default::default(),
    };
    let _ = catalog.save_bucket(&mut bucket, false).await.unwrap();

    let keys: Vec<Key> = (0..3 * BACKLOG).map(|n| n.to_string().parse().unwrap()).collect();
    for key in &keys {
        let version = empty_file(&bucket, key);
        let stored =
            &[Stored { blob: version.parts[0].blob, holders: vec![node.clone()], required: 1 }];
        let condition = &Condition::default();
        let commit = Commit {
            bucket: &bucket,
            version: &version,
            stored,
            condition,
            grace: HOUR,
            review: false,
        };
        catalog.commit(&commit).await.unwrap();
    }
    let work = catalog.work(&seat, &[], 0).await.unwrap();
    ledger.record_names(&Vec::from_iter(&work.orders), &work.names).await.unwrap();

    let lease = Arc::new(Lease::new(Some(HOUR), Duration::ZERO));
    lease.renew(Moment::now());
    let view = View { ledger: Some(ledger.clone()), ..View::new(catalog, ledger, lease, HOUR) };
    refill(&view).await;
    (view, bucket, keys)
}

fn empty_file(bucket: &Bucket, key: &Key) -> Version {
    let file = File {
        key: key.clone(),
        version: VersionId::random(),
        size: 0,
        etag: String::new(),
        md5: None,
        blake3: None,
        modified: Timestamp::default(),
        content_type: String::new(),
        metadata: Default::default(),
    };
    let parts = vec![Part { blob: BlobId::random(), size: 0, blake3: Blake3::from_bytes([0; 32]) }];
    Version { bucket: bucket.name.clone(), file, parts, extra: Default::default() }
}

async fn refill(view: &View) {
    while view.refresh().await.unwrap() {
        view.save().await.unwrap();
    }
}

async fn unsaved_names(view: &View) -> Vec<Subject> {
    view.ledger.as_ref().unwrap().unrecorded_names(usize::MAX).await.unwrap()
}

#[tokio::test]
async fn every_held_name_is_saved_again_however_many_were_forgotten() {
    let folder = TempDir::new().unwrap();
    let (view, bucket, keys) = holder(&folder).await;
    let each = keys.iter().map(|key| Subject::File(bucket.name.clone(), key.clone())).collect();
    for subjects in [vec![Subject::Everything], each] {
        view.forget(&subjects).await;
        assert_eq!(unsaved_names(&view).await.len(), keys.len());
        refill(&view).await;
        assert_eq!(unsaved_names(&view).await, []);
    }
}

#[tokio::test]
async fn a_record_that_is_set_aside_serves_only_as_stale_and_only_until_the_refill() {
    let folder = TempDir::new().unwrap();
    let (view, bucket, keys) = holder(&folder).await;
    let is_found = async || matches!(view.file(&bucket.name, &keys[0]).await, Ok(Some(_)));
    view.catalog.delete(&bucket, &keys[0], &Condition::default(), HOUR).await.unwrap();
    view.forget(&[Subject::Everything]).await;
    assert!(!is_found().await);

    let outset = view.outset();
    view.lease.withhold();
    assert!(is_found().await);
    view.lease.renew(Moment::now());
    assert_ne!(view.standing_since(outset), Standing::Current);

    refill(&view).await;
    view.lease.withhold();
    assert!(!is_found().await);
}
