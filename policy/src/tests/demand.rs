use std::net::IpAddr;

use granary_protocol::{BlobId, NodeName, PolicyName, Timestamp};
use proptest::collection::vec;

use super::{
    seeded,
    world::{HOUR, SIZE, World},
};
use crate::{Demand, Download, Ranks, Tuning, Worth, make_room};

const NOW: Timestamp = Timestamp::from_millis(1_800_000_000_000);

fn node(name: &str) -> NodeName {
    name.parse().unwrap()
}

fn blob(number: u32) -> BlobId {
    BlobId::from_bytes(u128::from(number).to_be_bytes())
}

fn whole(number: u32, size: u64) -> Download {
    Download { blob: blob(number), size, bytes: size, client: IpAddr::from([10, 0, 0, 1]).into() }
}

fn downloads(demand: &Demand, number: u32, now: Timestamp) -> f64 {
    demand.of(blob(number), now).map(|(.., count)| count).sum()
}

#[test]
fn a_download_counts_once_in_any_number_of_ranges_and_leaves_with_the_window() {
    let mut demand = Demand::new(Tuning::default());
    for server in ["a", "b", "a", "b"] {
        demand.record(&node(server), Download { bytes: SIZE / 4, ..whole(0, SIZE) }, NOW);
    }
    demand.record(&node("a"), whole(1, 0), NOW);
    assert_eq!([0, 1].map(|number| downloads(&demand, number, NOW)), [1.0, 1.0]);

    demand.expire(NOW + 6 * HOUR);
    assert_eq!(demand.of(blob(0), NOW).count(), 0, "the prefix is gone, not just hidden");
}

#[test]
fn a_hot_blob_is_planned_for_few_of_its_downloads() {
    let mut demand = Demand::new(Tuning::default());
    let due: Vec<_> = (0..10_000).map(|_| demand.record(&node("a"), whole(0, SIZE), NOW)).collect();
    assert_eq!(due[..4], [true; 4]);
    assert!(due.iter().filter(|&&due| due).count() < 100);
}

#[test]
fn floods_of_blobs_and_clients_are_bounded_and_spare_the_popular() {
    let (mut demand, a) = (Demand::new(Tuning::default()), node("a"));
    for third in 0..200 {
        let client = IpAddr::from([10, 0, third, 1]).into();
        demand.record(&a, Download { client, ..whole(0, SIZE) }, NOW);
    }
    (1..70_000).for_each(|number| _ = demand.record(&a, whole(number, SIZE), NOW));
    assert!(demand.counts(None, NOW).count() <= 1 << 16);
    assert_eq!((demand.of(blob(0), NOW).count(), downloads(&demand, 0, NOW)), (16, 200.0));
}

#[test]
fn summaries_come_in_batches_and_may_repeat_or_be_late() {
    let (mut here, mut there) = (Demand::new(Tuning::default()), Demand::new(Tuning::default()));
    let (a, later) = (node("a"), NOW + HOUR);
    (0..3).for_each(|number| _ = here.record(&a, whole(number, SIZE), NOW));
    let first = here.take_summary(&a, 2);
    here.record(&a, whole(0, SIZE), later);
    let second = here.take_summary(&a, 2);
    assert_eq!(Vec::from_iter(second.blobs()), [blob(2), blob(0)]);
    assert_eq!(here.take_summary(&a, 2).blobs().len(), 0);

    for summary in [second.clone(), first, second] {
        there.absorb(summary, later);
    }
    for number in 0..3 {
        assert_eq!(downloads(&there, number, later), downloads(&here, number, later));
    }
    assert_eq!(there.share(&a, later), 1.0);
}

#[test]
fn the_default_evicts_by_requests_per_byte_and_the_paper_by_recency() {
    let (mut demand, a) = (Demand::new(Tuning::default()), node("a"));
    demand.record(&a, whole(0, SIZE), NOW);
    (0..5).for_each(|_| _ = demand.record(&a, whole(1, 10 * SIZE), NOW + HOUR));
    let worths =
        |policy| [0, 1, 2].map(|number| demand.worth(policy, &a, blob(number), NOW + HOUR));
    let [small, large, unasked] = worths(PolicyName::Popularity);
    assert!(small > large && large > unasked);
    let [older, newer, unasked] = worths(PolicyName::Paper);
    assert!(newer > older && older > unasked);
}

#[test]
fn room_is_made_only_from_copies_of_less_worth() {
    let copies =
        [("a", 5, 1), ("b", 5, 2), ("c", 5, 9)].map(|(id, size, w)| (id, size, Worth::from_i64(w)));
    let newcomer = Some(Worth::from_i64(3));
    assert_eq!(make_room(0, newcomer, copies), Some(vec![]));
    assert_eq!(make_room(6, newcomer, copies), Some(vec!["a", "b"]));
    assert_eq!(make_room(11, newcomer, copies), None);
    assert_eq!(make_room(11, None, copies), Some(vec!["a", "b", "c"]));
    assert_eq!(make_room(16, None, copies), None);
}

proptest::proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_stored_worth_stays_true_while_time_passes(count in 2..50usize, size in 0..1u64 << 42, hours in 0..24u32) {
        let (mut demand, a) = (Demand::new(Tuning::default()), node("a"));
        (0..count).for_each(|_| _ = demand.record(&a, whole(0, size), NOW));
        let worth = |now| demand.worth(PolicyName::Popularity, &a, blob(0), now).to_i64();
        assert!(worth(NOW).abs_diff(worth(NOW + hours * HOUR)) <= 1);
    }

    #[test]
    fn the_derived_counts_fit_the_budget(blobs in vec((1..30usize, 1..40 * SIZE), 1..60)) {
        let nodes = World::new(&[0, 1, 2, 3, 4, 5], &[]).nodes;
        let mut demand = Demand::new(Tuning::default());
        for (&(count, size), number) in blobs.iter().zip(0..) {
            (0..count).for_each(|_| _ = demand.record(&nodes[0].name, whole(number, size), NOW));
        }
        let ranks = Ranks::of_cluster(&demand, &nodes, NOW);
        let extra = |&(count, size): &(usize, u64)| {
            size * (ranks.copies(ranks.rank(count as f64)).clamp(2, 6) as u64 - 2)
        };
        let (spent, budget) = (blobs.iter().map(extra).sum::<u64>(), 300 * SIZE);
        let everywhere: u64 = blobs.iter().map(|(_, size)| 4 * size).sum();
        assert!(spent <= budget && (everywhere > budget || spent == everywhere));
    }
}
