//! Downloads by a client who is far from every copy.

use crate::harness::{Cluster, Link, MIB, noise};

const SIZE: usize = 6 * MIB;

/// The parts of one download that came from each of two holders, over links of these rates.
async fn shares(mbit: [f64; 2]) -> [f64; 2] {
    let cluster = Cluster::plan(&["a", "b"]).site("home").wan(Link::rtt_ms(40)).start().await;
    cluster[0].client().upload("f", noise("f", SIZE)).await;
    for (site, rate) in ["a", "b"].into_iter().zip(mbit) {
        cluster.wan().set("home", site, Link::rtt_ms(40).mbit(rate));
    }
    let shell = cluster.shell("home", &cluster[0]);
    shell.cli("get data/f").await.exits(0);
    assert!(shell.read("f") == noise("f", SIZE));
    ["a", "b"].map(|site| cluster.wan().carried(site, "home") as f64 / SIZE as f64)
}

#[tokio::test]
async fn equal_holders_share_the_work() {
    let [a, b] = shares([12.0, 12.0]).await;
    assert!(a > 0.3 && b > 0.3 && a + b < 1.4, "{a} and {b}");
}

#[tokio::test]
async fn a_holder_that_crawls_is_given_little() {
    let [a, b] = shares([0.5, 16.0]).await;
    assert!(a < 0.25 && b > 0.75, "{a} and {b}");
}
