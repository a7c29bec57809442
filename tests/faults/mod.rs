//! The promises hold while things break.

mod clocks;
mod cut_off;
mod disk;
mod drain;
mod failover;
mod folders;
mod fsync;
mod late;
mod mounts;
mod repair;
mod safety;
mod space;
mod starts;
mod stopping;
mod wan;

use anyhow::ensure;
use granary_protocol::CopyState;

use crate::harness::{Client, Cluster, KIB, eventually, noise};

/// Makes minutes of waiting into moments.
const HASTE: [(&str, &str); 4] = [
    ("lease", "3s"),
    ("plan_interval", "300ms"),
    ("sweep_interval", "300ms"),
    ("repair_grace", "3s"),
];

async fn hasty(sites: &[&str], settings: &[(&str, &str)]) -> Cluster {
    let settings = HASTE.iter().chain(settings);
    settings.fold(Cluster::plan(sites), |plan, (name, value)| plan.set(name, value)).start().await
}

fn contents(key: &str) -> bytes::Bytes {
    noise(key, 100 * KIB)
}

/// Uploads `count` files, each with its [`contents`].
async fn stock(client: &Client, count: usize) -> Vec<String> {
    let keys: Vec<_> = (0..count).map(|number| format!("file-{number}")).collect();
    for key in &keys {
        client.upload(key, contents(key)).await;
    }
    keys
}

/// Waits until every node has heard and carried out all that the catalog had for it.
async fn await_quiet(cluster: &Cluster) {
    eventually(async || {
        let sql = "SELECT (SELECT count(*) FROM changes) + count(*) FROM orders";
        ensure!(cluster.postgres().sql(sql) == "0", "a node has yet to catch up");
        Ok(())
    })
    .await;
}

/// Waits until these nodes, and perhaps others, have a ready copy.
async fn await_ready_on(client: &Client, key: &str, nodes: &[&str]) {
    eventually(async || {
        let ready = client.holders(key, CopyState::Ready).await;
        ensure!(
            nodes.iter().all(|node| ready.contains(&node.to_string())),
            "{key} is on {ready:?}"
        );
        Ok(())
    })
    .await;
}
