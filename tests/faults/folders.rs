//! A node that comes back with another data folder than it left with.

use std::fs;

use anyhow::ensure;
use granary_protocol::{Code, route};
use tempfile::TempDir;

use super::{
    contents,
    disk::{copy_folder, has_copy},
    hasty, stock,
};
use crate::harness::{Node, eventually, file_path};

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
    eventually(async || {
        ensure!(
            cluster.postgres().sql("SELECT count(*) FROM changes") == "0",
            "it has yet to hear"
        );
        Ok(())
    })
    .await;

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
