//! What a healed cluster must come to by itself.

use std::{
    collections::{BTreeSet, HashSet},
    fs,
};

use anyhow::{Context, bail, ensure};
use granary_protocol::{CopyState, api::FileInfo};

use super::{history::Seen, workload::Workload};
use crate::{
    faults::disk::blob_files,
    harness::{Client, Cluster, eventually, file_path},
};

/// Every node gives the same unmarked answer for every key, each file lies sound on the disks of
/// two sites, and no disk has anything else. The answers go into the history too.
pub async fn demand_convergence(cluster: &Cluster, workload: &Workload) {
    cluster.whole().await;
    let clients: Vec<_> = cluster.nodes.iter().map(|node| node.client()).collect();
    let keys: Vec<_> = workload.history().0.keys().cloned().collect();
    let mut blobs = HashSet::new();
    for key in &keys {
        blobs.extend(eventually(async || settled(cluster, &clients, workload, key).await).await);
    }
    eventually(async || {
        let mut files: Vec<_> = cluster.nodes.iter().flat_map(blob_files).collect();
        files.retain(|path| !blobs.contains(path.file_name().unwrap().to_str().unwrap()));
        ensure!(files.is_empty(), "no file has a use for {files:?}");
        Ok(())
    })
    .await;
}

/// Returns the key's blob, if it has a file.
async fn settled(
    cluster: &Cluster,
    clients: &[Client],
    workload: &Workload,
    key: &str,
) -> anyhow::Result<Option<String>> {
    let mut answers = HashSet::new();
    for (node, client) in cluster.nodes.iter().zip(clients) {
        answers.insert(match workload.read(client, node, key, None, 0).await {
            Seen::File(file) if file.complete && !file.stale => Some((file.digest, file.length)),
            Seen::NotFound => None,
            other => bail!("{} says of {key}: {other:?}", node.name()),
        });
    }
    ensure!(answers.len() == 1, "the nodes differ on {key}: {answers:?}");
    let Some((digest, length)) = answers.into_iter().next().flatten() else { return Ok(None) };

    let info: FileInfo = clients[0].get(&format!("/api/v1{}", file_path(key))).await.try_json()?;
    let (blob, mut sites) = (info.parts[0].blob.to_string(), BTreeSet::new());
    for copy in info.replicas.iter().filter(|copy| copy.state.is_listed()) {
        ensure!(copy.state == CopyState::Ready, "{key} is still on its way: {info:?}");
        let path =
            cluster.node(copy.node.as_str()).data().join("blobs").join(&blob[..2]).join(&blob);
        let file = fs::read(&path).with_context(|| format!("{key} at {path:?}"))?;
        ensure!(file.get(..length).map(blake3::hash) == Some(digest), "{path:?} is damaged");
        sites.insert(&copy.site);
    }
    ensure!(sites.len() >= 2, "{key} is not in two sites: {info:?}");
    Ok(Some(blob))
}
