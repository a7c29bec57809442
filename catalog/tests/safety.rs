//! When a copy may go, and which files are short of copies.

use std::ops::ControlFlow;

use granary_catalog::{Applicant, Outcome, Refusal, Seat, WriteOff};
use granary_protocol::CopyState;

use crate::world::{World, applicant, blob, name, refusal};

on_both_engines!(
    a_copy_in_any_state_is_needed_until_the_others_suffice,
    files_are_counted_by_their_whole_copies_on_live_nodes,
    another_folder_writes_off_the_last_copies_only_when_told_to,
    a_late_join_does_not_take_a_name_back,
    a_node_whose_spare_is_the_last_copy_is_not_drained,
);

async fn a_copy_in_any_state_is_needed_until_the_others_suffice(world: World) {
    let safe = blob(&world.put_on(&["a1", "b1"], "safe").await);
    let single = blob(&world.put_on(&["a1"], "single").await);
    let in_one_site = blob(&world.put_on(&["a1", "a2"], "in one site").await);
    let unknown = granary_protocol::BlobId::random();
    let all = [safe, single, in_one_site, unknown];
    let needed = async |node| {
        let needed = world.catalog.needed(&name(node), &all).await.unwrap();
        all.map(|blob| needed.contains(&blob))
    };
    world.report("b1", &[Outcome::Kept(single, CopyState::Spare, String::new())]).await;
    assert_eq!(needed("c1").await, [false, true, true, false]);
    assert_eq!(needed("b1").await, [true, true, true, false]);
    world.silence("b1").await;
    assert_eq!(needed("c1").await, [true, true, true, false]);
    world.catalog.suspect().await.unwrap();
    assert_eq!(refusal(world.catalog.needed(&name("c1"), &[unknown]).await), Refusal::Suspect);
}

async fn files_are_counted_by_their_whole_copies_on_live_nodes(world: World) {
    let safe = blob(&world.put_on(&["a1", "b1"], "1 safe").await);
    world.put_on(&["a1", "a2"], "2 in one site").await;
    world.put_on(&["a1", "c1"], "3 one left").await;
    world.put_on(&["c1"], "4 none left").await;
    world.silence("c1").await;
    let count = async |after, damaged: &[_]| {
        let page = world.catalog.safety(after, &name("a1"), damaged).await.unwrap();
        assert!(page.next.is_none() && page.at_risk.iter().all(|file| file.below_minimum));
        (page.files, page.at_risk.iter().map(|file| file.copies).collect::<Vec<_>>())
    };
    assert_eq!(count(None, &[]).await, (4, vec![2, 1, 0]));
    assert_eq!(count(None, &[safe]).await, (4, vec![1, 2, 1, 0]));
    let after = granary_protocol::api::FileName { bucket: name("data"), key: name("3 one left") };
    assert_eq!(count(Some(&after), &[]).await, (1, vec![0]));
}

async fn another_folder_writes_off_the_last_copies_only_when_told_to(world: World) {
    let file = blob(&world.put("f").await);
    let admit = async |node, write_off| {
        world.silence(node).await;
        let seen = world.catalog.registration(&name(node)).await.unwrap();
        let wiped = Applicant { folder: name("empty"), ..applicant(node) };
        world.catalog.admit(&wiped, &seen, write_off).await.map(|admission| admission.is_break())
    };
    assert!(admit("a1", WriteOff::ReplicatedOnly).await.unwrap());
    assert_eq!(refusal(admit("b1", WriteOff::ReplicatedOnly).await), Refusal::HoldsCopies);
    assert_eq!(world.catalog.last_copies(&name("b1"), None).await.unwrap(), [file]);
    assert!(admit("b1", WriteOff::All).await.unwrap());
    assert_eq!(world.copies(file).await, "");
}

async fn a_late_join_does_not_take_a_name_back(world: World) {
    let start = |run| Applicant {
        seat: Seat { run: name(run), ..applicant("a1").seat },
        ..applicant("a1")
    };
    let seen = world.catalog.registration(&name("a1")).await.unwrap();
    let newer = world.catalog.admit(&start("newer"), &seen, WriteOff::All).await;
    assert!(matches!(newer, Ok(ControlFlow::Break(_))), "{newer:?}");
    let older = world.catalog.admit(&start("older"), &seen, WriteOff::All).await;
    assert_eq!(refusal(older), Refusal::Overtaken);
}

async fn a_node_whose_spare_is_the_last_copy_is_not_drained(world: World) {
    let (file, node) = (blob(&world.put_on(&["a1"], "f").await), name("c1"));
    world.report("c1", &[Outcome::Kept(file, CopyState::Spare, String::new())]).await;
    world.catalog.remove_node(&name("a1"), true).await.unwrap();
    world.catalog.set_draining(&node, true).await.unwrap();
    assert_eq!(world.catalog.nodes().await.unwrap().pop().unwrap().1, 1);
    assert_eq!(refusal(world.catalog.remove_node(&node, false).await), Refusal::HoldsCopies);
}
