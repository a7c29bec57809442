//! Hybrid selection: the faster half, and of those the nearest.

use anyhow::Context;
use granary_protocol::{CopyState, api::Probe};
use serde_json::json;

use crate::harness::{BUCKET, Cluster, Link, MIB, Node, eventually, noise};

const SIZE: usize = 2 * MIB;

/// A file on every node, and a client at home who has fetched it from the two far ones only.
async fn far_nodes_known() -> Cluster {
    let plan = Cluster::plan(&["near", "far", "farther"]).site("home");
    let cluster = plan.wan(Link::rtt_ms(40)).start().await;
    cluster.wan().set("home", "near", Link::rtt_ms(4));
    cluster.wan().set("home", "farther", Link::rtt_ms(60));
    let owner = cluster[1].client();
    owner.set_bucket(BUCKET, json!({ "policy": "mirror" })).await;
    owner.upload("f", noise("f", SIZE)).await;
    owner.await_holders("f", CopyState::Ready, &["far1", "farther1", "near1"]).await;
    measure(&cluster, &cluster[1]).await;
    measure(&cluster, &cluster[2]).await;
    cluster
}

async fn rate(cluster: &Cluster, node: &Node) -> Option<f64> {
    cluster.client("home", node).get("/api/v1/probe").await.json::<Probe>().rate
}

/// Downloads the file at home, and gives the rate that the node then reports.
async fn measure(cluster: &Cluster, node: &Node) -> f64 {
    cluster.client("home", node).download("f").await;
    eventually(async || rate(cluster, node).await.context("no rate yet")).await
}

/// The part of a `granary get` at home that came from the near node.
async fn share_from_near(cluster: &Cluster, portal: &Node) -> f64 {
    let (shell, before) = (cluster.shell("home", portal), cluster.wan().carried("near", "home"));
    shell.granary(&["get", "data/f", "f"]).await.exits(0);
    assert!(shell.read("f") == noise("f", SIZE));
    (cluster.wan().carried("near", "home") - before) as f64 / SIZE as f64
}

#[tokio::test]
async fn a_near_node_with_no_history_is_chosen() {
    let cluster = far_nodes_known().await;
    assert_eq!(rate(&cluster, &cluster[0]).await, None);
    let share = share_from_near(&cluster, &cluster[1]).await;
    assert!(share > 0.9, "{share}");
}

#[tokio::test]
async fn a_near_but_overloaded_node_is_avoided() {
    let cluster = far_nodes_known().await;
    cluster.wan().set("home", "near", Link::rtt_ms(4).mbit(4.0));
    let reported = measure(&cluster, &cluster[0]).await;
    assert!(reported < 600e3, "{reported} bytes a second over a link of 500 kB/s");

    let share = share_from_near(&cluster, &cluster[0]).await;
    assert!(share < 0.1, "{share}");
}
