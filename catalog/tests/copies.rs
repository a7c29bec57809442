//! The life of a copy, and the rule that keeps enough of them.

use futures_util::future::{join, join_all};
use granary_catalog::{Bucket, Condition, Decision, Fate, Outcome, Version, Work};
use granary_protocol::{BlobId, CopyState};

use crate::world::{HOUR, NODES, World, blob, bucket, list, name, unlist, version};

on_both_engines!(
    a_copy_is_listed_pulled_unlisted_and_recycled,
    a_pull_can_be_called_off_or_declined,
    a_nodes_word_on_spares_never_touches_a_listed_copy,
    an_order_stays_until_its_latest_form_is_done,
    the_minimum_is_kept_in_copies_and_in_sites,
    only_ready_copies_on_live_staying_nodes_count,
    the_minimum_is_capped_by_registered_nodes_not_by_live_ones,
    shared_bytes_keep_the_higher_minimum,
    racing_evictions_keep_the_minimum,
    one_of_racing_plans_is_carried_out,
    a_plan_made_before_damage_was_found_is_dropped,
);

async fn a_copy_is_listed_pulled_unlisted_and_recycled(world: World) {
    let file = world.put("f").await;
    let blob = blob(&file);
    assert!(!world.beat("c1", Vec::new()).await.has_work);
    world.decide(blob, vec![list("c1"), list("a1"), list("stranger")]).await;
    assert_eq!(world.copies(blob).await, "a1 ready, b1 ready, c1 pulling");
    assert!(world.beat("c1", Vec::new()).await.has_work);
    let work = world.report("c1", &[]).await;
    assert_eq!((work.pulls, work.sources.len()), (vec![(file.parts[0], Some(-7))], 3));

    let work = world.report("c1", &[Outcome::Arrived(blob)]).await;
    assert!(work.pulls.is_empty() && work.names[0].version == file && work.names[0].current);
    world.decide(blob, vec![unlist("a1")]).await;
    assert_eq!(world.copies(blob).await, "a1 spare, b1 ready, c1 ready");
    let spare = Fate::Live(file.parts[0], Some(CopyState::Spare));
    assert_eq!(world.fate("a1", blob).await, Some(spare));

    world.decide(blob, vec![list("a1")]).await;
    world.report("a1", &[Outcome::Arrived(blob)]).await;
    assert_eq!(world.copies(blob).await, "a1 ready, b1 ready, c1 ready");
}

async fn a_pull_can_be_called_off_or_declined(world: World) {
    let blob = blob(&world.put("f").await);
    world.decide(blob, vec![list("a2"), list("c1")]).await;
    world.decide(blob, vec![unlist("a2")]).await;
    world.report("a2", &[Outcome::Arrived(blob)]).await;
    world.report("c1", &[Outcome::Declined(blob)]).await;
    world.report("a1", &[Outcome::Declined(blob)]).await;
    assert_eq!(world.copies(blob).await, "a1 ready, b1 ready");
}

async fn a_nodes_word_on_spares_never_touches_a_listed_copy(world: World) {
    let blob = blob(&world.put("f").await);
    let kept = |blob, state| Outcome::Kept(blob, state, "relayed".into());
    for node in ["a1", "c1"] {
        world.report(node, &[kept(blob, CopyState::Partial), kept(blob, CopyState::Spare)]).await;
    }
    assert_eq!(world.copies(blob).await, "a1 ready, b1 ready, c1 spare");
    for node in ["a1", "c1"] {
        world.report(node, &[Outcome::Dropped(blob)]).await;
    }
    assert_eq!(world.copies(blob).await, "a1 ready, b1 ready");

    let unheard_of = BlobId::random();
    world.report("c1", &[kept(unheard_of, CopyState::Spare)]).await;
    assert_eq!(world.fate("c1", unheard_of).await, Some(Fate::Unknown));
}

async fn an_order_stays_until_its_latest_form_is_done(world: World) {
    let file = world.put("f").await;
    let done = |work: &Work| [Outcome::Done(blob(&file), work.orders[0].stamp.clone())];
    let committed = world.report("b1", &[]).await;
    assert_eq!(committed.orders[0].versions, [file.file.version]);

    world.delete("f", HOUR).await;
    let deleted = world.report("b1", &done(&committed)).await;
    assert!(!deleted.names[0].current);
    assert!(world.report("b1", &done(&deleted)).await.orders.is_empty());
    assert!(!world.beat("b1", Vec::new()).await.has_work);
}

