use std::io::Write as _;

use super::{Options, Report};
use crate::papers::parse;

fn run(line: &str) -> anyhow::Result<Report> {
    parse::<Options>(line)?.run(1)
}

#[test]
fn in_the_lab_load_comes_to_follow_availability_and_synchro_peers_save_messages() {
    let report = run("--nodes 30 --days 5 --synchro-peers 0,5 --messages 500").unwrap();
    assert!((report.availability.unwrap() - 0.13).abs() < 0.025, "{report}");
    let (first, last) = (&report.days[0], &report.days[4]);
    assert!(last.spread < first.spread && last.spread.unwrap() < 0.18, "{report}");
    assert!(report.backup.is_sorted_by(|a, b| a.mean_owner_hours < b.mean_owner_hours), "{report}");
    let (direct, helped) = (&report.messages[0], &report.messages[1]);
    assert!(direct.handed_over.unwrap() < 0.55 && helped.handed_over.unwrap() > 0.9, "{report}");
    assert!(
        helped.mean_hours_waited.unwrap() < direct.mean_hours_waited.unwrap() / 2.0,
        "{report}"
    );
}

#[test]
fn caring_less_for_the_window_brings_copies_nearer_and_one_seed_gives_one_result() {
    let with = |weight| {
        let small = "--testbed planetlab --nodes 10 --days 1 --messages 10";
        run(&format!("{small} --lateness-weight {weight}")).unwrap()
    };
    let (strict, lax) = (with(1.0), with(0.001));
    assert!(lax.placement.mean_distance < strict.placement.mean_distance, "{lax}{strict}");
    assert!(lax.placement.most_seconds_late > strict.placement.most_seconds_late, "{lax}{strict}");
    assert_eq!(with(1.0), strict);
}

#[test]
fn a_trace_that_cannot_serve_says_why() {
    for (text, why) in [
        ("", "it has 0 nodes"),
        ("a\0 \x001\0", "UTF-16"),
        ("a 1 0 9\nb 1 0 9\nc 1 0 9\nd 0", "end after 0.0 days"),
    ] {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(text.as_bytes()).unwrap();
        let options = Options { trace: Some(file.path().into()), ..parse("").unwrap() };
        let error = format!("{:#}", options.run(1).unwrap_err());
        assert!(error.contains(why), "{error}");
    }
}
