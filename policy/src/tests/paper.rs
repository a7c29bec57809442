use granary_protocol::{CopyState, PolicyName};

use super::world::World;
use crate::Tuning;

/// Ten downloads from node 0, by clients beside node 5.
fn after_remote_demand(near: bool, popular: bool, beta: f64) -> World {
    let tuning = Tuning { beta: Some(beta), ..Tuning::default() };
    let mut world = World::new(&[0, 1, 2, 3, 4, 5], &[0, 1]).tuned(tuning);
    world.policy = PolicyName::Paper;
    (world.settings.near, world.settings.popular) = (Some(near), Some(popular));
    world.download(5, 0, 10);
    world
}

#[test]
fn the_count_follows_equations_2_and_3_on_the_node_that_was_asked() {
    // q = β N m / 1^α = 0.07 × 6 × 10
    let world = after_remote_demand(true, true, 0.07);
    assert_eq!((world.plan(0).wanted, world.plan(1).wanted), (4, 2));
    assert_eq!(world.plan(1).steps, []);
}

#[test]
fn the_four_set_ups_differ_as_published() {
    let outcome = |near, popular| {
        let mut world = after_remote_demand(near, popular, 0.06);
        world.plan(0).steps.iter().for_each(|step| world.apply(step));
        if !popular {
            world.settle();
        }
        world.ready()
    };
    assert_eq!(outcome(false, false), [0, 1]);
    assert!(matches!(outcome(true, false)[..], [_, 5]));
    assert_eq!(outcome(false, true).len(), 3);
    assert_eq!(outcome(true, true), [0, 1, 5]);
}

#[test]
fn remote_boosting_trashes_the_copy_of_the_node_that_boosted() {
    let mut world = after_remote_demand(true, true, 0.0);
    world.settings.boost = Some(false);
    world.settle();
    assert_eq!(world.ready(), [0, 1]);

    world.settings.boost = None;
    world.settle();
    assert_eq!((world.ready(), world.with(CopyState::Spare)), (vec![1, 5], vec![0]));
}
