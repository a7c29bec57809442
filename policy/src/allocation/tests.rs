use granary_protocol::{BlobId, Strategy};
use proptest::{collection::vec, prop_assert, proptest};

use super::{
    File, Histogram, Nodes, Rule, Share, greedy, optimal, proportional, unavailability, uniform,
};

const STRATEGIES: [Strategy; 3] = [Strategy::Greedy, Strategy::Uniform, Strategy::Proportional];

fn files(sizes: &[u64]) -> Vec<File> {
    sizes.iter().copied().map(File::of_size).collect()
}

fn whole(shares: Vec<Share>) -> Vec<u32> {
    shares.into_iter().map(Share::round_down).collect()
}

fn bytes(sizes: &[u64], copies: &[u32]) -> u64 {
    sizes.iter().zip(copies).map(|(size, &copies)| size * u64::from(copies)).sum()
}

fn least(files: &[File], capacity: u64, nodes: &Nodes) -> f64 {
    unavailability(files, &optimal(files, capacity, nodes).unwrap(), nodes)
}

fn blob(number: usize) -> BlobId {
    BlobId::from_bytes((number as u128).to_le_bytes())
}

#[test]
fn the_optimum_of_the_worked_example_changes_where_the_paper_says() {
    let best = |down| optimal(&files(&[1, 1, 4]), 12, &Nodes::alike(down)).unwrap();
    assert_eq!(best(0.3659), [2, 2, 2]);
    assert_eq!(best(0.3661), [4, 4, 1]);
    assert_eq!(best(0.7328), [4, 4, 1]);
    assert_eq!(best(0.7330), [6, 6, 0]);
}

#[test]
fn two_copies_each_have_a_competitive_ratio_of_1_26_and_not_the_printed_1_25() {
    let files = files(&[1, 1, 4]);
    let ratios = (1..1000).map(|step| {
        let nodes = Nodes::alike(f64::from(step) / 1000.0);
        unavailability(&files, &[2, 2, 2], &nodes) / least(&files, 12, &nodes)
    });
    let worst = ratios.fold(0.0, f64::max);
    assert!((worst - 1.26).abs() < 0.005, "{worst}");
}

#[test]
fn each_strategy_on_the_worked_example() {
    let (files, nodes) = (files(&[1, 1, 4]), Nodes::alike(0.5));
    assert_eq!(greedy(&files, 12, &nodes), [4, 4, 1]);
    assert_eq!(whole(uniform(&files, 12, &nodes)), [4, 4, 1]);
    assert_eq!(whole(proportional(&files, 12, &nodes)), [2, 2, 2]);
}

#[test]
fn greedy_stops_at_the_first_copy_that_does_not_fit() {
    assert_eq!(greedy(&files(&[1, 10]), 10, &Nodes::alike(0.01)), [1, 0]);
}

#[test]
fn greedy_makes_no_copy_that_adds_nothing() {
    let files = files(&[1, 4]);
    assert_eq!(greedy(&files, 100, &Nodes::alike(0.0)), [1, 1]);
    assert_eq!(greedy(&files, 100, &Nodes::alike(1.0)), [0, 0]);
    assert_eq!(greedy(&files, 100, &Nodes::each([0.5, 1.0, 0.2])), [2, 2]);
}

#[test]
fn greedy_stays_even_where_the_gains_are_below_the_smallest_float() {
    assert_eq!(greedy(&files(&[1, 1]), 4000, &Nodes::alike(0.1)), [2000, 2000]);
}

#[test]
fn a_popular_file_gets_more_copies() {
    let files = [File { size: 1, weight: 1.0 }, File { size: 1, weight: 20.0 }];
    assert_eq!(greedy(&files, 6, &Nodes::alike(0.5)), [1, 5]);
}

#[test]
fn a_case_too_large_to_solve_is_refused() {
    assert_eq!(optimal(&files(&[1, 1]), 1 << 40, &Nodes::alike(0.999)), None);
}

#[test]
fn rounding_by_blob_keeps_the_mean_and_moves_only_with_the_share() {
    let counts = |share| (0..4000).map(|n| Share(share).round_for(blob(n))).collect::<Vec<_>>();
    let (before, after) = (counts(6.6), counts(6.65));
    assert!((f64::from(before.iter().sum::<u32>()) / 4000.0 - 6.6).abs() < 0.03);
    assert!(before.iter().zip(&after).all(|(before, after)| before <= after));
    assert!(before.iter().zip(&after).filter(|(before, after)| before != after).count() < 260);
}

