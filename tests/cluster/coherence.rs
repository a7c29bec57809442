//! A warm download needs nobody else, and yet an acknowledged change is seen everywhere.

use anyhow::ensure;
use granary_protocol::{Code, api::Candidates, route};
use serde_json::json;

use crate::harness::{BUCKET, Cluster, KIB, Reply, eventually, file_path, noise};

#[tokio::test]
async fn every_node_answers_with_the_state_last_acknowledged() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let clients: Vec<_> = cluster.nodes.iter().map(|node| node.client()).collect();
    for (round, writer) in clients.iter().cycle().take(16).enumerate() {
        let contents = (round % 4 != 3).then(|| format!("round {round}"));
        match &contents {
            Some(contents) => drop(writer.upload("f", contents.clone()).await),
            None => writer.remove("f").await,
        }
        for reader in &clients {
            let reply = reader.get(&file_path("f")).direct().await;
            match &contents {
                Some(contents) => drop(reply.holds(contents)),
                None => drop(reply.refused(Code::NoSuchFile)),
            }
            assert_eq!(reader.keys().await.len(), contents.iter().count());
        }
    }
}

#[tokio::test]
async fn rights_that_are_taken_away_are_gone_on_every_node() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (admin, path) = (cluster[0].client(), file_path("f"));
    admin.upload("f", "x").await;
    let (ada, bob) = (admin.enrol("ada").await, admin.enrol("bob").await);
    admin.put("/api/v1/users/bob").json(&json!({ "admin": true })).await.expect(200);
    admin.set_bucket(BUCKET, json!({ "public": true, "owner": "ada" })).await;
    let link = admin.share(json!({ "key": "f" })).await;
    let far = cluster[1].client();

    for (reader, target, revocation, code) in [
        (
            far.anonymous(),
            path.clone(),
            admin.put("/api/v1/buckets/data").json(&json!({ "public": false })),
            Code::Unauthenticated,
        ),
        (
            far.anonymous(),
            format!("/s/{}", link.id),
            admin.delete(&format!("/api/v1/shares/{}", link.id)),
            Code::LinkRevoked,
        ),
        (
            far.with_token(&ada.token),
            path.clone(),
            admin.delete(&format!("/api/v1/tokens/{}", ada.info.id)),
            Code::Unauthenticated,
        ),
        (
            far.with_token(&bob.token),
            path.clone(),
            admin.put("/api/v1/users/bob").json(&json!({ "admin": false })),
            Code::Forbidden,
        ),
    ] {
        reader.get(&target).direct().await.holds("x");
        assert!(matches!(revocation.await.status, 200 | 204));
        reader.get(&target).direct().await.refused(code);
    }
}

#[tokio::test]
async fn a_warm_download_needs_neither_the_catalog_nor_another_node() {
    let cluster = Cluster::plan(&["a", "b"]).set("lease", "60s").start().await;
    let (admin, bytes) = (cluster[0].client(), noise("warm", 300 * KIB));
    admin.upload("f", bytes.clone()).await;
    let ada = admin.enrol("ada").await;
    admin.set_bucket(BUCKET, json!({ "owner": "ada" })).await;
    let link = admin.share(json!({ "key": "f", "password": "sesame" })).await;
    let near = cluster[1].client();
    let download_every_way = async || {
        let by_link = near.anonymous().get(&format!("/s/{}", link.id));
        for call in [
            near.with_token(&ada.token).get(&file_path("f")),
            by_link.with(|request| request.basic_auth("", Some("sesame"))),
        ] {
            assert!(!call.await.holds(&bytes).has(route::STALE));
        }
    };

    download_every_way().await;
    cluster[1].catalog_link().cut();
    cluster[0].pause();
    download_every_way().await;
}

#[tokio::test]
async fn a_near_client_in_a_hurry_is_not_kept_waiting_for_the_list_of_copies() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let client = cluster[0].client();
    client.upload("f", "x").await;
    let copies = async |quick| {
        let offer = client.get(&format!("/api/v1/candidates/{BUCKET}/f?quick={quick}")).await;
        offer.json::<Candidates>().candidates.iter().filter_map(|node| node.copy).count()
    };
    eventually(async || {
        ensure!(copies(true).await == 0, "the node has a fresh list");
        Ok(())
    })
    .await;
    assert_eq!(copies(false).await, 2);
}

/// Either the new contents, an older state that is marked, or no answer.
#[track_caller]
fn assert_honest(reply: &Reply, newest: &str) {
    let honest = reply.status == 503 || reply.has(route::STALE) || reply.body == newest;
    assert!(honest, "{reply:?}");
}

#[tokio::test]
async fn a_change_waits_out_the_lease_of_a_node_that_cannot_hear() {
    let cluster = Cluster::plan(&["a", "b", "c"]).set("lease", "3s").start().await;
    let (writer, deaf) = (cluster[0].client(), cluster[2].client());
    deaf.upload("f", "old").await;
    deaf.download("f").await.holds("old");

    cluster[2].catalog_link().cut();
    writer.upload("f", "new").await;
    assert_honest(&deaf.get(&file_path("f")).direct().await, "new");

    cluster[2].catalog_link().restore();
    eventually(async || {
        let reply = deaf.get(&file_path("f")).direct().await;
        assert_honest(&reply, "new");
        ensure!(reply.body == "new" && !reply.has(route::STALE), "{reply:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn a_node_that_slept_through_a_change_does_not_trust_its_lease() {
    let cluster = Cluster::plan(&["a", "b"]).set("lease", "3s").start().await;
    let (writer, sleeper) = (cluster[0].client(), cluster[1].client());
    writer.upload("f", "old").await;
    sleeper.download("f").await.holds("old");

    cluster[1].pause();
    cluster[1].catalog_link().cut();
    writer.remove("f").await;
    cluster[1].resume();
    let reply = sleeper.get(&file_path("f")).direct().await;
    assert!(reply.status != 200 || reply.has(route::STALE), "{reply:?}");
}
