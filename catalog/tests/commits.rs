//! What a name holds, and what a bucket may hold.

use std::time::Duration;

use futures_util::future::{join, join_all};
use granary_catalog::{Bucket, Commit, Condition, Etags, Refusal, Stored, Usage};
use granary_protocol::Timestamp;

use crate::world::{HOUR, World, blob, bucket, name, refusal, version, winners};

on_both_engines!(
    a_version_comes_back_as_it_was_committed,
    an_ended_version_is_readable_for_its_grace,
    conditions_mean_the_same_in_sql_as_in_memory,
    a_commit_may_be_repeated_even_after_a_later_one,
    a_refused_commit_leaves_no_trace,
    a_commit_needs_its_copies_in_as_many_sites_as_are_registered,
    a_quota_lets_a_bucket_shrink_but_not_grow,
    one_of_racing_creators_wins,
    racing_overwrites_leave_one_version_and_the_right_usage,
    racing_commits_stay_within_a_quota,
    a_bucket_is_never_removed_from_under_a_commit,
    a_new_bucket_of_an_old_name_inherits_nothing,
    one_of_racing_changes_to_a_bucket_wins,
);

async fn a_version_comes_back_as_it_was_committed(world: World) {
    for key in ["plain", "it's \"$1\" \\ \0 報告"] {
        let version = version(key, 5 << 40);
        assert!(!world.commit(&version).await.unwrap().replaced);
        let located = world.catalog.current(&version.bucket, &name(key)).await.unwrap().unwrap();
        assert_eq!((&located.version, located.replicas.len()), (&version, 2));
        assert_eq!(world.copies(blob(&version)).await, "a1 ready, b1 ready");
    }
    assert_eq!(world.current("Plain").await, None);
    assert_eq!(world.usage().await, Usage { bytes: 10 << 40, files: 2 });
}

async fn an_ended_version_is_readable_for_its_grace(world: World) {
    let (one, two) = (world.put("f").await, version("f", 3));
    assert!(world.commit(&two).await.unwrap().replaced);
    assert_eq!(world.usage().await, Usage { bytes: 3, files: 1 });
    let other_name = world.catalog.version(&one.bucket, &name("g"), one.file.version).await;
    assert!(other_name.unwrap().is_none());

    assert!(world.delete("f", Duration::ZERO).await.replaced);
    assert!(!world.delete("f", Duration::MAX).await.replaced);
    assert_eq!((world.current("f").await, world.usage().await), (None, Usage::default()));
    assert!(world.is_readable(&one).await && !world.is_readable(&two).await);
}

async fn conditions_mean_the_same_in_sql_as_in_memory(world: World) {
    for case in 0..50 {
        let key = case.to_string();
        let held = if case % 2 == 0 { Some(world.put(&key).await.file.etag) } else { None };
        let etags = |choice| match choice {
            0 => None,
            1 => Some(Etags::Any),
            2 => Some(Etags::OneOf(Vec::new())),
            3 => Some(Etags::OneOf(vec!["it's another".into()])),
            _ => Some(Etags::OneOf(vec!["x".into(), held.clone().unwrap_or_default()])),
        };
        let condition =
            Condition { must_match: etags(case / 2 % 5), must_not_match: etags(case / 10) };
        let outcome = world.commit_on(&["a1"], &version(&key, 1), &condition).await;
        let went_ahead = winners(vec![outcome], Refusal::PreconditionFailed) == 1;
        assert_eq!(went_ahead, condition.holds(held.as_deref()), "{condition:?} on {held:?}");
    }
}

async fn a_commit_may_be_repeated_even_after_a_later_one(world: World) {
    let (first, second) = (version("f", 1), version("f", 2));
    let only_new = Condition { must_not_match: Some(Etags::Any), must_match: None };
    for outcome in join_all((0..4).map(|_| world.commit_on(&["a1"], &first, &only_new))).await {
        assert!(!outcome.unwrap().replaced);
    }
    for _ in 0..2 {
        assert!(world.commit(&second).await.unwrap().replaced);
    }
    assert!(!world.commit(&first).await.unwrap().replaced);
    assert_eq!(world.current("f").await, Some(second));
    assert_eq!(world.usage().await, Usage { bytes: 2, files: 1 });
}

async fn a_refused_commit_leaves_no_trace(world: World) {
    let (old, new) = (world.put("f").await, version("f", 99));
    // This rule is checked after the old version has been retired.
    let outcome = world.commit_on(&["stranger"], &new, &Condition::default()).await;
    assert_eq!(refusal(outcome), Refusal::TooFewCopies);
    assert_eq!(world.current("f").await, Some(old));
    assert_eq!(world.usage().await, Usage { bytes: 10, files: 1 });
    assert_eq!(world.copies(blob(&new)).await, "");
    assert_eq!(world.catch_up("a1").await, [""; 0]);
}

