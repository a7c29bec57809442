use super::{Options, Report};
use crate::papers::parse;

fn run(line: &str) -> Report {
    parse::<Options>(line).unwrap().run(1).unwrap()
}

#[test]
fn the_bound_matches_the_recomputed_values_and_the_steady_state_all_but_reaches_it() {
    for (zipf, up, by_slots) in [
        (0.8, 0.2, [0.2925, 0.4035]),
        (0.8, 0.9, [0.5287, 0.6986]),
        (1.2, 0.2, [0.7272, 0.8126]),
        (1.2, 0.9, [0.8803, 0.9364]),
    ] {
        for (slots, expected) in [10, 30].into_iter().zip(by_slots) {
            let report = run(&format!("--policy steady --zipf {zipf} --up {up} --slots {slots}"));
            assert!((report.bound - expected).abs() < 0.00006, "{report:?}");
            assert!((-1e-9..1e-4).contains(&(report.bound - report.hit_rate)), "{report:?}");
        }
    }
}

#[test]
fn the_schemes_rank_as_in_the_paper() {
    let small = "--nodes 30 --files 500 --slots 4 --up 0.3 --requests 30000 --session 20";
    let reports =
        ["alone", "basic", "lru", "mfr"].map(|name| run(&format!("--policy {name} {small}")));
    assert!(reports.is_sorted_by(|worse, better| worse.hit_rate < better.hit_rate), "{reports:?}");
    let [.., mfr] = reports;
    assert!((mfr.bound - mfr.hit_rate).abs() < 0.02, "{mfr:?}");
    assert_eq!(run(&format!("--policy mfr {small}")), mfr);
}

#[test]
fn the_published_non_cooperative_rates_are_those_of_frequency_and_not_of_lru() {
    for (policy, slots, expected) in [
        ("alone", 10, 0.343),
        ("alone", 30, 0.509),
        ("alone-mfr", 10, 0.514),
        ("alone-mfr", 30, 0.639),
    ] {
        let report = run(&format!("--policy {policy} --slots {slots} --nodes 1 --requests 60000"));
        assert!((report.hit_rate - expected).abs() < 0.01, "{policy}: {report:?}");
    }
}

#[test]
fn refusals_cost_the_hits_of_table_2_and_load_the_other_nodes() {
    for (refusals, slots, published) in [
        ("--refusing 0.1 --refused 0.1", 10, 0.72),
        ("--refusing 0.1 --refused 0.1", 30, 0.80),
        ("--refusing 0.5 --refused 0.9", 10, 0.66),
        ("--refusing 0.5 --refused 0.9", 30, 0.75),
    ] {
        let report = run(&format!("--policy steady --slots {slots} {refusals}"));
        assert!((report.hit_rate - published).abs() < 0.02, "{report:?}");
        assert!(report.hit_rate < report.bound && report.extra_load > Some(0.0), "{report:?}");
    }
}

#[test]
fn fragments_even_out_the_load() {
    let load = |fragments| {
        let small = "--policy steady --nodes 20 --files 200 --slots 3 --up 0.9";
        run(&format!("{small} --fragments {fragments}")).load_max.unwrap()
    };
    assert!(load(1) > 4.0 && load(80) < 1.6, "{} {}", load(1), load(80));
}

#[test]
fn nodes_that_are_never_up_or_have_no_room_never_hit() {
    for policy in ["mfr", "lru", "steady"] {
        for lacking in ["--up 0", "--slots 0"] {
            let report = run(&format!("--policy {policy} {lacking} --files 10 --requests 100"));
            assert_eq!((report.hit_rate, report.bound), (0.0, 0.0));
        }
    }
}
