use std::{net::Ipv4Addr, time::Duration};

use axum::{Extension, Json, Router, routing::get};
use granary_protocol::{NodeName, Timestamp, api::Probe};
use granary_topology::{Basis, Prefix};
use hickory_resolver::proto::{
    op::{Message, OpCode},
    rr::{Name, RData, Record, rdata::PTR},
};
use tokio::{
    net::UdpSocket,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    Learner,
    inbox::{MOST_ENTRIES, Sample},
};
use crate::{
    net::{self, Acceptor, Caller},
    settings::for_test,
};

const NOW: Timestamp = Timestamp::from_millis(1_000_000_000);
const SECOND: Duration = Duration::from_secs(1);
const NO_DNS: &[(&str, &str)] = &[("reverse_dns", "false")];

fn node(name: &str) -> NodeName {
    name.parse().unwrap()
}

fn learner(name: &str, values: &[(&str, &str)]) -> Learner {
    Learner::new(node(name), &for_test(values))
}

fn prefix(host: &str) -> Prefix {
    host.parse::<std::net::IpAddr>().unwrap().into()
}

/// Notes a transfer that took one second.
fn transfer(learner: &Learner, host: &str, bytes: u64, rtt_ms: u64) {
    let sample = Sample::new(bytes, SECOND, Some(Duration::from_millis(rtt_ms)));
    learner.observe(host.parse().unwrap(), sample);
}

fn running(learner: &Learner) -> usize {
    learner.0.upkeep.lock().names.running()
}

async fn step_until(learner: &Learner, holds: impl Fn() -> bool) {
    let wait = async {
        learner.step(NOW);
        while !holds() {
            sleep(Duration::from_millis(10)).await;
            learner.step(NOW);
        }
    };
    timeout(30 * SECOND, wait).await.unwrap();
}

/// Starts a DNS server for `(address, its name, where that name leads)`, and returns its address.
async fn dns_server(hosts: &[(&str, &str, &str)]) -> String {
    let records = hosts.iter().flat_map(|(address, name, leads_to)| {
        let [address, leads_to] = [address, leads_to].map(|ip| ip.parse::<Ipv4Addr>().unwrap());
        let name = Name::from_ascii(name).unwrap();
        [
            Record::from_rdata(address.into(), 60, RData::PTR(PTR(name.clone()))),
            Record::from_rdata(name, 60, RData::A(leads_to.into())),
        ]
    });
    let records: Vec<_> = records.collect();
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let mut packet = [0; 1500];
        while let Ok((length, from)) = socket.recv_from(&mut packet).await {
            let request = Message::from_vec(&packet[..length]).unwrap();
            let asked = |record: &&Record| record.name == *request.queries[0].name();
            let mut response = Message::response(request.metadata.id, OpCode::Query);
            response.add_answers(records.iter().filter(asked).cloned());
            response.add_queries(request.queries);
            socket.send_to(&response.to_vec().unwrap(), from).await.unwrap();
        }
    });
    address
}

#[tokio::test]
async fn prefixes_under_one_confirmed_suffix_become_one_cluster() {
    let server = dns_server(&[
        ("127.1.1.5", "a.campus.example.", "127.1.1.5"),
        ("127.2.2.5", "b.campus.example.", "127.2.2.5"),
        ("127.3.3.5", "impostor.campus.example.", "127.1.1.9"),
    ])
    .await;
    let a = learner("a", &[("dns_server", &server)]);
    let hosts = ["127.1.1.5", "127.2.2.5", "127.3.3.5", "127.4.4.5"];
    hosts.iter().for_each(|host| transfer(&a, host, 0, 5));
    step_until(&a, || running(&a) == 0).await;
    assert_eq!(
        hosts.map(|host| a.topology().cluster(&node("a"), prefix(host))),
        ["campus.example", "campus.example", "127.3.3.0/24", "127.4.4.0/24"]
    );

    hosts.iter().for_each(|host| transfer(&a, host, 0, 5));
    a.step(NOW + SECOND);
    assert_eq!(running(&a), 0, "names and failures are both remembered");
}

