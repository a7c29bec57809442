//! What a node learns about where its clients are.

use anyhow::ensure;
use granary_protocol::api::Probe;

use crate::harness::{Cluster, Link, eventually};

/// On a new connection, since an old one remembers its least round trip.
async fn probe(cluster: &Cluster, site: &str) -> Probe {
    cluster.client(site, &cluster[0]).anonymous().get("/api/v1/probe").await.json()
}

#[tokio::test]
async fn distance_is_the_round_trip_that_the_kernel_measured() {
    let cluster = Cluster::plan(&["a"]).sqlite().site("far").wan(Link::rtt_ms(80)).start().await;
    eventually(async || {
        let (near, far) = (probe(&cluster, "a").await, probe(&cluster, "far").await);
        ensure!(
            near.distance_ms < 5.0 && (80.0..90.0).contains(&far.distance_ms),
            "{near:?} {far:?}"
        );
        assert_eq!(far.basis, "measured");
        assert!(near.tree_distance == 0.0 && far.tree_distance > 0.5, "{near:?} {far:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn two_prefixes_under_one_suffix_are_one_cluster_while_their_round_trips_agree() {
    const CAMPUS: &str = "campus.example.edu";
    let plan = Cluster::plan(&["a"]).sqlite().domain("east", CAMPUS).domain("west", CAMPUS);
    let cluster = plan.domain("firm", "example.com").wan(Link::rtt_ms(30)).start().await;
    let clusters = async || {
        let name = async |site| probe(&cluster, site).await.cluster;
        [name("east").await, name("west").await, name("firm").await]
    };

    eventually(async || {
        let [east, west, firm] = clusters().await;
        ensure!(east == CAMPUS && west == CAMPUS, "{east} and {west}");
        assert_ne!(firm, CAMPUS);
        Ok(())
    })
    .await;

    cluster.wan().set("a", "west", Link::rtt_ms(100));
    eventually(async || {
        let [east, west, _] = clusters().await;
        ensure!(east != west, "both are still {east}");
        Ok(())
    })
    .await;
}
