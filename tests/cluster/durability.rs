//! An acknowledged upload survives.

use std::collections::BTreeSet;

use anyhow::ensure;
use granary_protocol::{Code, CopyState};
use serde_json::json;

use crate::harness::{Cluster, KIB, MIB, Wire, eventually, file_path, noise};

#[tokio::test]
async fn one_node_keeps_everything_across_a_kill() {
    let cluster = Cluster::single().await;
    let (admin, bytes) = (cluster[0].client(), noise("kept", MIB));
    let file = admin.upload("f", bytes.clone()).await;
    admin.upload("deleted", "x").await;
    admin.remove("deleted").await;
    let (link, user) = (admin.share(json!({ "key": "f" })).await, admin.enrol("ada").await);
    let mut unfinished = Wire::to(&cluster[0]).await;
    unfinished.request("PUT /files/data/f", &["Content-Length: 9000000"]).await;
    unfinished.send(noise("unfinished", 8 * MIB)).await;

    cluster[0].restart().await;
    let admin = cluster[0].client();
    assert_eq!(admin.list(&[]).await.files, [file]);
    admin.anonymous().get(&link.url).await.holds(&bytes);
    admin.with_token(&user.token).get("/api/v1/session").await.expect(200);
}

#[tokio::test]
async fn the_reply_comes_after_two_sites_have_the_file() {
    let cluster = Cluster::of(&["a", "a", "a", "b"]).await;
    for node in &cluster.nodes {
        node.client().upload(node.name(), "x").await;
        let replicas = node.client().stat(node.name()).await.replicas;
        let ready = replicas.iter().filter(|replica| replica.state == CopyState::Ready);
        let sites: BTreeSet<_> = ready.map(|replica| replica.site.as_str()).collect();
        assert_eq!(sites, ["a", "b"].into(), "{replicas:?}");
    }
}

#[tokio::test]
async fn a_file_outlives_the_node_that_took_it() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let bytes = noise("orphan", 3 * MIB);
    cluster[0].client().upload("f", bytes.clone()).await;
    cluster[0].kill();
    for survivor in &cluster.nodes[1..] {
        survivor.client().download("f").await.holds(&bytes);
    }
}

#[tokio::test]
async fn an_upload_goes_round_a_dead_node() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    for (dead, key, holders) in [(1, "f", ["a1", "c1"]), (2, "g", ["a1", "b1"])] {
        cluster[dead].kill();
        cluster[0].client().upload(key, noise(key, 300 * KIB)).await;
        assert_eq!(cluster[0].client().holders(key, CopyState::Ready).await, holders);
        cluster[dead].restart().await;
        cluster.whole().await;
    }
}

#[tokio::test]
async fn two_nodes_with_one_down_refuse_uploads_and_still_serve() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let client = cluster[0].client();
    client.upload("f", "old").await;
    cluster[1].kill();
    client.put(&file_path("f")).body("new").await.refused(Code::NotEnoughCopies);

    // A node that is known to be dead lowers the demand no more than one that seems alive.
    cluster.sees_live(&cluster[0], 1).await;
    client.put(&file_path("f")).body("new").await.refused(Code::NotEnoughCopies);
    client.download("f").await.holds("old");

    cluster[1].restart().await;
    cluster.whole().await;
    client.upload("f", "new").await;
}

#[tokio::test]
async fn the_second_copy_streams_during_the_upload_and_its_loss_fails_it() {
    let cluster = Cluster::of(&["a", "b"]).await;
    cluster[0].client().upload("f", "old").await;
    let bytes = noise("streamed", 16 * MIB);
    let (before, mut wire) = (cluster[1].disk_usage(), Wire::to(&cluster[0]).await);
    wire.request("PUT /files/data/f", &[&format!("Content-Length: {}", bytes.len() + 1)]).await;
    wire.send(&bytes).await;
    eventually(async || {
        ensure!(cluster[1].disk_usage() > before + 8 * MIB, "little has reached the second node");
        Ok(())
    })
    .await;

    cluster[1].kill();
    wire.send("!").await;
    wire.reply().await.refused(Code::NotEnoughCopies);
    cluster[0].client().download("f").await.holds("old");
}

#[tokio::test]
async fn a_node_with_another_secret_gets_no_place_in_the_cluster() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    cluster[2].kill();
    cluster[2].set("cluster_secret", "a-secret-that-the-others-do-not-share");
    cluster[2].spawn();
    assert!(!cluster[2].exited().await.success());
    assert!(cluster[2].log().to_lowercase().contains("secret"));
}
