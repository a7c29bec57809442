//! The policies that want a set number of copies.

use anyhow::ensure;
use granary_protocol::CopyState;
use serde_json::json;

use crate::harness::{BUCKET, Cluster, KIB, eventually, noise};

#[tokio::test]
async fn copies_follow_a_change_of_policy_up_and_down() {
    // A new copy stays for a share of the window before it may be found surplus.
    let cluster = Cluster::plan(&["a", "b", "c", "d"]).set("window", "30s").start().await;
    let (client, bytes) = (cluster[0].client(), noise("counted", 100 * KIB));
    client.upload("f", bytes.clone()).await;

    for (change, copies) in [
        (json!({ "policy": "fixed", "copies": 3 }), 3),
        (json!({ "policy": "mirror" }), 4),
        (json!({ "policy": "fixed", "copies": 2 }), 2),
        (json!({ "policy": "popularity", "min_copies": 3 }), 3),
    ] {
        client.set_bucket(BUCKET, change.clone()).await;
        eventually(async || {
            let ready = client.holders("f", CopyState::Ready).await;
            assert!(ready.len() >= 2, "below the minimum: {ready:?}");
            ensure!(ready.len() == copies, "{ready:?} under {change}");
            Ok(())
        })
        .await;
    }
    for node in &cluster.nodes {
        node.client().download("f").await.holds(&bytes);
    }
}

#[tokio::test]
async fn a_mirrored_file_is_on_every_disk() {
    let cluster = Cluster::plan(&["a", "b", "c"]).set("plan_interval", "300ms").start().await;
    let (client, bytes) = (cluster[0].client(), noise("mirrored", 100 * KIB));
    client.set_bucket(BUCKET, json!({ "policy": "mirror" })).await;
    client.upload("f", bytes.clone()).await;
    client.await_holders("f", CopyState::Ready, &["a1", "b1", "c1"]).await;

    for node in &cluster.nodes {
        let others = || cluster.nodes.iter().filter(|other| other.name() != node.name());
        others().for_each(|other| other.pause());
        node.client().download("f").await.holds(&bytes);
        others().for_each(|other| other.resume());
    }
}