#[tokio::test]
async fn look_ups_are_bounded_and_can_be_turned_off() {
    let server = dns_server(&[]).await;
    let started = |values: &[(&str, &str)]| {
        let a = learner("a", values);
        (0..200).for_each(|n| transfer(&a, &format!("127.1.{n}.1"), 0, 5));
        a.step(NOW);
        running(&a)
    };
    assert_eq!(started(&[("dns_server", &server)]), 64);
    assert_eq!(started(&[("dns_server", &server), ("reverse_dns", "false")]), 0);
    assert_eq!(started(&[]), 0, "the system's server is not asked about loopback");
}

#[test]
fn a_flood_from_one_client_changes_nothing_for_another() {
    let a = learner("a", NO_DNS);
    (0..2 * MOST_ENTRIES).for_each(|_| transfer(&a, "10.0.0.1", 1 << 20, 900));
    transfer(&a, "10.0.1.1", 8_000_000, 5);
    (0..9).for_each(|_| transfer(&a, "10.0.1.1", 100_000, 7));
    a.step(NOW);
    assert_eq!(a.topology().distance(&node("a"), prefix("10.0.1.1")).ms, 5.0);
    assert_eq!(a.topology().rate(&node("a"), prefix("10.0.1.1"), NOW), Some(8e6));

    (0..2 * MOST_ENTRIES).for_each(|n| transfer(&a, &format!("fd00:0:{n:x}::1"), 0, 1));
    assert_eq!(a.0.inbox.lock().clients.len(), MOST_ENTRIES);
}

#[test]
fn what_one_node_learns_reaches_another_until_the_window_ends() {
    let (a, b, client) = (learner("a", NO_DNS), learner("b", NO_DNS), prefix("10.0.1.77"));
    transfer(&a, "10.0.1.77", 0, 82);
    a.observe_peer(&node("b"), 0, Duration::ZERO, Some(Duration::from_millis(80)));
    a.step(NOW);
    assert!(export(&a).contains("10.0.1.0") && !export(&a).contains("10.0.1.77"));
    b.absorb(serde_json::from_str(&export(&a)).unwrap());
    let distance = b.topology().distance(&node("b"), client);
    assert_eq!((distance.ms, distance.basis), (2.0, Basis::Estimated));

    for learner in [&a, &b] {
        learner.step(NOW + 7 * 3600 * SECOND);
        assert_eq!(learner.topology().distance(&node("a"), client).basis, Basis::Tree);
    }
    assert!(!export(&a).contains("10.0.1.0"));
}

#[tokio::test]
async fn a_real_client_is_measured_by_its_first_probe_and_its_first_download() {
    let settings = for_test(NO_DNS);
    let a = Learner::new(node("a"), &settings);
    let probe = async |Extension(a): Extension<Learner>, Extension(caller): Extension<Caller>| {
        Json(a.probe(&caller, NOW))
    };
    let file = async |Extension(a): Extension<Learner>, Extension(caller): Extension<Caller>| {
        a.sending(&caller, 1 << 20);
        vec![0_u8; 1 << 20]
    };
    let routes = Router::new().route("/probe", get(probe)).route("/file", get(file));
    let listener = net::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = settings.node_url(listener.local_addr().unwrap());
    a.locate(&url).await;
    let (acceptor, routes) =
        (Acceptor::new(&settings).unwrap(), routes.layer(Extension(a.clone())));
    tokio::spawn(acceptor.serve(listener, routes, CancellationToken::new()));

    let client = net::client(&settings).unwrap();
    let get = async |path| {
        client.request(http::Method::GET, &format!("{url}{path}")).send().await.unwrap()
    };
    let first: Probe = get("/probe").await.json().await.unwrap();
    assert_eq!((first.basis.as_str(), first.rate, first.tree_distance), ("measured", None, 0.0));
    get("/file").await.bytes().await.unwrap();
    step_until(&a, || a.topology().rate(&node("a"), prefix("127.0.0.1"), NOW).is_some()).await;
}

fn export(learner: &Learner) -> String {
    serde_json::to_string(&learner.summary(Timestamp::default())).unwrap()
}
