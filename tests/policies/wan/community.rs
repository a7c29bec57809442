//! Small nodes that pool their disks behind one link. All listed copies are in the site `out`.

use anyhow::ensure;
use bytes::Bytes;
use futures_util::future::join_all;
use granary_protocol::CopyState;
use serde_json::json;

use crate::harness::{BUCKET, Cluster, KIB, Link, MIB, Node, Wire, eventually, file_path, noise};

const FRAGMENT: usize = 64 * KIB;
/// The room of each small node. The working set is half as much again.
const ROOM: usize = 2 * MIB;
const FILES: usize = 12;
const FILE: usize = 256 * KIB;
const WORKING_SET: usize = FILES * FILE;

/// The node outside, and then a small node in each of `sites`. The first of those can run
/// `transfers` at once.
async fn community(sites: &[&str], transfers: usize) -> Cluster {
    let mut plan = Cluster::plan(&[&["out"], sites].concat()).wan(Link::rtt_ms(20));
    for node in 1..=sites.len() {
        plan = plan.set_on(node, "capacity", &ROOM.to_string());
    }
    let plan = plan.set("write_copies", "1").set_on(1, "max_transfers", &transfers.to_string());
    let cluster = plan.start().await;
    let policy = json!({ "policy": "community", "min_copies": 1, "fragment_size": FRAGMENT });
    cluster[0].client().set_bucket(BUCKET, policy).await;
    cluster
}

async fn upload(cluster: &Cluster, name: &str, files: usize, size: usize) -> Vec<(String, Bytes)> {
    let uploads = (0..files).map(async |number| {
        let key = format!("{name}{number}");
        let bytes = noise(&key, size);
        cluster[0].client().upload(&key, bytes.clone()).await;
        (key, bytes)
    });
    join_all(uploads).await
}

/// Downloads every file through every one of `nodes`, and returns the bytes that entered their sites.
async fn round(cluster: &Cluster, nodes: &[Node], files: &[(String, Bytes)]) -> usize {
    let mut sites: Vec<_> = nodes.iter().map(|node| node.site().name()).collect();
    sites.dedup();
    let carried = || sites.iter().map(|site| cluster.wan().carried_into(site)).sum::<usize>();
    let before = carried();
    for (key, bytes) in files {
        join_all(
            nodes.iter().map(async |node| node.client().get(&file_path(key)).await.holds(bytes)),
        )
        .await;
    }
    carried() - before
}

#[tokio::test]
async fn three_nodes_keep_what_none_could_for_half_the_traffic_and_survive_one_going_down() {
    let independent = {
        let cluster = community(&["x", "y", "z"], 256).await;
        let files = upload(&cluster, "f", FILES, FILE).await;
        round(&cluster, &cluster.nodes[1..], &files).await
            + round(&cluster, &cluster.nodes[1..], &files).await
    };

    let cluster = community(&["c", "c", "c"], 256).await;
    let (files, site) = (upload(&cluster, "f", FILES, FILE).await, &cluster.nodes[1..]);
    let (cold, warm) = (round(&cluster, site, &files).await, round(&cluster, site, &files).await);
    println!("independent {independent}, pooled {cold} + {warm}");
    assert!(cold >= WORKING_SET && warm < (WORKING_SET - ROOM) / 2, "{cold}, then {warm}");
    assert!(2 * (cold + warm) <= independent, "{cold} + {warm} against {independent}");

    // At first the others still take it for live.
    site[2].kill();
    let mending = round(&cluster, &site[..2], &files).await;
    cluster.sees_live(&site[0], 3).await;
    let mended = round(&cluster, &site[..2], &files).await;
    assert!(
        mending < WORKING_SET * 3 / 4 && mended < (WORKING_SET - ROOM) / 2,
        "{mending}, then {mended}"
    );
}

#[tokio::test]
async fn a_range_fetches_only_its_fragment_and_a_file_too_large_for_any_node_is_spread() {
    let cluster = community(&["c", "c", "c"], 256).await;
    let (client, files) = (cluster[1].client(), upload(&cluster, "f", 1, WORKING_SET).await);
    let (key, bytes) = &files[0];
    let before = cluster.wan().carried_into("c");
    for node in &cluster.nodes[1..] {
        let range = client.at(node).get(&file_path(key)).header("range", "bytes=1000000-1000009");
        range.await.holds(&bytes[1_000_000..1_000_010]);
    }
    let sharers = async |count| {
        let sharers = client.holders(key, CopyState::Partial).await;
        ensure!(sharers.len() == count, "{sharers:?}");
        Ok(())
    };
    eventually(async || sharers(1).await).await;
    let carried = cluster.wan().carried_into("c") - before;
    assert!((FRAGMENT..4 * FRAGMENT).contains(&carried), "{carried} bytes came in");

    round(&cluster, &cluster.nodes[1..2], &files).await;
    eventually(async || sharers(3).await).await;
    let why = cluster[1].shell().cli(&format!("why {BUCKET}/{key}")).await.text();
    assert_eq!(why.matches("this node is a winner").count(), 3, "{why}");

    cluster.wan().isolate("c");
    round(&cluster, &cluster.nodes[2..3], &files).await;
}

#[tokio::test]
async fn a_winner_at_its_limit_overflows_to_the_next() {
    let cluster = community(&["c", "c"], 1).await;
    let files = upload(&cluster, "f", 1, 24 * FRAGMENT).await;
    let mut occupier = Wire::to(&cluster[1]).await;
    occupier.request("PUT /files/data/slow", &["Content-Length: 2", "Expect: 100-continue"]).await;
    occupier.reply().await.expect(100);

    round(&cluster, &cluster.nodes[1..], &files).await;
    let client = cluster[0].client();
    client.await_holders("f0", CopyState::Spare, &["c2"]).await;
    assert_eq!(client.stat("f0").await.replicas.len(), 2);
}

#[tokio::test]
async fn a_scan_does_not_push_out_what_is_popular_but_a_new_favourite_does() {
    let cluster = community(&["c"], 256).await;
    let (client, node) = (cluster[0].client(), &cluster.nodes[1..]);
    let files = upload(&cluster, "f", 4, ROOM * 2 / 5).await;
    for _ in 0..2 {
        round(&cluster, node, &files[..1]).await;
    }
    client.await_holders("f0", CopyState::Spare, &["c1"]).await;
    round(&cluster, node, &files[1..]).await;
    assert!(round(&cluster, node, &files[..1]).await < FRAGMENT * 2);

    eventually(async || {
        round(&cluster, node, &files[3..]).await;
        ensure!(client.holders("f3", CopyState::Spare).await == ["c1"]);
        Ok(())
    })
    .await;
    assert_eq!(client.holders("f0", CopyState::Spare).await, ["c1"]);
}
