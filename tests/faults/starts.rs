//! A node that is started with a setting missing or mistaken, or twice.

use std::fs;

use granary_protocol::{api::Nodes, route};
use serde_json::json;

use super::{await_quiet, hasty};
use crate::harness::{BUCKET, Cluster, Node, file_path};

async fn site_of(node: &Node) -> String {
    let Nodes { nodes } = node.client().get("/api/v1/nodes").await.json();
    nodes.iter().find(|it| it.name.as_str() == node.name()).unwrap().site.to_string()
}

#[tokio::test]
async fn a_node_that_has_grown_into_a_cluster_never_opens_its_old_catalog() {
    let cluster = Cluster::plan(&["a", "b"]).lay_out().await;
    let (first, client) = (&cluster[0], cluster[0].client());
    let url = first.unset("catalog").unwrap();
    first.restart().await;
    client.set_bucket(BUCKET, json!({})).await;
    client.upload("f", "mine").await;
    first.kill();

    first.set("catalog", &url);
    assert!(first.refuses_to_start().await.contains("granary catalog copy"));
    cluster[1].restart().await;
    assert!(first.refuses_to_start().await.contains("into an empty database"));
    cluster[1].kill();
    fs::remove_dir_all(cluster[1].data()).unwrap();
    cluster.postgres().sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");

    let mut shell = first.shell();
    shell.env.insert("GRANARY_CLUSTER_SECRET", "only-needed-to-serve".to_owned());
    let data = first.data().display().to_string();
    shell.granary(&["catalog", "copy", "--data", &data, "--catalog", &url]).await.exits(0);
    first.unset("catalog");
    assert!(first.refuses_to_start().await.contains("call the move off"));
    first.set("catalog", &url);
    cluster.start().await;

    for node in &cluster.nodes {
        node.kill();
        let url = node.unset("catalog").unwrap();
        assert!(node.refuses_to_start().await.contains("GRANARY_CATALOG"));
        node.set("catalog", &url);
    }
    first.set("catalog", &format!("sqlite:{data}/catalog.db"));
    assert!(first.refuses_to_start().await.contains("GRANARY_CATALOG"));
    first.set("catalog", &url);
    cluster.start().await;
    client.download("f").await.holds("mine");
}

#[tokio::test]
async fn a_node_stays_in_its_site_unless_it_is_moved_and_a_near_twin_is_pointed_out() {
    let cluster = hasty(&["lyon", "paris"], &[]).await;
    let node = &cluster[1];
    node.unset("site");
    node.restart().await;
    assert_eq!(site_of(node).await, "paris");
    node.kill();
    fs::remove_dir_all(node.data()).unwrap();
    node.restart().await;
    assert_eq!(site_of(node).await, "paris");

    node.set("site", "Lyon");
    node.restart().await;
    let twins = "the sites Lyon and lyon count as two";
    assert!(node.log().contains("from the site paris to Lyon") && node.log().contains(twins));
    assert!(node.shell().granary(&["status"]).await.text().contains(twins));

    node.set("site", "default");
    node.restart().await;
    assert_eq!(site_of(node).await, "default");
}

#[tokio::test]
async fn a_displaced_process_never_passes_off_an_older_state() {
    let cluster = hasty(&["a", "b"], &[("lease", "6s"), ("write_copies", "1")]).await;
    let (writer, displaced) = (cluster[0].client(), cluster[1].client());
    writer.upload("f", "old").await;
    displaced.download("f").await.holds("old");
    await_quiet(&cluster).await;

    // So that it does not find out.
    cluster[1].catalog_link().cut();
    let twin = cluster[1].twin();
    twin.set("catalog", &cluster.postgres().url());
    twin.restart().await;
    writer.upload("f", "new").await;
    let reply = displaced.get(&file_path("f")).direct().await;
    assert!(reply.body != "old" || reply.has(route::STALE), "{reply:?}");
}
