//! A node that stays away has its copies made again; one that is soon back costs nothing.

use std::time::Duration;

use anyhow::ensure;
use granary_protocol::{Code, CopyState, route};
use serde_json::json;
use tokio::time::Instant;

use super::{
    await_ready_on, contents,
    disk::{await_blob_count, blob_files, has_copy},
    hasty, stock,
};
use crate::harness::{BUCKET, MIB, eventually, file_path, noise};

#[tokio::test]
async fn a_lost_node_s_copies_are_remade_and_its_return_brings_back_nothing_deleted() {
    let cluster = hasty(&["a", "b", "c"], &[("version_grace", "0s")]).await;
    let (lost, client) = (cluster[0].client(), cluster[1].client());
    client.set_bucket(BUCKET, json!({ "policy": "fixed", "copies": 2 })).await;
    let keys = stock(&lost, 6).await;
    for key in &keys {
        lost.download(key).await;
    }

    cluster[0].kill();
    for key in &keys {
        await_ready_on(&client, key, &["b1", "c1"]).await;
        assert!(cluster.nodes[1..].iter().all(|node| has_copy(node, &contents(key))));
    }
    client.remove(&keys[0]).await;
    client.upload(&keys[1], "newer").await;

    cluster[0].restart().await;
    let back = cluster[0].client();
    let (deleted, replaced) = (back.get(&file_path(&keys[0])), back.download(&keys[1]).await);
    assert!(replaced.has(route::STALE) || replaced.body == "newer", "{replaced:?}");
    deleted.await.refused(Code::NoSuchFile);
    eventually(async || {
        for key in &keys[1..] {
            let ready = client.holders(key, CopyState::Ready).await;
            ensure!(ready.len() == 2, "{key} is on {ready:?}");
        }
        ensure!(keys[..2].iter().all(|key| !has_copy(&cluster[0], &contents(key))));
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn a_short_outage_moves_nothing() {
    let cluster = hasty(&["a", "b", "c"], &[("repair_grace", "1h")]).await;
    let client = cluster[1].client();
    let keys = stock(&cluster[0].client(), 4).await;

    cluster[0].kill();
    cluster.sees_live(&cluster[1], 2).await;
    // A change of policy has every file planned anew.
    client.set_bucket(BUCKET, json!({ "policy": "fixed", "copies": 2 })).await;
    eventually(async || {
        let due = "SELECT (SELECT count(*) FROM surveys) + count(*) FROM blobs WHERE review < 100";
        ensure!(cluster.postgres().sql(due) == "0", "the planner has yet to look");
        Ok(())
    })
    .await;
    cluster[0].restart().await;
    cluster.whole().await;

    for key in &keys {
        let replicas = client.stat(key).await.replicas;
        assert_eq!(replicas.len(), 2, "{replicas:?}");
    }
    assert_eq!(cluster.nodes.iter().flat_map(blob_files).count(), 2 * keys.len());
}

#[tokio::test]
async fn repair_keeps_to_the_background_rate() {
    let cluster = hasty(&["a", "b", "c"], &[("background_rate", "1MiB")]).await;
    cluster[0].client().upload("f", noise("slow", 5 * MIB)).await;
    let empty = cluster.node_without("f").await;
    cluster[0].kill();

    await_blob_count(empty, 1).await;
    let begun = Instant::now();
    await_ready_on(&empty.client(), "f", &["b1", "c1"]).await;
    assert!(begun.elapsed() > Duration::from_secs(2), "5 MiB came in {:?}", begun.elapsed());
}
