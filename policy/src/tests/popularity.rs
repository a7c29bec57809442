use granary_protocol::{BlobId, CopyState};

use super::world::{HOUR, SIZE, World};
use crate::{Step, Tuning, Worth};

fn without_budget() -> Tuning {
    Tuning { beta: Some(0.0), ..Tuning::default() }
}

#[test]
fn a_popular_blob_gains_a_copy_where_it_is_asked_for_and_gives_it_up_afterwards() {
    for world in [World::new, World::on_loopback] {
        for asked in [0, 3] {
            let mut world = world(&[0, 1, 2, 3], &[0, 1]);
            world.download(3, asked, 1);
            world.settle();
            assert_eq!(world.ready(), [0, 1]);

            world.download(3, asked, 5);
            world.settle();
            assert_eq!(world.ready(), [0, 1, 3]);
            assert!(world.plan(0).recheck.is_some());

            world.wait(6 * HOUR);
            world.settle();
            assert_eq!((world.ready(), world.with(CopyState::Spare)), (vec![0, 1], vec![3]));
            assert_eq!(world.plan(0).recheck, None);
        }
    }
}

#[test]
fn a_well_served_majority_does_not_draw_the_next_copy() {
    let mut world = World::new(&[0, 0, 1, 2], &[0, 2]);
    world.download(0, 0, 100);
    world.download(3, 0, 3);
    world.settle();
    assert_eq!(world.ready(), [0, 2, 3]);
}

#[test]
fn a_copy_follows_demand_between_two_campuses_and_is_recycled() {
    for world in [World::new, World::on_loopback] {
        let mut world = world(&[0, 1], &[0]).tuned(without_budget());
        for (campus, other) in [(1, 0), (0, 1), (1, 0)] {
            world.download(campus, campus, 10);
            world.settle();
            assert_eq!((world.ready(), world.with(CopyState::Spare)), (vec![campus], vec![other]));
            world.wait(5 * HOUR);
        }
        assert_eq!(world.transfers, 1);
    }
}

#[test]
fn a_copy_does_not_swing_between_sites_that_take_turns() {
    let mut world = World::new(&[0, 1], &[0]).tuned(without_budget());
    world.download(0, 0, 20);
    world.download(1, 1, 20);
    for turn in 0..20 {
        world.download(turn % 2, turn % 2, 4);
        world.settle();
        assert_eq!(world.ready(), [0]);
    }
    assert_eq!((world.transfers, world.with(CopyState::Spare)), (1, vec![1]));
}

#[test]
fn among_equals_the_copy_goes_to_the_node_that_was_asked() {
    for asked in 1..4 {
        let mut world = World::new(&[0, 1, 1, 1], &[0]);
        world.download(1, asked, 3);
        world.settle();
        assert_eq!(world.ready(), [0, asked]);
    }
}

#[test]
fn no_copy_is_ordered_from_a_node_that_would_refuse_it() {
    let mut world = World::new(&[0, 1], &[0]);
    world.download(1, 0, 3);
    (world.nodes[1].free, world.nodes[1].floor) = (0, Some(Worth::from_i64(i64::MAX)));
    assert_eq!(world.plan(0).steps, []);
    world.nodes[1].floor = Some(Worth::NONE);
    assert!(matches!(world.plan(0).steps[..], [Step::Add { worth: Some(_), .. }]));
    world.download(1, 1, 1);
    assert_eq!(world.plan(0).steps, [], "its next relay will decide");
}

#[test]
fn a_share_link_sends_a_spare_to_each_site_with_plenty_of_disk() {
    let mut world = World::new(&[0, 0, 1, 2, 2, 3], &[0, 2]);
    world.nodes[5].free = 2 * SIZE;
    world.blob.shared = Some(world.now);
    world.settle();
    assert_eq!(world.ready(), [0, 2]);
    assert!(matches!(world.with(CopyState::Spare)[..], [3 | 4]));
}

#[test]
fn a_blob_that_two_sites_want_goes_ahead_to_a_third_that_is_busy_but_not_to_an_idle_one() {
    let mut world = World::new(&[0, 1, 2, 3], &[0, 1]);
    let wanted = std::mem::replace(&mut world.blob.id, BlobId::from_bytes([8; 16]));
    world.download(2, 2, 20);
    world.blob.id = wanted;
    world.download(0, 0, 10);
    world.download(1, 1, 10);
    world.settle();
    assert_eq!((world.ready(), world.with(CopyState::Spare)), (vec![0, 1], vec![2]));
}

#[test]
fn a_new_blob_goes_ahead_of_demand_only_when_several_sites_ask() {
    let mut world = World::new(&[0, 1, 2], &[0, 1]);
    world.blob.created = world.now;
    world.download(1, 1, 30);
    assert_eq!(world.plan(0).steps, []);
    world.download(0, 0, 1);
    world.settle();
    assert_eq!(world.with(CopyState::Spare), [2]);
}
