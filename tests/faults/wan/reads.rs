//! A disk whose reads fail. Making them fail takes the right to trace another process.

use anyhow::ensure;
use granary_protocol::{Code, CopyState};

use crate::{
    faults::{
        await_quiet, contents,
        disk::{FailingReads, has_copy},
        hasty, stock,
    },
    harness::{Cluster, eventually, file_path},
};

#[tokio::test]
async fn a_passing_read_error_costs_no_copy() {
    for cluster in [Cluster::single().await, hasty(&["a", "b"], &[]).await] {
        let keys = stock(&cluster[0].client(), 1).await;
        let mut failing = Vec::new();
        for node in &cluster.nodes {
            eventually(async || {
                ensure!(has_copy(node, &contents(&keys[0])), "it is still staged");
                Ok(())
            })
            .await;
            failing.push(FailingReads::on(node).await);
        }
        for node in cluster.nodes.iter().cycle().take(4) {
            node.client().get(&file_path(&keys[0])).direct().await.refused(Code::Unavailable);
        }
        drop(failing);
        for node in &cluster.nodes {
            eventually(async || {
                let reply = node.client().get(&file_path(&keys[0])).direct().await;
                ensure!(reply.body == contents(&keys[0]), "{reply:?}");
                ensure!(has_copy(node, &contents(&keys[0])), "{} has no copy", node.name());
                Ok(())
            })
            .await;
        }
    }
}

#[tokio::test]
async fn a_copy_that_stays_unreadable_is_kept_and_fetched_again() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let (client, keys) = (cluster[0].client(), stock(&cluster[0].client(), 1).await);
    await_quiet(&cluster).await;
    let failing = FailingReads::on(&cluster[0]).await;
    client.download(&keys[0]).await.holds(contents(&keys[0]));
    client.await_holders(&keys[0], CopyState::Pulling, &["a1"]).await;
    eventually(async || {
        let mut kept = cluster[0].data().join("quarantine").read_dir()?.flatten();
        let is_it = |file: std::fs::DirEntry| {
            std::fs::read(file.path()).unwrap().starts_with(&contents(&keys[0]))
        };
        ensure!(kept.any(is_it), "the unreadable file has not made way");
        Ok(())
    })
    .await;
    drop(failing);
    client.await_holders(&keys[0], CopyState::Ready, &["a1", "b1"]).await;
    assert!(has_copy(&cluster[0], &contents(&keys[0])));
}
