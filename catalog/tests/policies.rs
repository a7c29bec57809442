//! What the catalog measures and sums for the policies.

use std::time::Duration;

use granary_catalog::{Purge, Usage};

use crate::world::{World, blob, list, name, tick};

on_both_engines!(
    time_without_a_lease_counts_as_down,
    loads_follow_the_lists_and_end_with_the_blob,
    a_bucket_is_walked_in_pages_and_keeps_its_census,
);

async fn time_without_a_lease_counts_as_down(world: World) {
    world.silence("a1").await;
    world.beat("a2", Vec::new()).await;
    let members = world.beat("a1", Vec::new()).await.members;
    let [silenced, steady] = [members[0].uptime, members[1].uptime];
    assert!(silenced.down >= Duration::from_millis(1), "{silenced:?}");
    assert!(steady.up >= Duration::from_millis(2) && steady.down.is_zero(), "{steady:?}");
}

async fn loads_follow_the_lists_and_end_with_the_blob(world: World) {
    let (f, g) = (blob(&world.put_on(&["b1", "a1"], "f").await), blob(&world.put("g").await));
    let loads = async || {
        let loads = world.catalog.loads().await.unwrap();
        loads.iter().map(|(node, bytes)| format!("{node} {bytes}")).collect::<Vec<_>>().join(", ")
    };
    world.catalog.reconcile_contracts(&[f, g], &[]).await.unwrap();
    world.decide(f, vec![list("c1")]).await;
    world.catalog.reconcile_contracts(&[f], &[]).await.unwrap();
    assert_eq!(loads().await, "a1 20, b1 20, c1 10");
    let facts = world.facts(f).await;
    assert_eq!((facts.origin, facts.contracts.len()), (Some(name("b1")), 3));

    world.delete("f", Duration::ZERO).await;
    tick().await;
    assert_eq!(world.catalog.purge(&Purge::default()).await.unwrap(), 1);
    assert_eq!(loads().await, "a1 10, b1 10");
    world.catalog.reconcile_contracts(&[], &[g]).await.unwrap();
    assert_eq!(loads().await, "");
}

async fn a_bucket_is_walked_in_pages_and_keeps_its_census(mut world: World) {
    for key in ["c", "a", "b"] {
        world.put(key).await;
    }
    let (last, bucket) = (blob(&world.put("c").await), world.bucket.name.clone());
    let first = world.catalog.entries(&bucket, None, 2).await.unwrap();
    let rest = world.catalog.entries(&bucket, Some(&first[1].key), 2).await.unwrap();
    assert_eq!((first.len(), rest.len(), &rest[0].blobs[..]), (2, 1, &[(last, 10)][..]));

    world.catalog.save_census(&bucket, &7).await.unwrap();
    world.change_bucket(|bucket| bucket.public = true).await;
    let found = world.catalog.censuses(std::slice::from_ref(&bucket)).await.unwrap();
    assert_eq!(found, [(bucket, Some(7), Usage { bytes: 30, files: 3 })]);

    world.catalog.review(&[last]).await.unwrap();
    assert!(world.catalog.take_reviews(10).await.unwrap().0.contains(&last));
}
