//! What a node does for a plain HTTP client that asks for a file it lacks.

use anyhow::ensure;
use futures_util::future::join_all;
use granary_protocol::{CopyState, route};
use serde_json::json;

use crate::harness::{
    ADMIN_TOKEN, BUCKET, Cluster, KIB, Link, MIB, Reply, eventually, file_path, noise,
};

#[tokio::test]
async fn twenty_clients_share_one_pull_and_are_served_while_it_runs() {
    let cluster = Cluster::plan(&["a", "b", "c"]).wan(Link::rtt_ms(40)).start().await;
    let bytes = noise("crowd", 8 * MIB);
    cluster[0].client().upload("f", bytes.clone()).await;
    let node = cluster.node_without("f").await;
    let (wan, site) = (cluster.wan(), node.site().name());
    let set_links = |link| ["a", "b", "c"].map(|other| wan.set(site, other, link));
    let before = wan.carried_into(site);

    set_links(Link::rtt_ms(40).mbit(2.0));
    let starts = (100..120).map(async |host| {
        let mut download = node.client().on_host(host).get(&file_path("f")).open().await.unwrap();
        assert_eq!(download.status(), 200);
        (download.chunk().await.unwrap().unwrap(), download)
    });
    let started = join_all(starts).await;
    assert!(wan.carried_into(site) - before < bytes.len(), "the pull had ended");

    set_links(Link::rtt_ms(40));
    let ends = started.into_iter().map(async |(first, download)| {
        assert!(bytes.starts_with(&first));
        Reply::read(download).await.unwrap().holds(&bytes[first.len()..]);
    });
    join_all(ends).await;
    let pulled = wan.carried_into(site) - before;
    assert!((bytes.len()..bytes.len() * 3 / 2).contains(&pulled), "{pulled} bytes came in");
}

#[tokio::test]
async fn what_was_relayed_is_served_again_without_crossing_a_link() {
    let cluster = Cluster::plan(&["a", "b", "c"]).wan(Link::rtt_ms(40)).start().await;
    let bytes = noise("kept", MIB);
    cluster[0].client().upload("f", bytes.clone()).await;
    let node = cluster.node_without("f").await;

    node.client().get(&file_path("f")).await.holds(&bytes);
    cluster.wan().isolate(node.site().name());
    let again = node.client().get(&file_path("f")).await.holds(&bytes);
    assert_eq!(again.header(route::SITE), node.site().name());
}

#[tokio::test]
async fn a_far_node_sends_curl_to_a_near_one_with_a_pass_for_that_version_alone() {
    let cluster = Cluster::plan(&["near", "far"]).wan(Link::rtt_ms(100)).start().await;
    let (owner, bytes) = (cluster[0].client(), noise("redirected", 900 * KIB));
    owner.set_bucket(BUCKET, json!({ "policy": "mirror" })).await;
    owner.upload("f", bytes.clone()).await;
    owner.upload("secret", "hidden").await;
    owner.await_holders("f", CopyState::Ready, &["far1", "near1"]).await;

    let location = eventually(async || {
        let reply = owner.at(&cluster[1]).get(&file_path("f")).await;
        ensure!(reply.status == 307, "{reply:?}");
        Ok(reply.header("location").to_owned())
    })
    .await;
    assert!(location.starts_with(&cluster[0].url()) && !location.contains(ADMIN_TOKEN));

    let (shell, url) = (cluster[0].shell(), cluster[1].url() + &file_path("f"));
    let curl = ["--oauth2-bearer", ADMIN_TOKEN, "-o", "f", "-w", "%header{granary-site}", &url];
    assert_eq!(shell.curl(&curl).await.text(), "near");
    assert!(shell.read("f") == bytes);

    let guest = owner.anonymous();
    let newer = owner.upload("f", "newer").await;
    let served = guest.get(&location).await.holds(&bytes);
    let other_version = location.replace(served.header(route::VERSION), &newer.version.to_string());
    for misuse in [
        guest.get(&location.replace("/f?", "/secret?")),
        guest.get(&other_version),
        guest.put(&location).body("lost"),
        guest.delete(&location),
    ] {
        let reply = misuse.await;
        assert!(matches!(reply.status, 401 | 403), "{reply:?}");
    }
}
