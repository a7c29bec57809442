//! A node that has lost the catalog and every other node.

use anyhow::ensure;
use granary_protocol::{Code, route};
use serde_json::json;

use super::{
    await_quiet, contents,
    disk::{await_blob_count, blob_files},
    hasty, stock,
};
use crate::harness::{BUCKET, Client, eventually, file_path};

async fn await_stale_for(client: &Client, key: &str, seconds: u64) {
    eventually(async || {
        let reply = client.download(key).await.holds(contents(key));
        ensure!(reply.has(route::STALE) && reply.header(route::STALE).parse::<u64>()? >= seconds);
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn it_serves_what_it_holds_also_after_a_restart_and_deletes_nothing() {
    let short = [("version_grace", "0s"), ("stall_timeout", "1s")];
    let cluster = hasty(&["a", "b"], &short).await;
    let (admin, node) = (cluster[0].client(), &cluster[1]);
    let ada = admin.enrol("ada").await;
    admin.set_bucket(BUCKET, json!({ "owner": "ada" })).await;
    let keys = stock(&admin, 3).await;
    let link = admin.share(json!({ "key": keys[2] })).await;
    // It has never been asked for any of this, so all that it knows it has fetched by itself.
    await_quiet(&cluster).await;

    node.catalog_link().cut();
    admin.remove(&keys[0]).await;
    cluster[0].kill();
    for restarted in [false, true] {
        if restarted {
            node.kill();
            node.spawn();
            node.answers("/healthz").await;
        }
        let client = node.client().with_token(&ada.token);
        await_stale_for(&client, &keys[1], if restarted { 0 } else { 6 }).await;
        let shared = client.anonymous().get(&format!("/s/{}", link.id)).await;
        assert!(shared.holds(contents(&keys[2])).has(route::STALE));
        let refusals = [
            client.get(&file_path("unheard-of")),
            client.get("/files/unheard-of/f"),
            client.get(&format!("/s/{}", granary_protocol::ShareId::random())),
            client.get(&format!("/api/v1/files/{BUCKET}")),
            client.put(&file_path("new")).body("x"),
            client.delete(&file_path(&keys[1])),
            client.get("/readyz"),
        ];
        for reply in futures_util::future::join_all(refusals.map(IntoFuture::into_future)).await {
            reply.refused(Code::Unavailable);
        }
        client.anonymous().get(&file_path(&keys[1])).await.refused(Code::Unauthenticated);
        assert_eq!(blob_files(node).len(), keys.len());
    }

    node.catalog_link().restore();
    node.answers("/readyz").await;
    node.client().get(&file_path(&keys[0])).await.refused(Code::NoSuchFile);
    await_blob_count(node, keys.len() - 1).await;
}

#[tokio::test]
async fn it_stops_after_max_stale_and_a_restart_does_not_reset_that() {
    let cluster = hasty(&["a"], &[("max_stale", "6s")]).await;
    let (node, keys) = (&cluster[0], stock(&cluster[0].client(), 1).await);
    let (client, path) = (node.client(), file_path(&keys[0]));
    client.download(&keys[0]).await;
    cluster.postgres().stop();
    eventually(async || {
        let reply = client.get(&path).await;
        ensure!(reply.status != 200, "it still serves");
        assert!(reply.refused(Code::Unavailable).detail.contains("too long"));
        Ok(())
    })
    .await;

    node.kill();
    node.spawn();
    node.answers("/healthz").await;
    node.client().get(&path).await.refused(Code::Unavailable);
    cluster.postgres().restart();
    node.answers("/readyz").await;
    node.client().download(&keys[0]).await.holds(contents(&keys[0]));
}

#[tokio::test]
async fn removing_a_user_revokes_what_was_theirs_and_leaves_the_rest_of_the_view() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let (admin, node) = (cluster[0].client(), &cluster[1]);
    let keys = stock(&admin, 2).await;
    let ada = node.client().with_token(&admin.enrol("ada").await.token);
    admin.set_bucket(BUCKET, json!({ "owner": "ada" })).await;
    let link = format!("/s/{}", ada.share(json!({ "key": keys[0] })).await.id);
    admin.set_bucket(BUCKET, json!({ "owner": "admin" })).await;
    ada.anonymous().get(&link).await.expect(200);
    await_quiet(&cluster).await;

    // It hears of the removal from the other node, and can read nothing again.
    node.catalog_link().cut();
    admin.delete("/api/v1/users/ada").await.expect(204);
    assert_eq!(cluster.postgres().sql("SELECT count(*) FROM changes WHERE node = 'b1'"), "3");
    await_stale_for(&node.client(), &keys[1], 0).await;
    node.catalog_link().restore();
    node.answers("/readyz").await;
    ada.get("/api/v1/session").await.refused(Code::Unauthenticated);
    ada.anonymous().get(&link).await.refused(Code::NotFound);
}
