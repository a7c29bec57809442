//! Stopping a node on purpose costs its users nothing.

use std::cell::Cell;

use anyhow::ensure;
use futures_util::future::join;
use granary_protocol::api::Candidates;
use rustix::process::Signal;

use super::{contents, hasty, stock};
use crate::harness::{Cluster, MIB, Node, Wire, eventually, file_path, noise};

async fn await_closed_port(node: &Node) {
    eventually(async || {
        ensure!(node.client().get("/healthz").try_send().await.is_err(), "it still accepts");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn sigterm_lets_running_transfers_finish_and_no_node_points_at_the_closed_port() {
    let cluster = Cluster::plan(&["a", "b", "c"]).set("shutdown_grace", "10m").start().await;
    let (node, bytes) = (&cluster[0], noise("running", 16 * MIB));
    node.client().upload("down", bytes.clone()).await;
    let download = node.client().get(&file_path("down")).direct().open().await.unwrap();
    let mut upload = Wire::to(node).await;
    upload.request("PUT /files/data/up", &["Content-Length: 4", "Expect: 100-continue"]).await;
    upload.reply().await.expect(100);
    upload.send("la").await;

    node.signal(Signal::TERM);
    await_closed_port(node).await;
    let offered: Candidates = cluster[1].client().get("/api/v1/candidates/data/down").await.json();
    assert!(
        offered.candidates.iter().all(|offer| offer.node.as_str() != node.name()),
        "{offered:?}"
    );

    upload.send("te").await;
    upload.reply().await.expect(201);
    assert!(download.bytes().await.unwrap() == bytes);
    drop(upload);
    assert!(node.exited().await.success());
    cluster[1].client().download("up").await.holds("late");
}

#[tokio::test]
async fn a_rolling_restart_fails_no_download() {
    let cluster = hasty(&["a", "b", "c"], &[("repair_grace", "1h")]).await;
    let keys = stock(&cluster[0].client(), 6).await;
    let mut shell = cluster[0].shell();
    let portals: Vec<_> = cluster.nodes.iter().map(Node::url).collect();
    shell.env.insert("GRANARY_URL", portals.join(","));

    let (rolling, downloads) = (Cell::new(true), Cell::new(0));
    let roll = async {
        for node in &cluster.nodes {
            assert!(node.terminate().await.success());
            let wanted = downloads.get() + 2;
            eventually(async || {
                (downloads.get() >= wanted).then_some(()).ok_or(anyhow::anyhow!("none"))
            })
            .await;
            node.restart().await;
        }
        rolling.set(false);
    };
    let download = async {
        for key in keys.iter().cycle().take_while(|_| rolling.get()) {
            let ran = shell.granary(&["get", &format!("data/{key}"), "-"]).await.exits(0);
            assert!(ran.stdout == contents(key));
            downloads.set(downloads.get() + 1);
        }
    };
    join(roll, download).await;
}

#[tokio::test]
async fn an_upload_whose_second_node_restarts_is_stored_whole_or_refused() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (client, bytes) = (cluster[0].client(), noise("interrupted", 6 * MIB));
    client.upload("f", "old").await;
    let mut upload = Wire::to(&cluster[0]).await;
    upload.request("PUT /files/data/f", &[&format!("Content-Length: {}", bytes.len())]).await;
    upload.send(&bytes[..bytes.len() - 1]).await;
    super::disk::await_blob_count(&cluster[1], 2).await;

    cluster[1].restart().await;
    upload.send(&bytes[bytes.len() - 1..]).await;
    let reply = upload.reply().await;
    let stands: &[u8] = if reply.status == 200 {
        &bytes
    } else {
        reply.refused(granary_protocol::Code::NotEnoughCopies);
        b"old"
    };
    cluster[0].kill();
    cluster[1].client().download("f").await.holds(stands);
}
