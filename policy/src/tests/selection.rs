use granary_protocol::CopyState;
use proptest::{collection::vec, option, sample::select as one_of};

use super::{
    seeded,
    world::{SIZE, World},
};
use crate::{
    Offer, Presence, Route, Scheme, Tuning, Verdict, choose, route, select, upload_targets,
};

fn holder(distance_ms: f64, rate: Option<f64>) -> Offer {
    Offer { rate, distance_ms, tree_distance: distance_ms / 400.0, copy: Some(CopyState::Ready) }
}

fn empty(distance_ms: f64) -> Offer {
    Offer { copy: None, ..holder(distance_ms, None) }
}

#[test]
fn hybrid_avoids_a_near_node_that_is_overloaded_and_closest_does_not() {
    let offers = [holder(1.0, Some(1e5)), holder(80.0, Some(5e6)), holder(40.0, Some(4e6))];
    let order = select(Scheme::Hybrid, &offers, 0).into_iter().map(|c| (c.index, c.verdict));
    let expected = [(2, Verdict::Chosen), (1, Verdict::NoNearer), (0, Verdict::Slower)];
    assert_eq!(Vec::from_iter(order), expected);
    assert_eq!(choose(Scheme::Published, &offers, 0), Some(2));
    assert_eq!(choose(Scheme::Closest, &offers, 0), Some(0));
}

#[test]
fn a_near_node_wins_with_no_history_or_a_rate_within_noise() {
    for rate in [None, Some(4.5e6)] {
        let offers = [holder(80.0, Some(5e6)), holder(1.0, rate)];
        assert_eq!(choose(Scheme::Hybrid, &offers, 0), Some(1));
    }
}

#[test]
fn a_node_without_a_copy_is_chosen_only_if_much_nearer_and_only_by_the_default() {
    let offers = [holder(80.0, None), empty(1.0)];
    assert_eq!(select(Scheme::Hybrid, &offers, 0)[0].verdict, Verdict::ChosenToRelay);
    assert_eq!(choose(Scheme::HybridAmongHolders, &offers, 0), Some(0));
    assert_eq!(choose(Scheme::Published, &offers, 0), Some(0));
    assert_eq!(choose(Scheme::Hybrid, &[holder(80.0, None), empty(60.0)], 0), Some(0));
    assert_eq!(choose(Scheme::Hybrid, &[empty(80.0), empty(30.0)], 0), Some(1));
}

#[test]
fn the_trees_decide_between_rtts_that_are_only_noise() {
    let at = |ms, tree_distance| Offer { tree_distance, ..holder(ms, None) };
    assert_eq!(choose(Scheme::Hybrid, &[at(0.02, 0.4), at(0.9, 0.0)], 0), Some(1));
    assert_eq!(choose(Scheme::Hybrid, &[at(5.0, 0.4), at(80.0, 0.0)], 0), Some(0));
}

#[test]
fn a_plain_client_is_redirected_only_where_that_pays() {
    let go = |here, other, bytes| route(Scheme::Hybrid, here, &[other], bytes, &Tuning::default());
    assert_eq!(go(holder(1.0, Some(1e5)), holder(80.0, Some(5e6)), SIZE), Route::Serve);
    assert_eq!(go(empty(1.0), holder(80.0, None), SIZE), Route::Relay);
    assert_eq!(go(empty(0.9), holder(0.1, None), SIZE), Route::Relay);
    assert_eq!(go(holder(80.0, None), holder(1.0, None), SIZE), Route::Redirect(0));
    assert_eq!(go(holder(80.0, None), empty(1.0), SIZE), Route::Redirect(0));
    assert_eq!(go(holder(80.0, None), holder(1.0, None), 4096), Route::Serve);
    assert_eq!(go(empty(80.0), holder(1.0, None), 4096), Route::Redirect(0));

    let published =
        route(Scheme::Published, empty(1.0), &[holder(80.0, None)], 1, &Tuning::default());
    assert_eq!(published, Route::Redirect(0));
}

#[test]
fn an_upload_stays_here_then_goes_to_another_site_with_room() {
    let mut world = World::new(&[0, 0, 1, 2], &[]);
    let targets = |world: &World| {
        let targets =
            upload_targets(&world.nodes[1].name, &world.nodes, SIZE, 2, &world.topology, 0);
        targets.iter().map(|node| node.name.as_str()).collect::<String>()
    };
    world.nodes[2].room = SIZE - 1;
    assert_eq!(targets(&world), "n1n3");
    world.nodes[1].draining = true;
    assert_eq!(targets(&world), "n0n3");
    world.nodes[3].presence = Presence::Absent;
    assert_eq!(targets(&world), "n0");
}

proptest::proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn whatever_the_probes_say_each_candidate_is_ranked_once(
        answers in vec((proptest::num::f64::ANY, option::of(proptest::num::f64::ANY), proptest::bool::ANY), 0..9),
        scheme in one_of(&[Scheme::Hybrid, Scheme::HybridAmongHolders, Scheme::Published, Scheme::Closest]),
        seed in 0..100u64,
    ) {
        let offer = |&(ms, rate, holds)| if holds { holder(ms, rate) } else { empty(ms) };
        let offers: Vec<_> = answers.iter().map(offer).collect();
        let mut order: Vec<_> = select(scheme, &offers, seed).iter().map(|c| c.index).collect();
        assert_eq!(order.first().copied(), choose(scheme, &offers, seed));
        order.sort_unstable();
        assert_eq!(order, Vec::from_iter(0..offers.len()));
    }
}
