use std::{fmt::Write as _, fs, io::Write as _};

use clap::{Args as _, FromArgMatches as _};
use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{
    Contender, Options, Report, Setup, charts, network, replay,
    workload::{Request, Workload},
};

const THREE_REGIONS: &str = r#"{"a": {"a": 1, "b": 100, "c": 100}, "b": {"c": 100}, "c": {}}"#;
const LOG: &str = r#"one.example.org - - [01/Aug/1995:00:00:01 -0400] "GET /a HTTP/1.0" 200 1000
two.example.org - bob [01/Aug/1995:00:00:09 -0400] "GET /a HTTP/1.1" 200 400 "-" "curl "8" x"
192.0.2.7 - - [01/Aug/1995:00:00:05 -0400] "GET /say "hi" there" 200 500
192.0.2.7 - - [01/Aug/1995:00:00:06 -0400] "GET /a HTTP/1.0" 304 -
cut short - - [01/Aug/1995:00:0
192.0.2.7 - - [01/Aug/1995:00:00:07 -0400] "POST /a HTTP/1.0" 200 9
"#;

/// Runs `replay` with these arguments; one that starts with `@` is the file of that name.
fn run(arguments: &str, files: &[(&str, &[u8])]) -> anyhow::Result<Report> {
    let folder = TempDir::new()?;
    files.iter().try_for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes))?;
    let words = arguments.split_whitespace().map(|word| match word.strip_prefix('@') {
        Some(name) => folder.path().join(name),
        None => word.into(),
    });
    let command = Options::augment_args(clap::Command::new("replay").no_binary_name(true));
    replay(&Options::from_arg_matches(&command.try_get_matches_from(words)?)?, 1)
}

fn on_three_regions(trace: &[u8], more: &str) -> anyhow::Result<Value> {
    let files = [("trace", trace), ("rtt", THREE_REGIONS.as_bytes())];
    Ok(serde_json::to_value(run(&format!("--trace @trace --rtt @rtt {more}"), &files)?)?)
}

/// Small files that everyone wants, between large ones that are asked for once.
fn skewed_trace() -> Vec<u8> {
    let mut csv = "time,client,object,size\n".to_owned();
    for n in 0..1500 {
        let (object, size) = if n % 3 == 0 { (100 + n, 900_000) } else { (n * n % 41, 300_000) };
        writeln!(csv, "{}.5,10.{}.0.0,{object},{size}", 1_800_000_000 + 20 * n, n % 23).unwrap();
    }
    csv.into_bytes()
}

