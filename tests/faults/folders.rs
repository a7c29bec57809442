//! A node that comes back with another data folder than it left with.

use std::fs;

use anyhow::ensure;
use granary_protocol::{Code, CopyState, route};
use tempfile::TempDir;

use super::{
    await_quiet, contents,
    disk::{copy_folder, has_copy},
    hasty, stock,
};
use crate::harness::{Cluster, KIB, Node, eventually, file_path, noise};

async fn await_copies(node: &Node, keys: &[String]) {
    eventually(async || {
        keys.iter().try_for_each(|key| {
            ensure!(has_copy(node, &contents(key)), "{} lacks {key}", node.name());
            Ok(())
        })
    })
    .await;
}

#[tokio::test]
async fn a_wiped_folder_is_filled_again_without_waiting_for_the_grace() {
    let cluster = hasty(&["a", "b"], &[("repair_grace", "1h")]).await;
    let keys = stock(&cluster[0].client(), 3).await;
    for keeps_its_name in [true, false] {
        cluster[1].kill();
        fs::remove_dir_all(cluster[1].data()).unwrap();
        if !keeps_its_name {
            cluster[1].unset("name");
        }
        cluster[1].restart().await;
        await_copies(&cluster[1], &keys).await;
    }
}

#[tokio::test]
async fn the_folder_of_another_node_or_cluster_is_refused_and_left_alone() {
    let (cluster, other) = (hasty(&["a", "b"], &[]).await, hasty(&["a"], &[]).await);
    let keys = stock(&cluster[0].client(), 2).await;
    await_copies(&cluster[0], &keys).await;
    cluster.nodes.iter().chain(&other.nodes).for_each(Node::kill);

    for (node, complaint) in
        [(&cluster[1], "belongs to the node a1"), (&other[0], "another cluster")]
    {
        node.set("data", cluster[0].data().to_str().unwrap());
        node.spawn();
        assert!(!node.exited().await.success());
        assert!(node.log().contains(complaint), "{}", node.log());
    }
    cluster[0].restart().await;
    for key in &keys {
        cluster[0].client().download(key).await.holds(contents(key));
    }
}

#[tokio::test]
async fn a_folder_from_a_backup_catches_up_on_what_it_had_already_heard() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let (admin, node, backup) = (cluster[0].client(), &cluster[1], TempDir::new().unwrap());
    let ada = admin.enrol("ada").await;
    admin.upload("f", "old").await;
    node.client().download("f").await.holds("old");
    node.client().with_token(&ada.token).get("/api/v1/session").await.expect(200);
    assert!(node.terminate().await.success());
    copy_folder(&node.data(), backup.path());

    node.restart().await;
    cluster.whole().await;
    admin.upload("f", "new").await;
    admin.delete(&format!("/api/v1/tokens/{}", ada.info.id)).await.expect(204);
    let keys = stock(&admin, 2).await;
    await_quiet(&cluster).await;

    node.kill();
    fs::remove_dir_all(node.data()).unwrap();
    copy_folder(backup.path(), &node.data());
    node.restart().await;
    let reply = node.client().get(&file_path("f")).direct().await;
    assert!(reply.body == "new" || reply.has(route::STALE), "{reply:?}");
    let revoked = node.client().with_token(&ada.token);
    revoked.get("/api/v1/session").await.refused(Code::Unauthenticated);
    await_copies(node, &keys).await;
}

/// Stops every node and points it at an empty folder, as if no disk had mounted.
fn unmount(cluster: &Cluster) -> TempDir {
    let empty = TempDir::new().unwrap();
    for node in &cluster.nodes {
        node.kill();
        node.set("data", empty.path().join(node.name()).to_str().unwrap());
    }
    empty
}

fn remount(cluster: &Cluster) {
    for node in &cluster.nodes {
        node.kill();
        node.set("data", node.data().to_str().unwrap());
    }
}

#[tokio::test]
async fn an_empty_folder_may_not_write_off_the_last_copies() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let keys = stock(&cluster[0].client(), 3).await;
    let _empty = unmount(&cluster);
    cluster[0].restart().await;
    assert!(cluster[1].refuses_to_start().await.contains("--replace-disk"));
    cluster[1].set("data", cluster[1].data().to_str().unwrap());
    cluster[1].restart().await;
    for key in &keys {
        cluster[1].client().await_holders(key, CopyState::Ready, &["a1", "b1"]).await;
    }

    // The last copies are now on a1's temporary folder. Its real one has them too, so it may join.
    let _empty_again = unmount(&cluster);
    cluster[1].restart().await;
    remount(&cluster);
    cluster[0].restart().await;
    for key in &keys {
        cluster[0].client().download(key).await.holds(contents(key));
    }
}

#[tokio::test]
async fn copies_that_come_back_as_spares_do_not_yield_to_an_upload() {
    let cluster = hasty(&["a", "b"], &[("capacity", "1000KiB")]).await;
    let (client, keys) = (cluster[0].client(), stock(&cluster[0].client(), 10).await);
    await_quiet(&cluster).await;
    let _empty = unmount(&cluster);
    cluster.nodes.iter().for_each(|node| node.spawn_with(&["--replace-disk"]));
    cluster.whole().await;

    // Without this the planners soon list the spares again, and the upload has to be quick.
    let planners_wait = cluster.postgres().hold("test", "LOCK TABLE contracts");
    remount(&cluster);
    cluster.nodes.iter().for_each(Node::spawn);
    cluster.whole().await;
    for key in &keys {
        client.await_holders(key, CopyState::Spare, &["a1", "b1"]).await;
    }
    client.put(&file_path("new")).body(noise("new", 900 * KIB)).await.refused(Code::DiskFull);

    drop(planners_wait);
    for key in &keys {
        client.await_holders(key, CopyState::Ready, &["a1", "b1"]).await;
        assert!(cluster.nodes.iter().all(|node| has_copy(node, &contents(key))));
    }
}
