//! The positive word that bytes may go is given only when nothing can need them.

use std::time::Duration;

use futures_util::future::join;
use granary_catalog::{Beat, Condition, Fate, Purge, Refusal, Version};

use crate::world::{HOUR, World, blob, name, refusal, seat, version};

on_both_engines!(
    only_expired_versions_are_purged,
    a_version_that_is_being_sent_stays,
    a_full_disk_cuts_short_only_the_grace_of_what_it_holds,
    shared_bytes_go_with_their_last_version,
    a_purge_and_a_new_reference_cannot_both_win,
    an_upload_is_either_committed_or_abandoned,
);

async fn purge(world: &World) -> usize {
    world.catalog.purge(&Purge::default()).await.unwrap()
}

async fn expired(world: &World, key: &str) -> Version {
    let version = world.put(key).await;
    world.delete(key, Duration::ZERO).await;
    version
}

async fn is_gone(world: &World, version: &Version) -> bool {
    world.fate("b1", blob(version)).await == Some(Fate::Gone)
}

fn copy_of(original: &Version, key: &str) -> Version {
    Version { parts: original.parts.clone(), ..version(key, 10) }
}

async fn only_expired_versions_are_purged(world: World) {
    let (in_grace, current) = (world.put("f").await, world.put("f").await);
    let old = expired(&world, "g").await;
    assert_eq!((purge(&world).await, purge(&world).await), (1, 0));
    world.catalog.tidy(HOUR).await.unwrap();
    assert!(is_gone(&world, &old).await);
    assert_eq!(world.copies(blob(&old)).await, "");
    assert!(world.catalog.facts(&[blob(&old)]).await.unwrap().0.is_empty());
    for kept in [in_grace, current] {
        assert!(world.is_readable(&kept).await && !is_gone(&world, &kept).await);
    }
}

async fn a_version_that_is_being_sent_stays(world: World) {
    let sending = vec![expired(&world, "f").await.file.version];
    let by_caller = Purge { sending: sending.clone(), ..Purge::default() };
    assert_eq!(world.catalog.purge(&by_caller).await.unwrap(), 0);

    let margin = Duration::from_secs(1);
    tokio::time::sleep(margin).await;
    let asked = std::time::Instant::now();
    world.catalog.heartbeat(&seat("b1"), &Beat { sending, ..Beat::default() }).await.unwrap();
    while world.catalog.purge(&Purge { margin, ..Purge::default() }).await.unwrap() == 0 {
        assert!(asked.elapsed() < 90 * margin, "the version never went");
        tokio::time::sleep(margin / 20).await;
    }
    assert!(asked.elapsed() > margin * 9 / 10, "the version went while it was being sent");
}

async fn a_full_disk_cuts_short_only_the_grace_of_what_it_holds(world: World) {
    let here = world.put_on(&["a1", "b1"], "f").await;
    let elsewhere = world.put_on(&["b1", "c1"], "f").await;
    let current = world.put_on(&["a1", "b1"], "f").await;
    let early = Purge { early_on: Some(name("a1")), ..Purge::default() };
    assert_eq!(world.catalog.purge(&early).await.unwrap(), 1);
    assert!(is_gone(&world, &here).await);
    assert!(world.is_readable(&elsewhere).await && world.is_readable(&current).await);
}

async fn shared_bytes_go_with_their_last_version(world: World) {
    let original = expired(&world, "f").await;
    world.commit_on(&[], &copy_of(&original, "g"), &Condition::default()).await.unwrap();
    assert_eq!(purge(&world).await, 1);
    assert_eq!(world.copies(blob(&original)).await, "a1 ready, b1 ready");
    world.delete("g", Duration::ZERO).await;
    assert_eq!(purge(&world).await, 1);
    assert!(is_gone(&world, &original).await);
    let late = world.commit_on(&[], &copy_of(&original, "h"), &Condition::default()).await;
    assert_eq!(refusal(late), Refusal::BytesGone);
}

async fn a_purge_and_a_new_reference_cannot_both_win(world: World) {
    for round in 0..24 {
        let original = expired(&world, "f").await;
        let copy = async {
            // A purge reads twice before it writes; arrive at each of its steps in turn.
            for _ in 0..round % 4 {
                world.current("f").await;
            }
            world.commit_on(&[], &copy_of(&original, "g"), &Condition::default()).await
        };
        let (_, copied) = join(purge(&world), copy).await;
        assert_eq!(is_gone(&world, &original).await, copied.is_err(), "{copied:?}");
    }
}

async fn an_upload_is_either_committed_or_abandoned(world: World) {
    for round in 0..24 {
        let upload = version(&round.to_string(), 1);
        let abandon = async || world.catalog.abandon(&name("b1"), &[blob(&upload)]).await.unwrap();
        let committed = match round {
            0 => (world.commit(&upload).await, abandon().await).0,
            1 => (abandon().await, world.commit(&upload).await).1,
            _ => join(world.commit(&upload), abandon()).await.0,
        };
        assert_eq!(is_gone(&world, &upload).await, committed.is_err(), "{committed:?}");
        assert_eq!(world.is_readable(&upload).await, committed.is_ok());
        assert!(round > 1 || committed.is_ok() == (round == 0));
    }
}
