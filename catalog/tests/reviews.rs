//! Which blobs come up for planning, and what planners leave for each other.

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::join_all;
use granary_catalog::Decision;
use granary_protocol::{BlobId, Timestamp};

use crate::world::{HOUR, World, blob, bucket, name, tick};

on_both_engines!(
    a_lost_nodes_blobs_come_up_the_most_endangered_first,
    a_change_of_policy_brings_up_that_buckets_blobs_once,
    a_decision_says_when_to_look_again,
    reports_are_replaced_and_then_forgotten,
);

async fn due(world: &World) -> Vec<BlobId> {
    let (blobs, surveying) = world.catalog.take_reviews(100).await.unwrap();
    assert!(!surveying);
    blobs
}

async fn a_lost_nodes_blobs_come_up_the_most_endangered_first(world: World) {
    due(&world).await;
    let safer = blob(&world.put_on(&["a1", "b1", "c1"], "safer").await);
    let endangered = blob(&world.put_on(&["a1", "c1"], "endangered").await);
    world.put_on(&["a1", "b1"], "elsewhere").await;
    assert_eq!(world.catalog.mark_lost(HOUR).await.unwrap(), []);

    tick().await;
    assert_eq!(world.catalog.mark_lost(Duration::ZERO).await.unwrap().len(), 4);
    assert_eq!(world.catalog.mark_lost(Duration::ZERO).await.unwrap(), []);
    for node in ["a1", "a2", "b1"] {
        assert!(world.beat(node, Vec::new()).await.has_reviews);
    }
    assert_eq!(due(&world).await[0], endangered);

    let members = world.beat("c1", Vec::new()).await.members;
    assert!(members.iter().all(|member| !member.lost));
    assert_eq!(BTreeSet::from_iter(due(&world).await), [safer, endangered].into());
}

async fn a_change_of_policy_brings_up_that_buckets_blobs_once(mut world: World) {
    due(&world).await;
    let mut blobs = Vec::new();
    for key in 0..12 {
        blobs.push(blob(&world.put(&key.to_string()).await));
    }
    let _ = world.catalog.save_bucket(&mut bucket("other"), true).await.unwrap();
    assert_eq!(due(&world).await, []);

    let _ = world.catalog.save_bucket(&mut world.bucket, true).await.unwrap();
    let planners = join_all((0..5).map(async |_| world.catalog.take_reviews(3).await.unwrap().0));
    let mut taken = planners.await.concat();
    taken.sort();
    blobs.sort();
    assert_eq!(taken, blobs);
}

async fn a_decision_says_when_to_look_again(world: World) {
    due(&world).await;
    let blob = blob(&world.put("f").await);
    let now = world.beat("a1", Vec::new()).await.now;
    for (review, comes_up) in [(Some(now + HOUR), false), (Some(now), true), (None, false)] {
        let revision = world.facts(blob).await.revision;
        world
            .catalog
            .decide(&[Decision { blob, revision, steps: Vec::new(), review }])
            .await
            .unwrap();
        assert_eq!(world.beat("a1", Vec::new()).await.has_reviews, comes_up);
        assert_eq!(due(&world).await == [blob], comes_up);
    }
}

async fn reports_are_replaced_and_then_forgotten(world: World) {
    let node = name("a1");
    for text in ["old", "{\"it's\": \"new\"}"] {
        let all = world.catalog.exchange("paths", &node, Some(text), Timestamp::default()).await;
        let [(_, body, _)] = all.unwrap().try_into().unwrap();
        assert_eq!(body, text);
    }
    let read =
        async |kind, since| world.catalog.exchange(kind, &name("b1"), None, since).await.unwrap();
    world.catalog.tidy(HOUR).await.unwrap();
    let [(author, body, made)] = read("paths", Timestamp::default()).await.try_into().unwrap();
    assert!(author == node && body.contains("new"));
    assert!(
        read("paths", made).await.is_empty()
            && read("other", Timestamp::default()).await.is_empty()
    );

    tick().await;
    world.catalog.tidy(Duration::ZERO).await.unwrap();
    assert!(read("paths", Timestamp::default()).await.is_empty());
}
