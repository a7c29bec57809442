//! Versions never change, and outlive their names for a while.

use anyhow::ensure;
use granary_protocol::{Code, VersionId, api::File, route};

use crate::harness::{Client, Cluster, MIB, Reply, eventually, file_path, noise};

async fn fetch(client: &Client, key: &str, version: VersionId) -> Reply {
    client.get(&file_path(key)).query(&[("version", &version.to_string())]).direct().await
}

async fn wait_until_gone(client: &Client, file: &File) {
    eventually(async || {
        let path = format!("{}?version={}", file_path(file.key.as_str()), file.version);
        let reply = client.head(&path).direct().await;
        ensure!(reply.status == 410, "{reply:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn replaced_and_deleted_versions_are_served_through_the_grace_period() {
    for cluster in [Cluster::single().await, Cluster::of(&["a", "b", "c"]).await] {
        let client = cluster[0].client();
        let (one, two) = (client.upload("f", "one").await, client.upload("f", "two").await);
        client.remove("f").await;
        for node in &cluster.nodes {
            let reply = fetch(&node.client(), "f", one.version).await.holds("one");
            assert_eq!(reply.header(route::VERSION), one.version.to_string());
            fetch(&node.client(), "f", two.version).await.holds("two");
            node.client().get(&file_path("f")).await.refused(Code::NoSuchFile);
        }
    }
}

#[tokio::test]
async fn a_write_that_is_guarded_by_a_date_is_refused() {
    let cluster = Cluster::single().await;
    let (client, path) = (cluster[0].client(), file_path("f"));
    client.upload("f", "kept").await;
    for write in [client.put(&path).body("lost"), client.delete(&path)] {
        let write = write.header("if-unmodified-since", "Mon, 01 Jan 2001 00:00:00 GMT");
        write.await.refused(Code::InvalidRequest);
    }
    client.download("f").await.holds("kept");
}

#[tokio::test]
async fn a_version_is_served_only_under_its_own_name() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let secret = client.upload("secret", "hidden").await;
    client.upload("f", "open").await;
    client.set_bucket("open", serde_json::json!({ "public": true })).await;
    client.put("/files/open/secret").body("open").await.expect(201);

    fetch(&client, "f", secret.version).await.refused(Code::VersionGone);
    fetch(&client, "f", VersionId::random()).await.refused(Code::VersionGone);
    let elsewhere = format!("/files/open/secret?version={}", secret.version);
    client.anonymous().get(&elsewhere).await.refused(Code::VersionGone);
    client.get("/files/data/f?version=latest").await.expect(400);
}

#[tokio::test]
async fn a_running_download_outlasts_the_grace_period_and_then_the_bytes_go() {
    let plan = Cluster::plan(&["a"]).sqlite().set("version_grace", "1s");
    let cluster = plan.set("sweep_interval", "200ms").start().await;
    // More than the sockets' buffers hold, so the node is still reading when the version ends.
    let (client, bytes) = (cluster[0].client(), noise("long", 48 * MIB));
    let old = client.upload("f", bytes.clone()).await;
    let download = client.get(&file_path("f")).open().await.unwrap();

    client.upload("f", "new").await;
    wait_until_gone(&client, &old).await;
    Reply::read(download).await.unwrap().holds(&bytes);

    eventually(async || {
        let on_disk = cluster[0].disk_usage();
        ensure!(on_disk < bytes.len() / 2, "{on_disk} bytes on disk");
        Ok(())
    })
    .await;
    client.download("f").await.holds("new");
}

#[tokio::test]
async fn a_download_that_relays_outlasts_the_grace_period_too() {
    let plan = Cluster::plan(&["a", "b", "c"]).set("version_grace", "1s");
    let cluster = plan.set("sweep_interval", "200ms").start().await;
    let (client, bytes) = (cluster[0].client(), noise("relayed", 48 * MIB));
    let old = client.upload("f", bytes.clone()).await;
    let relay = cluster.node_without("f").await.client();
    let download = relay.get(&file_path("f")).direct().open().await.unwrap();

    client.remove("f").await;
    wait_until_gone(&client, &old).await;
    Reply::read(download).await.unwrap().holds(&bytes);
}

#[tokio::test]
async fn a_replaced_version_can_be_described_by_name() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let old = client.upload("f", "old").await;
    client.upload("f", "newer").await;
    let described = |version| client.get(&format!("/api/v1{}?version={version}", file_path("f")));
    assert_eq!(described(old.version).await.json::<granary_protocol::api::FileInfo>().file, old);
    described(granary_protocol::VersionId::random()).await.refused(Code::VersionGone);
}