async fn the_minimum_is_kept_in_copies_and_in_sites(world: World) {
    let blob = blob(&world.put_on(&["a1", "a2", "b1"], "f").await);
    assert!(!world.gives_way("b1", blob).await, "the other two are in one site");
    assert!(world.gives_way("a1", blob).await);
    world.decide(blob, vec![unlist("a2"), unlist("b1")]).await;
    assert_eq!(world.copies(blob).await, "a1 spare, a2 ready, b1 ready");
}

async fn only_ready_copies_on_live_staying_nodes_count(world: World) {
    let blob = blob(&world.put("f").await);
    world.decide(blob, vec![list("c1")]).await;
    assert!(!world.gives_way("a1", blob).await, "c1 is pulling");
    world.report("c1", &[Outcome::Arrived(blob)]).await;

    world.catalog.set_draining(&name("c1"), true).await.unwrap();
    assert!(!world.gives_way("a1", blob).await, "c1 is draining");
    world.catalog.set_draining(&name("c1"), false).await.unwrap();

    world.silence("c1").await;
    assert!(!world.gives_way("a1", blob).await, "c1 is silent");
    assert!(world.gives_way("c1", blob).await);
}

async fn the_minimum_is_capped_by_registered_nodes_not_by_live_ones(world: World) {
    let blob = blob(&world.put("f").await);
    for node in ["a2", "c1"] {
        world.silence(node).await;
    }
    world.catalog.set_draining(&name("b1"), true).await.unwrap();
    assert!(!world.gives_way("b1", blob).await);
    for node in ["a2", "c1"] {
        world.catalog.remove_node(&name(node), false).await.unwrap();
    }
    assert!(world.gives_way("b1", blob).await);
    assert!(!world.gives_way("a1", blob).await);
}

async fn shared_bytes_keep_the_higher_minimum(mut world: World) {
    let original = world.put_on(&NODES, "f").await;
    world.change_bucket(|other| *other = Bucket { min_copies: 3, ..bucket("strict") }).await;
    let copy = Version { bucket: name("strict"), parts: original.parts, ..version("f", 10) };
    world.commit_on(&[], &copy, &Condition::default()).await.unwrap();
    assert_eq!(world.facts(blob(&copy)).await.buckets.len(), 2);
    assert!(world.gives_way("a2", blob(&copy)).await);
    assert!(!world.gives_way("a1", blob(&copy)).await);
}

async fn racing_evictions_keep_the_minimum(world: World) {
    let mut blobs = Vec::new();
    for key in 0..20 {
        blobs.push(blob(&world.put_on(&NODES, &key.to_string()).await));
    }
    for some in blobs.chunks(2) {
        let evict = async |node| world.catalog.give_way(&name(node), some, "full").await.unwrap();
        let plan = async {
            let revision = world.facts(some[0]).await.revision;
            let decision =
                Decision { blob: some[0], revision, steps: NODES.map(unlist).into(), review: None };
            world.catalog.decide(&[decision]).await.unwrap();
        };
        join(join_all(NODES.map(evict)), plan).await;
    }
    for blob in blobs {
        let copies = world.copies(blob).await;
        assert_eq!(copies.matches("ready").count(), 2, "{copies}");
        assert!(!copies.starts_with("a1 ready, a2 ready"), "{copies}");
    }
}

async fn one_of_racing_plans_is_carried_out(world: World) {
    for key in 0..10 {
        let blob = blob(&world.put_on(&["a1"], &key.to_string()).await);
        let revision = world.facts(blob).await.revision;
        let decide = async |node| {
            let decision = Decision {
                blob,
                revision: revision.clone(),
                steps: vec![list(node)],
                review: None,
            };
            world.catalog.decide(&[decision]).await.unwrap()
        };
        assert_eq!(join_all(["a2", "b1", "c1"].map(decide)).await.concat(), [blob]);
        assert_eq!(world.copies(blob).await.matches("pulling").count(), 1);
    }
}

async fn a_plan_made_before_damage_was_found_is_dropped(world: World) {
    let blob = blob(&world.put_on(&NODES, "f").await);
    let revision = world.facts(blob).await.revision;
    world.report("b1", &[Outcome::Damaged(blob)]).await;
    let outdated =
        Decision { blob, revision, steps: vec![unlist("a1"), unlist("b1")], review: None };
    assert_eq!(world.catalog.decide(&[outdated]).await.unwrap(), []);
    assert_eq!(world.copies(blob).await, "a1 ready, a2 ready, b1 pulling, c1 ready");
}
