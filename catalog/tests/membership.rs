//! Joining, leaving, and noticing a catalog that is not the one remembered.

use std::time::Duration;

use futures_util::future::join_all;
use granary_catalog::{Applicant, Beat, Cluster, NodeStatus, Purge, Refusal, Seat, Stamp};
use granary_protocol::Blake3;

use crate::world::{NODES, World, applicant, blob, name, refusal, seat, tick, version, winners};

on_both_engines!(
    a_heartbeat_counts_up_and_tells_the_others,
    a_stranger_to_the_cluster_is_refused,
    the_secret_changes_once_all_nodes_have_stopped,
    a_second_process_displaces_the_first,
    a_new_folder_under_an_old_name_holds_nothing,
    a_catalog_that_went_back_in_time_changes_nothing_more,
    a_removed_node_stays_out,
    some_node_always_remains,
);

async fn a_heartbeat_counts_up_and_tells_the_others(world: World) {
    let before = world.beat("b1", Vec::new()).await.beats;
    let status = NodeStatus {
        capacity: 4,
        used: 3,
        free: 1,
        room: 2,
        floor: Some(-1),
        background_rate: Some(5),
        ..NodeStatus::default()
    };
    let beat = Beat { status: status.clone(), ..Beat::default() };
    let pulse =
        world.catalog.heartbeat(&Seat { beats: before, ..seat("b1") }, &beat).await.unwrap();
    assert_eq!(pulse.beats, before + 1);

    world.put("f").await;
    let nodes = world.catalog.nodes().await.unwrap();
    let copies: Vec<_> =
        nodes.iter().map(|(member, copies)| (member.name.as_str(), *copies)).collect();
    assert_eq!(copies, [("a1", 1), ("a2", 0), ("b1", 1), ("c1", 0)]);
    assert_eq!((&nodes[2].0.status, nodes[2].0.beats), (&status, pulse.beats));
    assert_eq!(world.beat("c1", Vec::new()).await.members[2], nodes[2].0);
}

fn with_another_secret(node: &str) -> Applicant {
    Applicant { secret_check: Some(Blake3::from_bytes([2; 32])), ..applicant(node) }
}

async fn a_stranger_to_the_cluster_is_refused(world: World) {
    let foreign = Applicant { cluster: Some(Cluster::random()), ..applicant("d1") };
    assert_eq!(refusal(world.catalog.join(&foreign).await), Refusal::OtherCluster);
    assert_eq!(refusal(world.catalog.join(&with_another_secret("d1")).await), Refusal::WrongSecret);
    assert_eq!(world.catalog.nodes().await.unwrap().len(), NODES.len());
}

async fn the_secret_changes_once_all_nodes_have_stopped(world: World) {
    for node in NODES {
        world.catalog.join(&Applicant { lease: Duration::ZERO, ..applicant(node) }).await.unwrap();
    }
    tick().await;
    world.catalog.join(&with_another_secret("a1")).await.unwrap();
    assert_eq!(refusal(world.catalog.join(&applicant("b1")).await), Refusal::WrongSecret);
}

async fn a_second_process_displaces_the_first(world: World) {
    let second = Seat { run: Stamp::random(), ..seat("a1") };
    world.catalog.join(&Applicant { seat: second.clone(), ..applicant("a1") }).await.unwrap();
    world.catalog.heartbeat(&second, &Beat::default()).await.unwrap();
    let first = world.catalog.heartbeat(&seat("a1"), &Beat::default()).await;
    assert_eq!(refusal(first), Refusal::Displaced);
    assert_eq!(refusal(world.catalog.work(&seat("a1"), &[], 1).await), Refusal::Displaced);
}

async fn a_new_folder_under_an_old_name_holds_nothing(world: World) {
    world.catalog.take_reviews(10).await.unwrap();
    let blob = blob(&world.put("f").await);
    world.catalog.join(&applicant("a1")).await.unwrap();
    world.catalog.join(&Applicant { folder: Stamp::random(), ..applicant("b1") }).await.unwrap();
    assert_eq!(world.copies(blob).await, "a1 ready");
    assert_eq!(world.catalog.take_reviews(10).await.unwrap().0, [blob]);
}

async fn a_catalog_that_went_back_in_time_changes_nothing_more(world: World) {
    let file = world.put_on(&NODES, "f").await;
    world.put("expired").await;
    world.delete("expired", Duration::ZERO).await;
    let ahead = Seat { beats: 1000, ..seat("a1") };
    assert_eq!(refusal(world.catalog.heartbeat(&ahead, &Beat::default()).await), Refusal::Unseated);
    world.catalog.join(&Applicant { seat: ahead, ..applicant("a1") }).await.unwrap();
    assert!(world.beat("b1", Vec::new()).await.suspect);

    let (catalog, node) = (&world.catalog, name("b1"));
    for outcome in [
        world.commit(&version("g", 1)).await.map(drop),
        catalog.purge(&Purge::default()).await.map(drop),
        catalog.give_way(&node, &[blob(&file)], "full").await.map(drop),
        catalog.abandon(&node, &[blob(&version("forgotten", 1))]).await,
        catalog.work(&seat("b1"), &[], 1).await.map(drop),
        catalog.decide(&[]).await.map(drop),
    ] {
        assert_eq!(refusal(outcome), Refusal::Suspect);
    }
    assert_eq!(world.current("f").await, Some(file));
}

async fn a_removed_node_stays_out(world: World) {
    let (blob, node) = (blob(&world.put("f").await), name("b1"));
    assert_eq!(refusal(world.catalog.remove_node(&node, false).await), Refusal::HoldsCopies);
    world.catalog.remove_node(&node, true).await.unwrap();
    assert_eq!(world.copies(blob).await, "a1 ready");
    assert_eq!(refusal(world.catalog.remove_node(&node, true).await), Refusal::NoSuchNode);

    let back = Applicant { seat: Seat { beats: 2, ..seat("b1") }, ..applicant("b1") };
    assert_eq!(refusal(world.catalog.join(&back).await), Refusal::Removed);
    assert!(!world.beat("a1", Vec::new()).await.suspect);
    world.catalog.join(&Applicant { folder: Stamp::random(), ..applicant("b1") }).await.unwrap();
}

async fn some_node_always_remains(world: World) {
    let drain = async |node| world.catalog.set_draining(&name(node), true).await;
    assert_eq!(winners(join_all(NODES.map(drain)).await, Refusal::LastNode), 3);
    let remove = async |node| world.catalog.remove_node(&name(node), true).await;
    assert!(winners(join_all(NODES.map(remove)).await, Refusal::LastNode) > 0);
    let nodes = world.catalog.nodes().await.unwrap();
    assert!(nodes.iter().any(|(member, _)| !member.draining), "{nodes:?}");
}