#[test]
fn a_log_reads_the_same_plain_gzipped_zipped_or_from_windows() {
    let plain = on_three_regions(LOG.as_bytes(), "").unwrap();
    let counts = ["requests", "files", "distinct_bytes", "other_lines", "unreadable_lines"];
    assert_eq!(counts.map(|name| plain[name].as_u64().unwrap()), [3, 2, 1500, 2, 1]);
    assert_eq!(plain["first_unreadable_line"], 5);

    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(LOG.as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("logs/access", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(LOG.as_bytes()).unwrap();
    let windows = format!("\u{feff}{}", LOG.replace('\n', "\r\n")).into_bytes();
    for bytes in [&gzip, &zip.finish().unwrap().into_inner(), &windows] {
        assert_eq!(on_three_regions(bytes, "").unwrap(), plain);
    }
    assert!(on_three_regions(&gzip[..gzip.len() / 2], "").is_err());
}

#[test]
fn csv_columns_are_found_by_name_or_given() {
    let edgar = "ip,date,time,cik,accession,extention,code,size\n\
        192.0.2.abc,2017-01-01,00:00:00,1.0,x,.txt,200.0,70.0\n\
        192.0.9.def,2017-01-01,00:00:01,1.0,x,.htm,200.0,30.0\n\
        192.0.9.def,2017-01-01,00:00:02,1.0,x,.htm,301.0,9.0\n\
        192.0.9.def,2017-01-01\n";
    let report = on_three_regions(edgar.as_bytes(), "").unwrap();
    let counts = ["files", "distinct_bytes", "other_lines", "first_unreadable_line"];
    assert_eq!(counts.map(|name| report[name].as_u64().unwrap()), [2, 100, 1, 5]);

    let odd = b"Time; Peer; Path; Bytes\n5; ::1;\"a;b\"; 12\n";
    let error = format!("{:#}", on_three_regions(odd, "").unwrap_err());
    assert!(error.contains("--columns client=NAME"), "{error}");
    assert_eq!(on_three_regions(odd, "--columns client=peer").unwrap()["requests"], 1);
}

#[test]
fn rates_and_bytes_match_a_case_worked_by_hand() {
    // A client in each region asks twice for a file that two of the three hold.
    let network = network::matrix(THREE_REGIONS, 256e3).unwrap();
    let client = |n: u32| (0..3).map(move |client| (f64::from(n * 3 + client) * 60.0, client));
    let requests = (0..2).flat_map(client);
    let workload = Workload {
        requests: requests.map(|(time, client)| Request { time, client, file: 0 }).collect(),
        sizes: vec![1_000_000],
        ..Default::default()
    };
    let (near, far) = (12.5e6, 2.56e6);
    for (contender, disk, misses) in [
        (Contender::Mirror, 0.0, 0),
        (Contender::Fixed, 1.0, 2),
        (Contender::Cache, 1.0, 1),
        (Contender::Cache, 0.5, 2),
    ] {
        let (network, workload, tuning) = (&network, &workload, Default::default());
        let outcome = Setup { network, workload, contender, disk, tuning, seed: 1 }.run().unwrap();
        let mean = (far * misses as f64 + near * (6 - misses) as f64) / 6.0;
        assert!((outcome.mean_rate - mean).abs() < 1.0, "{contender:?}: {}", outcome.mean_rate);
        assert_eq!((outcome.wan_bytes, outcome.local), (misses * 1_000_000, 6 - misses));
    }
}

#[test]
fn the_default_beats_a_cache_that_large_files_flush_and_one_seed_gives_one_result() {
    let report = on_three_regions(&skewed_trace(), "--disk 0.5%").unwrap();
    assert_eq!(on_three_regions(&skewed_trace(), "--disk 0.5%").unwrap(), report);
    let figure = |policy: &str, name: &str| report["policies"][policy][name].as_f64().unwrap();
    let rates =
        ["fixed", "cache", "popularity", "mirror"].map(|policy| figure(policy, "mean_rate"));
    assert!(rates.is_sorted_by(|a, b| a < b), "{rates:?}");
    assert!(figure("popularity", "wan_bytes") < figure("cache", "wan_bytes"));
}

#[test]
fn a_sweep_over_the_transit_stub_network_draws_three_charts() {
    let arguments = "--workload ftp --days 1 --servers 8 --disk 0%,5% --policies cache,paper";
    let (report, folder) = (run(arguments, &[]).unwrap(), TempDir::new().unwrap());
    let pulled = |round: usize| report.sweep[round].policies[&Contender::Cache].pulled_bytes;
    assert!(pulled(1) < pulled(0));
    charts::write(&report, folder.path()).unwrap();
    for name in ["rates.svg", "links.svg", "sweep.svg"] {
        assert!(fs::read_to_string(folder.path().join(name)).unwrap().contains("paper"));
    }
}

#[test]
fn a_backbone_gets_its_delays_from_coordinates_and_its_speeds_from_the_file() {
    let graphml = |edge: &str| {
        format!(
            r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
            <key attr.name="Latitude" id="y"/><key attr.name="Longitude" id="x"/>
            <key attr.name="LinkSpeedRaw" id="s"/><graph>
            <node id="a"><data key="y">0</data><data key="x">0</data></node>
            <node id="b"><data key="y">0</data><data key="x">9</data></node>{edge}</graph></graphml>"#
        )
    };
    let edge = r#"<edge source="a" target="b"><data key="s">8e6</data></edge>"#;
    let network = network::zoo(&graphml(edge), None, 256e3, 1).unwrap();
    let route = &network.servers[0].to_servers[1];
    assert_eq!(((route.rtt_seconds * 1e3).round(), route.ceiling), (16.0, 1e6));
    assert!(network::zoo(&graphml(""), None, 256e3, 1).is_err());
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let missing_pair = json!({"a": {}, "b": {}}).to_string();
    for (arguments, file, cause) in [
        ("--trace @file", "", "no downloads"),
        ("--trace @file", "time;client;object;size\n1;a;b;1.500\n", "plain digits"),
        ("--trace @absent", "", "absent"),
        ("--workload ftp --disk 1", "", "% sign"),
        ("--workload ftp --rtt @file", &missing_pair, "no RTT between"),
        ("--workload ftp --rtt @file", r#"{"a": {"a": -1}}"#, "0 to 60,000 ms"),
        ("--workload ftp --graphml @file", "<graphml/>", "nodes"),
    ] {
        let error = format!("{:#}", run(arguments, &[("file", file.as_bytes())]).unwrap_err());
        assert!(error.contains(cause), "{arguments}: {error}");
    }
}
