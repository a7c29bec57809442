use std::num::NonZeroU64;

use granary_protocol::{BlobId, NodeName};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{
    Demand, Item, Lru, Member, Served, Shelf, Winners, bound, fragments, in_turn, steady_state,
    top_k_lru, top_k_mfr,
};

fn item(number: usize) -> Item {
    Item { blob: BlobId::from_bytes((number as u128).to_le_bytes()), fragment: 0 }
}

fn winners(names: &[&str]) -> Winners {
    Winners::new(&names.iter().map(|name| name.parse().unwrap()).collect::<Vec<NodeName>>())
}

fn demands(requests: &[f64]) -> Vec<Demand> {
    requests.iter().map(|&requests| Demand { requests, size: 1 }).collect()
}

#[test]
fn wins_are_even_and_a_node_that_leaves_changes_no_other_order() {
    let (all, rest) = (winners(&["a", "b", "c", "d"]), winners(&["a", "b", "c"]));
    let mut wins = [0; 4];
    for number in 0..2000 {
        let ranking = all.ranking(Item { fragment: number as u64 % 50, ..item(number / 50) });
        wins[ranking[0]] += 1;
        let staying: Vec<_> = in_turn(&all.ranking(item(number)), 4, |node| node != 3).collect();
        assert_eq!(staying, rest.ranking(item(number)));
    }
    assert!(wins.iter().all(|wins| (430..570).contains(wins)), "{wins:?}");
}

#[test]
fn a_range_touches_only_its_fragments() {
    let touched = |wanted| {
        let cut = fragments(item(0).blob, 25, NonZeroU64::new(10).unwrap(), wanted);
        cut.map(|part| (part.item.fragment, part.bytes)).collect::<Vec<_>>()
    };
    assert_eq!(touched(10..20), [(1, 10..20)]);
    assert_eq!(touched(19..u64::MAX), [(1, 10..20), (2, 20..25)]);
    assert_eq!(touched(5..5), []);
    assert_eq!(touched(25..30), []);
}

#[test]
fn top_k_finds_the_copy_that_basic_misses_after_a_new_winner_comes_up() {
    for (k, hit) in [(1, false), (2, true)] {
        let mut nodes = vec![Lru::new(1); 2];
        top_k_lru(&mut nodes, in_turn(&[0, 1], k, |node| node == 1), 'a');
        let served = top_k_lru(&mut nodes, in_turn(&[0, 1], k, |_| true), 'a');
        assert_eq!(served, Served { by: Some(0), hit });
    }
}

#[test]
fn a_hit_hides_the_request_from_later_winners() {
    let mut nodes = vec![Shelf::new(1, 10); 2];
    (0..5).for_each(|_| _ = top_k_mfr(&mut nodes, 0..2, 'a', 1));
    assert_eq!(nodes[1].held().count(), 0);
    assert_eq!(top_k_mfr(&mut nodes, 0..2, 'b', 1), Served { by: Some(1), hit: false });
    assert_eq!(top_k_mfr(&mut nodes, 0..2, 'c', 1), Served::OUTSIDE);
}

#[test]
fn table_1_mfr_reaches_0_500_where_the_optimum_is_0_519() {
    let requests = [5.0, 3.0, 3.0, 2.0].map(|part| part / 13.0);
    let rankings = [[0, 1], [1, 0], [1, 0], [0, 1]];
    let members = [Member { up: 0.5, capacity: 2 }; 2];
    let holders = steady_state(&demands(&requests), &members, |file| rankings[file].to_vec());
    // One copy of each, on nodes that are up half of the time.
    assert_eq!(holders, [[0], [1], [1], [0]]);
    let best = bound(&requests, 2, 2, 0.5);
    assert_eq!(best.copies, [2, 1, 1, 0]);
    assert!((best.hit_rate - 0.519).abs() < 0.0005);
}

#[test]
fn theorem_1_mfr_converges_to_the_steady_state() {
    let requests = [0.47, 0.26, 0.14, 0.08, 0.035, 0.015];
    let members = [0.5, 0.7, 0.4].map(|up| Member { up, capacity: 2 });
    let winners = winners(&["a", "b", "c"]);
    let rankings: Vec<_> = (0..requests.len()).map(|file| winners.ranking(item(file))).collect();
    let expected = steady_state(&demands(&requests), &members, |file| rankings[file].clone());

    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let popularity = rand::distr::weighted::WeightedIndex::new(requests).unwrap();
    let mut nodes = vec![Shelf::new(2, 10); 3];
    for _ in 0..40_000 {
        let file = random.sample(&popularity);
        let up = in_turn(&rankings[file], 3, |node| random.random_bool(members[node].up));
        top_k_mfr(&mut nodes, up, file, 1);
    }
    for (file, expected) in expected.into_iter().enumerate() {
        let holders: Vec<_> = in_turn(&rankings[file], 3, |node| nodes[node].holds(file)).collect();
        assert_eq!(holders, expected, "file {file}");
    }
}
