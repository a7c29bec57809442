use std::{
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use granary_protocol::{NodeName, Timestamp};
use proptest::{
    prelude::{ProptestConfig, any},
    test_runner::RngSeed,
};

use crate::{Basis, Domain, Prefix, Topology, Transfer};

const START: Timestamp = Timestamp::from_millis(0);
const HOUR: Duration = Duration::from_secs(3600);

fn node(name: &str) -> NodeName {
    name.parse().unwrap()
}

fn at(address: &str) -> Prefix {
    address.parse::<IpAddr>().unwrap().into()
}

fn ping(ms: u64) -> Transfer {
    Transfer::ping(Duration::from_millis(ms), START)
}

fn download(megabytes: u64, seconds: u64, finished: Timestamp) -> Transfer {
    let elapsed = Duration::from_secs(seconds);
    Transfer { bytes: megabytes * 1_000_000, elapsed, rtt: None, finished }
}

/// Node `a` at `home`, which has measured these clients.
fn seen_from(home: &str, clients: &[(&str, u64)]) -> (Topology, NodeName) {
    let (mut topology, a) = (Topology::default(), node("a"));
    topology.locate(&a, at(home));
    clients.iter().for_each(|&(client, ms)| topology.record(&a, at(client), &ping(ms)));
    (topology, a)
}

fn name(topology: &mut Topology, address: &str, host: &str) {
    topology.name(at(address), Domain::of_host(host).unwrap());
}

#[test]
fn the_worked_distances_hold() {
    let clients = [("59.66.1.200", 1), ("59.66.2.9", 30), ("166.111.1.9", 2)];
    let (mut topology, a) = seen_from("59.66.1.9", &clients);
    let trees = clients.map(|(client, _)| topology.distance(&a, at(client)).tree);
    assert_eq!(trees, [0.0, 2.0 / 24.0, 1.0]);

    name(&mut topology, "59.66.1.9", "one.ip.tsinghua.edu.cn");
    name(&mut topology, "166.111.1.9", "Two.IP.tsinghua.edu.cn.");
    assert_eq!(topology.distance(&a, at("166.111.1.9")).tree, 0.0);
    assert_eq!(topology.cluster(&a, at("166.111.1.9")), "ip.tsinghua.edu.cn");
}

#[test]
fn a_shared_suffix_across_an_ocean_is_no_cluster() {
    let (mut topology, a) = seen_from("10.1.0.1", &[("10.1.0.9", 1), ("192.0.2.9", 90)]);
    name(&mut topology, "10.1.0.1", "node.example.org");
    name(&mut topology, "192.0.2.9", "far.example.org");
    assert_eq!(topology.cluster(&a, at("192.0.2.9")), "192.0.2.0/24");
    assert_eq!(topology.distance(&a, at("192.0.2.9")).tree, 1.0 / 3.0);
}

#[test]
fn only_an_organisation_is_a_domain() {
    assert_eq!(Domain::of_host("example.co.uk").unwrap().to_string(), "example.co.uk");
    for bad in ["", "localhost", "co.uk", "a..b.org", "a b.example.org", "192.0.2.1", "é.org"] {
        assert_eq!(Domain::of_host(bad), None, "{bad}");
    }
}

#[test]
fn siblings_fold_and_unfold() {
    let (mut topology, a) = seen_from("192.0.2.1", &[("10.1.0.9", 40), ("10.1.3.9", 42)]);
    assert_eq!(topology.cluster(&a, at("10.1.0.9")), "10.1.0.0/22");
    let unseen = topology.distance(&a, at("10.1.2.9"));
    assert_eq!((unseen.ms, unseen.basis), (41.0, Basis::Measured));

    topology.record(&a, at("10.1.3.9"), &ping(400));
    assert_eq!(topology.cluster(&a, at("10.1.0.9")), "10.1.0.0/22", "one queue is not a move");
    (0..8).for_each(|_| topology.record(&a, at("10.1.3.9"), &ping(120)));
    assert_eq!(topology.cluster(&a, at("10.1.0.9")), "10.1.0.0/24");
    assert_eq!(topology.distance(&a, at("10.1.3.9")).ms, 120.0);
}

#[test]
fn on_loopback_the_trees_decide() {
    let (mut topology, a) = seen_from("127.0.1.1", &[("127.0.1.9", 1), ("127.0.2.9", 1)]);
    let b = node("b");
    topology.locate(&b, at("127.0.2.1"));
    topology.record(&b, at("127.0.1.9"), &ping(0));
    let cost = |node| topology.distance(node, at("127.0.1.9")).cost();
    assert!(cost(&a) < cost(&b));
}

#[test]
fn a_witness_finds_a_nearer_node_and_overrules_a_wrong_cluster() {
    let (mut topology, a) = seen_from("192.0.2.1", &[("10.0.2.9", 81)]);
    let b = node("b");
    topology.record_peer(&a, &b, &ping(80));
    let estimate = topology.distance(&b, at("10.0.2.9"));
    assert_eq!((estimate.ms, estimate.basis), (1.0, Basis::Estimated));

    topology.record(&b, at("10.0.0.9"), &ping(300));
    topology.record(&b, at("10.0.3.9"), &ping(300));
    assert_eq!(topology.distance(&b, at("10.0.2.9")), estimate);

    let stranger = topology.distance(&a, at("192.0.3.1"));
    assert_eq!((stranger.ms, stranger.basis), (1.0 / 24.0 * 80.0, Basis::Tree));
}

#[test]
fn the_rate_follows_equation_5() {
    let (mut topology, a) = seen_from("192.0.2.1", &[("10.1.0.9", 40), ("10.1.1.9", 40)]);
    let (client, now) = (at("10.1.0.9"), START + HOUR);
    topology.record(&a, client, &Transfer { bytes: 4096, ..download(0, 1, START) });
    assert_eq!(topology.rate(&a, client, now), None);

    topology.record(&a, client, &download(8, 2, START));
    topology.record(&a, client, &download(1, 1, now));
    assert_eq!(topology.rate(&a, client, now), Some(2.5e6));
    assert_eq!(topology.rate(&a, at("10.1.1.9"), now), Some(2.5e6));
    assert_eq!(topology.rate(&a, client, now + 4 * HOUR), None);
}

#[test]
fn a_flood_of_prefixes_is_bounded_and_old_ones_are_forgotten() {
    let (mut topology, a) = seen_from("192.0.2.1", &[("10.1.0.9", 40)]);
    name(&mut topology, "10.1.0.9", "host.example.org");
    let later = Transfer::ping(Duration::ZERO, START + HOUR);
    let leaves = |topology: &Topology| topology.views[&a].clients.leaves().count();
    for n in 0..5000 {
        let address = IpAddr::from(Ipv6Addr::new(0x2001, 0xdb8, n, 0, 0, 0, 0, 1));
        topology.record(&a, address.into(), &later);
    }
    assert!(leaves(&topology) <= 257);
    assert_eq!(topology.distance(&a, at("10.1.0.9")).ms, 40.0);

    topology.forget_before(START + HOUR);
    assert_eq!(topology.distance(&a, at("10.1.0.9")).basis, Basis::Tree);
    assert_eq!(topology.domain(at("10.1.0.9")), None);

    for n in 0..5000u32 {
        topology.record(&a, IpAddr::from((n << 16).to_be_bytes()).into(), &later);
    }
    assert!(leaves(&topology) <= 4096);
}

proptest::proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_prefix_holds_its_address(address in any::<IpAddr>()) {
        let prefix = Prefix::from(address);
        assert!(prefix.network(0).contains(&address.to_canonical()));
        assert_eq!(Prefix::from(prefix.address()), prefix);
    }

    #[test]
    fn no_other_client_moves_a_measured_one(
        others in proptest::collection::vec((1..=255u8, 0..5000u64, 1..900u64), 0..40),
    ) {
        let (mut topology, a) = seen_from("192.0.2.1", &[("10.1.0.9", 40)]);
        topology.record(&a, at("10.1.0.9"), &download(8, 2, START));
        for (third, ms, seconds) in others {
            let other = at(&format!("10.1.{third}.1"));
            topology.record(&a, other, &ping(ms));
            topology.record(&a, other, &download(1, seconds, START));
        }
        assert_eq!(topology.distance(&a, at("10.1.0.9")).ms, 40.0);
        assert_eq!(topology.rate(&a, at("10.1.0.9"), START), Some(4e6));
    }

    #[test]
    fn a_summary_gives_another_node_the_same_answers(
        log in proptest::collection::vec((0..16u8, 30..60u64, 0..3u8), 0..40),
    ) {
        let (mut here, a) = seen_from("10.1.0.1", &[]);
        for (third, ms, campus) in log {
            let client = format!("10.1.{third}.1");
            here.record(&a, at(&client), &ping(ms));
            here.record(&a, at(&client), &download(ms, 1, START));
            name(&mut here, &client, &format!("host.c{campus}.example.org"));
        }
        let sent = serde_json::to_string(&here.summary(&a, START)).unwrap();
        let mut there = Topology::default();
        there.absorb(serde_json::from_str(&sent).unwrap());
        for third in 0..20 {
            let (client, site) = (at(&format!("10.1.{third}.1")), "site".parse().unwrap());
            let probe = here.probe(&a, &site, client, START);
            assert!((0.0..=1.0).contains(&probe.tree_distance));
            assert_eq!(there.probe(&a, &site, client, START), probe);
        }
    }
}
