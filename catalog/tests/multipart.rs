//! The parts of an upload are kept like files, seen by no one, and let go when it ends.

use std::{slice, time::Duration};

use futures_util::future::{join, join_all};
use granary_catalog::{
    Commit, Committed, Condition, Error, Fate, Multipart, Purge, Refusal, Slot, Stored, Version,
};
use granary_protocol::{Timestamp, VersionId};

use crate::world::{HOUR, World, blob, name, refusal, tick, version, winners};

on_both_engines!(
    a_part_has_copies_but_no_name,
    completing_keeps_only_the_named_parts_and_can_be_repeated,
    an_upload_is_either_completed_or_aborted,
    parts_do_not_escape_the_quota,
    parts_go_with_an_abandoned_upload_or_its_bucket,
);

const ALWAYS: &Condition = &Condition { must_match: None, must_not_match: None };

async fn begin(world: &World) -> VersionId {
    let (id, created) = (VersionId::random(), Timestamp::from_millis(1));
    let (content_type, metadata, extra) = Default::default();
    let upload = Multipart {
        id,
        key: name("f"),
        initiator: name("admin"),
        created,
        content_type,
        metadata,
        extra,
    };
    world.catalog.begin_multipart(&world.bucket, &upload, HOUR).await.unwrap();
    id
}

fn commit<'a>(world: &'a World, version: &'a Version, stored: &'a [Stored]) -> Commit<'a> {
    Commit { bucket: &world.bucket, version, stored, condition: ALWAYS, grace: HOUR, review: false }
}

async fn add_for(
    world: &World,
    slot: Slot,
    part: &Version,
    life: Duration,
) -> Result<Committed, Error> {
    let stored = Stored { blob: blob(part), holders: vec![name("a1"), name("b1")], required: 2 };
    world.catalog.add_draft(&commit(world, part, slice::from_ref(&stored)), slot, life).await
}

async fn add(world: &World, upload: VersionId, number: u32) -> Result<Version, Error> {
    let part = version("f", 10);
    add_for(world, Slot { upload, number }, &part, HOUR).await.map(|_| part)
}

fn made_of(upload: VersionId, part: &Version) -> Version {
    let mut whole = part.clone();
    whole.file.version = upload;
    whole
}

async fn complete(world: &World, whole: &Version) -> Result<Committed, Error> {
    world.catalog.complete_multipart(&commit(world, whole, &[])).await
}

async fn is_gone(world: &World, part: &Version) -> bool {
    world.catalog.purge(&Purge::default()).await.unwrap();
    world.fate("b1", blob(part)).await == Some(Fate::Gone)
}

async fn a_part_has_copies_but_no_name(world: World) {
    let before = world.put("f").await;
    let upload = begin(&world).await;
    let part = add(&world, upload, 1).await.unwrap();
    assert_eq!(world.copies(blob(&part)).await, "a1 ready, b1 ready");
    assert!(!is_gone(&world, &part).await && !world.is_readable(&part).await);
    assert_eq!((world.current("f").await.as_ref(), world.usage().await.bytes), (Some(&before), 10));

    // The file that was put meanwhile comes first, although the part is older.
    let (between, whole) = (world.put("f").await, made_of(upload, &part));
    assert!(complete(&world, &whole).await.unwrap().replaced);
    let mut names = world.report("b1", &[]).await.names;
    names.sort_by_key(|named| named.ordinal);
    assert_eq!(
        Vec::from_iter(names.into_iter().map(|named| named.version)),
        [before, between, whole]
    );
}

async fn completing_keeps_only_the_named_parts_and_can_be_repeated(world: World) {
    let upload = begin(&world).await;
    let (replaced, left_out) =
        (add(&world, upload, 1).await.unwrap(), add(&world, upload, 2).await.unwrap());
    let kept = add(&world, upload, 1).await.unwrap();
    add_for(&world, Slot { upload, number: 1 }, &kept, HOUR).await.unwrap();
    assert!(is_gone(&world, &replaced).await && !is_gone(&world, &left_out).await);

    let whole = made_of(upload, &kept);
    for _ in 0..2 {
        assert!(!complete(&world, &whole).await.unwrap().replaced);
    }
    assert_eq!(refusal(complete(&world, &made_of(upload, &left_out)).await), Refusal::NoSuchUpload);
    assert_eq!(refusal(add(&world, upload, 3).await), Refusal::NoSuchUpload);
    assert!(is_gone(&world, &left_out).await && !is_gone(&world, &kept).await);
    assert_eq!((world.current("f").await, world.usage().await.bytes), (Some(whole), 10));
}

async fn an_upload_is_either_completed_or_aborted(world: World) {
    for _ in 0..5 {
        let upload = begin(&world).await;
        let whole = made_of(upload, &add(&world, upload, 1).await.unwrap());
        let abort = world.catalog.abort_multipart(&world.bucket, &whole.file.key, upload);
        let (completed, aborted) = join(complete(&world, &whole), abort).await;
        assert_eq!(is_gone(&world, &whole).await, aborted.is_ok());
        assert_eq!(winners(vec![completed.map(drop), aborted], Refusal::NoSuchUpload), 1);
    }
}

async fn parts_do_not_escape_the_quota(mut world: World) {
    world.change_bucket(|bucket| bucket.quota = Some(25)).await;
    let (first, second) = (begin(&world).await, begin(&world).await);
    let part = add(&world, first, 1).await.unwrap();
    let racing = join_all((1..=4).map(|number| add(&world, second, number))).await;
    assert_eq!(winners(racing, Refusal::QuotaExceeded), 1);
    assert_eq!(refusal(world.commit(&version("g", 6)).await), Refusal::QuotaExceeded);

    complete(&world, &made_of(first, &part)).await.unwrap();
    world.catalog.abort_multipart(&world.bucket, &part.file.key, second).await.unwrap();
    world.commit(&version("g", 15)).await.unwrap();
}

async fn parts_go_with_an_abandoned_upload_or_its_bucket(world: World) {
    let (abandoned, open) = (begin(&world).await, begin(&world).await);
    let (old, fresh) = (version("f", 10), add(&world, open, 1).await.unwrap());
    add_for(&world, Slot { upload: abandoned, number: 1 }, &old, Duration::ZERO).await.unwrap();
    tick().await;
    assert_eq!(refusal(complete(&world, &made_of(abandoned, &old)).await), Refusal::NoSuchUpload);
    world.catalog.expire_multiparts().await.unwrap();
    assert!(is_gone(&world, &old).await && !is_gone(&world, &fresh).await);

    let _ = world.catalog.remove_bucket(&world.bucket).await.unwrap();
    assert!(is_gone(&world, &fresh).await);
    let read = world.catalog.multipart(&world.bucket.name, &fresh.file.key, open, 0, 1).await;
    assert_eq!(refusal(read), Refusal::NoSuchUpload);
}
