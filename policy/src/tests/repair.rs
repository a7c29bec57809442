use std::collections::BTreeSet;

use granary_protocol::{CopyState, PolicyName};
use proptest::{collection::vec, option, prelude::Strategy, sample::select};

use super::{seeded, world::World};
use crate::{Presence, Step};

const POLICIES: &[PolicyName] =
    &[PolicyName::Popularity, PolicyName::Paper, PolicyName::Fixed, PolicyName::Mirror];

#[test]
fn an_absent_holder_is_waited_for_and_a_lost_one_is_replaced_in_another_site() {
    let mut world = World::new(&[0, 1, 0, 2], &[0, 1]);
    world.nodes[1].presence = Presence::Absent;
    assert_eq!(world.plan(0).steps, []);

    world.nodes[1].presence = Presence::Lost;
    let reason = "in place of n1, which is lost".to_owned();
    assert_eq!(
        world.plan(0).steps,
        [Step::Add { node: "n3".parse().unwrap(), reason, worth: None }]
    );
    world.settle();
    assert_eq!(world.ready(), [0, 3]);
}

#[test]
fn a_draining_node_keeps_its_copy_until_another_has_room() {
    let mut world = World::new(&[0, 1, 2], &[0, 1]);
    world.nodes[0].draining = true;
    world.nodes[2].room = 0;
    world.settle();
    assert_eq!(world.ready(), [0, 1]);
    assert!(world.plan(0).recheck.is_some());

    world.nodes[2].room = u64::MAX;
    world.settle();
    assert_eq!(world.ready(), [1, 2]);
}

#[test]
fn two_copies_in_one_site_are_spread() {
    let mut world = World::new(&[0, 0, 1], &[0, 1]);
    world.settle();
    assert!(matches!(world.ready()[..], [_, 2]));
}

#[test]
fn fixed_and_mirror_reach_their_counts_from_either_side() {
    let mut world = World::new(&[0, 1, 2, 3, 4], &[0, 1]);
    world.policy = PolicyName::Mirror;
    world.settle();
    assert_eq!(world.ready().len(), 5);
    (world.policy, world.settings.copies) = (PolicyName::Fixed, Some(3));
    world.settle();
    assert_eq!(world.ready().len(), 3);
}

#[derive(Debug)]
struct Member {
    site: u8,
    presence: Presence,
    draining: bool,
    copy: Option<CopyState>,
    downloads: usize,
}

fn members() -> impl Strategy<Value = Vec<Member>> {
    let presence = select(&[Presence::Live, Presence::Live, Presence::Absent, Presence::Lost]);
    let state = select(&[CopyState::Ready, CopyState::Ready, CopyState::Pulling, CopyState::Spare]);
    let member = (0..4u8, presence, proptest::bool::weighted(0.2), option::of(state), 0..6usize);
    let member = member.prop_map(|(site, presence, draining, copy, downloads)| Member {
        site,
        presence,
        draining,
        copy,
        downloads,
    });
    vec(member, 1..8)
}

fn world(members: &[Member], policy: PolicyName, min_copies: u32) -> World {
    let mut world = World::new(&Vec::from_iter(members.iter().map(|member| member.site)), &[]);
    (world.policy, world.min_copies) = (policy, min_copies);
    for (node, member) in members.iter().enumerate() {
        (world.nodes[node].presence, world.nodes[node].draining) =
            (member.presence, member.draining);
        member.copy.into_iter().for_each(|state| world.set(node, state));
        world.download(node, node * member.downloads % members.len(), member.downloads);
    }
    world.wait(world.demand.tuning().settle());
    world
}

/// The ready copies on open nodes, and their sites.
fn safety(world: &World) -> (usize, usize) {
    let sound = world.ready().into_iter().map(|node| &world.nodes[node]).filter(|n| n.is_open());
    (sound.clone().count(), BTreeSet::from_iter(sound.map(|node| &node.site)).len())
}

proptest::proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_plan_gives_up_safety_even_if_its_pulls_all_fail(
        members in members(), policy in select(POLICIES), min_copies in 1..4u32,
    ) {
        let mut world = world(&members, policy, min_copies);
        let minimum = members.iter().filter(|m| !m.draining).count().clamp(1, min_copies as usize);
        let ((_, sites), ready) = (safety(&world), world.ready());
        for step in world.plan(0).steps {
            match &step {
                Step::Add { node, .. } => {
                    assert!(world.nodes.iter().any(|n| n.name == *node && n.is_open()));
                }
                Step::Retire { .. } => world.apply(&step),
            }
        }
        assert!(world.ready() == ready || safety(&world).0 >= minimum);
        assert!(safety(&world).1 >= sites.min(minimum));
    }

    #[test]
    fn a_healed_cluster_reaches_the_minimum_and_comes_to_rest(
        members in members(), policy in select(POLICIES), min_copies in 1..4u32,
    ) {
        let mut world = world(&members, policy, min_copies);
        world.nodes.iter_mut().for_each(|node| node.presence = Presence::Live);
        world.nodes[0].draining = false;
        world.with(CopyState::Pulling).into_iter().chain([0]).for_each(|n| world.set(n, CopyState::Ready));
        (0..3).for_each(|_| world.settle());

        let staying = world.nodes.iter().filter(|node| !node.draining);
        let minimum = staying.clone().count().min(min_copies as usize);
        let sites = BTreeSet::from_iter(staying.map(|node| &node.site)).len().min(minimum);
        assert!(safety(&world).0 >= minimum && safety(&world).1 >= sites);
        assert_eq!(safety(&world).0, world.ready().len());
        if policy != PolicyName::Paper {
            let transfers = world.transfers;
            world.settle();
            assert_eq!(world.transfers, transfers);
        }
    }
}