#[test]
fn file_by_file_greedy_beats_the_others_on_a_tight_budget() {
    let sizes: Vec<u64> = (1..=1000).map(|rank| 50_000_000 / rank).collect();
    let histogram: Histogram = sizes.iter().copied().collect();
    let down = [0.2, 0.3, 0.3, 0.4, 0.5, 0.5, 0.6, 0.6];
    let [greedy, uniform, proportional] = STRATEGIES.map(|strategy| {
        let rule = Rule::new(strategy, &histogram, histogram.bytes() * 5 / 2, 1, down);
        let count = |(index, &size)| rule.share(size).round_for(blob(index));
        let copies: Vec<_> = sizes.iter().enumerate().map(count).collect();
        unavailability(&files(&sizes), &copies, &Nodes::each(down))
    });
    assert!(greedy < uniform && greedy < proportional, "{greedy} {uniform} {proportional}");
}

proptest! {
    #[test]
    fn theorem_1_greedy_is_within_one_copy_of_the_optimum(
        sizes in vec(1..12_u64, 1..5), capacity in 0..50_u64, down in 0.02..0.98_f64,
    ) {
        let (files, nodes) = (files(&sizes), Nodes::alike(down));
        let copies = greedy(&files, capacity, &nodes);
        let (ours, least) = (unavailability(&files, &copies, &nodes), least(&files, capacity, &nodes));
        prop_assert!(bytes(&sizes, &copies) <= capacity);
        prop_assert!(least <= ours * (1.0 + 1e-9) && ours < least / down);
    }

    /// The proof's steps are for a file larger than the mean, where the paper prints "smaller".
    #[test]
    fn theorem_2_uniform_falls_behind_without_limit(
        smaller in vec(1..5_u64, 1..3), down in 0.3..0.6_f64,
    ) {
        let sizes = [smaller, vec![5]].concat();
        let (files, nodes) = (files(&sizes), Nodes::alike(down));
        // Proportional stands in for the optimum, which can only be better.
        let ratio = |copies: u64| {
            let capacity = copies * sizes.iter().sum::<u64>();
            let of = |shares| unavailability(&files, &whole(shares), &nodes);
            of(uniform(&files, capacity, &nodes)) / of(proportional(&files, capacity, &nodes))
        };
        prop_assert!(ratio(200) > 10.0 && ratio(500) > 1000.0 * ratio(200));
    }

    #[test]
    fn theorem_3_proportional_is_within_the_number_of_files_of_the_optimum(
        sizes in vec(1..12_u64, 2..5), capacity in 0..50_u64, down in 0.02..0.98_f64,
    ) {
        let (files, nodes) = (files(&sizes), Nodes::alike(down));
        let ours = unavailability(&files, &whole(proportional(&files, capacity, &nodes)), &nodes);
        prop_assert!(ours <= files.len() as f64 * least(&files, capacity, &nodes) * (1.0 + 1e-12));
    }

    #[test]
    fn with_weights_and_unequal_nodes_greedy_is_optimal_for_the_bytes_it_uses(
        given in vec((1..9_u64, 0.1..10.0_f64), 1..5),
        down in vec(0.05..0.95_f64, 1..6),
        capacity in 0..60_u64,
    ) {
        let files: Vec<_> = given.iter().map(|&(size, weight)| File { size, weight }).collect();
        let sizes: Vec<_> = files.iter().map(|file| file.size).collect();
        let nodes = Nodes::each(down);
        let copies = greedy(&files, capacity, &nodes);
        let least = least(&files, bytes(&sizes, &copies), &nodes);
        prop_assert!((unavailability(&files, &copies, &nodes) / least - 1.0).abs() < 1e-9);
    }

    #[test]
    fn a_rule_fills_the_budget_as_far_as_the_floor_and_the_nodes_allow(
        sizes in vec(10_000..1_u64 << 32, 1..20),
        down in vec(0.05..0.95_f64, 2..7),
        times in 0.0..8.0_f64,
    ) {
        let histogram: Histogram = sizes.iter().copied().collect();
        let (total, nodes) = (histogram.bytes() as f64, down.len() as f64);
        for strategy in STRATEGIES {
            let rule = Rule::new(strategy, &histogram, (total * times) as u64, 2, down.clone());
            prop_assert!(sizes.iter().all(|&size| (2.0..=nodes).contains(&rule.share(size).0)));
            let used: f64 = sizes.iter().map(|&size| size as f64 * rule.share(size).0).sum();
            prop_assert!((used / total - times.clamp(2.0, nodes)).abs() < 1e-3, "{strategy}");
        }
    }
}