async fn a_commit_needs_its_copies_in_as_many_sites_as_are_registered(world: World) {
    let suffice = async |holders: &[&str]| {
        let (bucket, version, condition) = (&world.bucket, &version("f", 1), &Condition::default());
        let holders = holders.iter().map(|node| name(node)).collect();
        let stored = &[Stored { blob: blob(version), holders, required: 2 }];
        let commit = Commit { bucket, version, stored, condition, grace: HOUR, review: true };
        winners(vec![world.catalog.commit(&commit).await], Refusal::TooFewCopies) == 1
    };
    for node in ["b1", "c1"] {
        world.silence(node).await;
    }
    assert!(suffice(&["a1", "b1"]).await);
    assert!(!suffice(&["a1", "a2"]).await && !suffice(&["a1", "a1"]).await);

    for node in ["b1", "c1"] {
        world.catalog.set_draining(&name(node), true).await.unwrap();
    }
    assert!(suffice(&["a1", "a2"]).await && !suffice(&["a1"]).await);
    world.catalog.remove_node(&name("a2"), true).await.unwrap();
    assert!(suffice(&["a1"]).await);
}

async fn a_quota_lets_a_bucket_shrink_but_not_grow(mut world: World) {
    world.commit(&version("f", 100)).await.unwrap();
    world.change_bucket(|bucket| bucket.quota = Some(50)).await;
    for (key, size, fits) in [
        ("g", 1, false),
        ("f", 101, false),
        ("f", 70, true),
        ("f", 40, true),
        ("g", 11, false),
        ("g", 10, true),
    ] {
        let outcome = world.commit(&version(key, size)).await;
        assert_eq!(winners(vec![outcome], Refusal::QuotaExceeded) == 1, fits, "{key} of {size}");
    }
}

async fn one_of_racing_creators_wins(world: World) {
    let only_new = Condition { must_not_match: Some(Etags::Any), must_match: None };
    for key in ["f", "g", "h", "i"] {
        let create = async |_| world.commit_on(&["a1"], &version(key, 1), &only_new).await;
        assert_eq!(winners(join_all((0..8).map(create)).await, Refusal::PreconditionFailed), 1);
    }
}

async fn racing_overwrites_leave_one_version_and_the_right_usage(world: World) {
    let write = async |size| match size % 5 {
        0 => drop(world.delete("f", HOUR).await),
        _ => drop(world.commit(&version("f", size)).await.unwrap()),
    };
    join_all((1..40).map(write)).await;
    let left = world.current("f").await.map(|version| version.file);
    let expected = left.as_ref().map(|file| Usage { bytes: file.size, files: 1 });
    assert_eq!(world.usage().await, expected.unwrap_or_default());

    let mut names = world.report("a1", &[]).await.names;
    names.sort_by_key(|named| named.ordinal);
    assert!(names.is_sorted_by(|older, newer| older.ordinal < newer.ordinal && !older.current));
    let newest = names.pop().filter(|named| named.current);
    assert_eq!(newest.map(|named| named.version.file), left);
}

async fn racing_commits_stay_within_a_quota(mut world: World) {
    world.change_bucket(|bucket| bucket.quota = Some(55)).await;
    let commit = async |key: u32| world.commit(&version(&key.to_string(), 10)).await;
    assert_eq!(winners(join_all((0..24).map(commit)).await, Refusal::QuotaExceeded), 5);
}

async fn a_bucket_is_never_removed_from_under_a_commit(mut world: World) {
    for round in 0..20 {
        let version = version("f", 1);
        match join(world.commit(&version), world.catalog.remove_bucket(&world.bucket)).await {
            (Ok(_), removal) => {
                assert_eq!(refusal(removal), Refusal::BucketNotEmpty);
                world.delete("f", HOUR).await;
            }
            (commit, removal) => {
                assert!(refusal(commit) == Refusal::NoSuchBucket && removal.is_ok());
                let created = Timestamp::from_millis(round + 2);
                world.change_bucket(|new| *new = Bucket { created, ..bucket("data") }).await;
            }
        }
    }
}

async fn a_new_bucket_of_an_old_name_inherits_nothing(world: World) {
    let old = world.put("f").await;
    world.delete("f", HOUR).await;
    let _ = world.catalog.remove_bucket(&world.bucket).await.unwrap();
    let mut heir = Bucket { created: Timestamp::from_millis(2), ..bucket("data") };
    let _ = world.catalog.save_bucket(&mut heir, false).await.unwrap();

    assert!(!world.is_readable(&old).await);
    assert_eq!(refusal(world.commit(&version("late", 1)).await), Refusal::NoSuchBucket);
    let late_change = world.catalog.save_bucket(&mut world.bucket.clone(), false).await;
    assert_eq!(refusal(late_change), Refusal::NoSuchBucket);
}

async fn one_of_racing_changes_to_a_bucket_wins(world: World) {
    for read in [world.bucket.clone(), bucket("new")] {
        let save = async |quota| {
            world
                .catalog
                .save_bucket(&mut Bucket { quota: Some(quota), ..read.clone() }, true)
                .await
        };
        assert_eq!(winners(join_all((0..8).map(save)).await, Refusal::Overtaken), 1);
    }
}
