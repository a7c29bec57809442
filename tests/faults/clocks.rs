//! Nodes whose clocks are days apart.

use std::{
    fs,
    time::{Duration, SystemTime},
};

use anyhow::ensure;
use granary_protocol::{Code, CopyState, Timestamp, route};
use serde_json::json;

use super::HASTE;
use crate::harness::{Cluster, GRANARY, Node, eventually, file_path};

/// Shifts the node's wall clock, and the times that it sees on files with it.
fn skew(node: &Node, offset: &str) {
    let folders = fs::read_dir("/usr/lib").unwrap().flatten();
    let mut libraries = folders.map(|folder| folder.path().join("faketime/libfaketimeMT.so.1"));
    let library =
        libraries.find(|path| path.exists()).expect("faketime is installed: run scripts/setup");
    let (preload, offset) =
        (format!("LD_PRELOAD={}", library.display()), format!("FAKETIME={offset}"));
    node.run_as(&["env", &preload, &offset, "FAKETIME_DONT_FAKE_MONOTONIC=1", GRANARY]);
}

#[tokio::test]
async fn skew_harms_no_promise() {
    let plan =
        HASTE.iter().fold(Cluster::plan(&["a", "b"]), |plan, (name, value)| plan.set(name, value));
    let cluster = plan.lay_out().await;
    skew(&cluster[0], "+3d");
    skew(&cluster[1], "-3d");
    cluster.start().await;
    let (ahead, behind) = (cluster[0].client(), cluster[1].client());
    let day =
        async |node: &Node| node.client().get("/healthz").await.header("date")[..3].to_owned();
    assert_ne!(day(&cluster[0]).await, day(&cluster[1]).await, "the clocks were not shifted");

    let first = ahead.upload("f", "first").await;
    let second = behind.upload("f", "second").await;
    let now = Timestamp::from(SystemTime::now());
    assert!(
        first.modified < second.modified && now.since(first.modified) < Duration::from_mins(10)
    );
    assert_eq!(ahead.holders("f", CopyState::Ready).await, ["a1", "b1"]);

    let lasting = behind.share(json!({ "key": "f", "expires_in": 3600 })).await;
    let brief = ahead.share(json!({ "key": "f", "expires_in": 1 })).await;
    for client in [&ahead, &behind] {
        client.download("f").await.holds("second");
        client.get(&format!("/s/{}", lasting.id)).direct().await.holds("second");
        eventually(async || {
            let reply = client.get(&format!("/s/{}", brief.id)).direct().await;
            ensure!(reply.status != 200, "the link lives on");
            Ok(reply.refused(Code::LinkExpired))
        })
        .await;
        let in_grace =
            client.get(&file_path("f")).query(&[("version", &first.version.to_string())]);
        in_grace.direct().await.holds("first");
    }

    // Three days are past `max_stale`, if a node that starts cut off goes by its own clock.
    assert!(cluster[0].terminate().await.success());
    cluster[0].catalog_link().cut();
    cluster[0].spawn();
    cluster[0].answers("/healthz").await;
    let reply = cluster[0].client().download("f").await.holds("second");
    assert!(reply.header(route::STALE).parse::<u64>().unwrap() < 600, "{reply:?}");
}
