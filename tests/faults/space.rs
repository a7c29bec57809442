//! Space comes back, and not before its time.

use anyhow::ensure;
use granary_protocol::Code;

use super::{
    disk::{await_blob_count, blob_files, has_copy},
    hasty, stock,
};
use crate::harness::{MIB, Wire, eventually, file_path, noise};

#[tokio::test]
async fn deletes_overwrites_and_failed_uploads_leave_nothing_on_any_disk() {
    let cluster = hasty(&["a", "b"], &[("version_grace", "500ms")]).await;
    let client = cluster[0].client();
    let keys = stock(&client, 3).await;
    client.remove(&keys[0]).await;
    client.remove(&keys[1]).await;
    client.upload(&keys[2], "the only one left").await;

    let refused = client.put(&file_path(&keys[2])).header("if-none-match", "*").body("refused");
    refused.await.refused(Code::PreconditionFailed);
    let mut abandoned = Wire::to(&cluster[0]).await;
    abandoned.request("PUT /files/data/abandoned", &["Content-Length: 9000000"]).await;
    abandoned.send(noise("abandoned", 4 * MIB)).await;
    abandoned.finish().await;
    abandoned.reply().await.refused(Code::IncompleteBody);

    for node in &cluster.nodes {
        await_blob_count(node, 1).await;
        node.client().download(&keys[2]).await.holds("the only one left");
    }
}

#[tokio::test]
async fn an_upload_whose_node_died_before_the_commit_is_cleared_away() {
    let cluster = hasty(&["a", "b"], &[("stall_timeout", "1s"), ("lease", "20s")]).await;
    let client = cluster[0].client();
    client.upload("kept", "warms the view").await;
    cluster.postgres().stop();
    tokio::select! {
        reply = client.put(&file_path("f")).body("never committed").into_future() => panic!("{reply:?}"),
        () = eventually(async || {
            let count = cluster.nodes.iter().flat_map(blob_files).count();
            ensure!(count == 4, "the upload has yet to reach both disks");
            Ok(())
        }) => cluster[0].kill(),
    }

    cluster.postgres().restart();
    cluster[0].restart().await;
    for node in &cluster.nodes {
        await_blob_count(node, 1).await;
    }
    cluster[0].client().get(&file_path("f")).await.refused(Code::NoSuchFile);
}

#[tokio::test]
async fn a_running_download_keeps_its_version_past_the_grace() {
    let cluster = hasty(&["a", "b"], &[("version_grace", "0s")]).await;
    let (client, bytes) = (cluster[0].client(), noise("running", 24 * MIB));
    client.upload("f", bytes.clone()).await;
    let running = cluster[1].client().get(&file_path("f")).direct().open().await.unwrap();
    client.remove("f").await;

    // What is deleted later goes first, so the sweepers have had their chance.
    client.upload("witness", "a witness").await;
    client.remove("witness").await;
    await_blob_count(&cluster[0], 1).await;
    assert!(has_copy(&cluster[0], &bytes));

    assert!(running.bytes().await.unwrap() == bytes);
    for node in &cluster.nodes {
        await_blob_count(node, 0).await;
    }
}
