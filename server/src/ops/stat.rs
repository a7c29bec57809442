//! Where a file's copies are, and why.

use std::collections::BTreeMap;

use granary_catalog::{Bucket, Located};
use granary_protocol::{
    CopyState, Key, NodeName, VersionId,
    api::{Explanation, FileInfo, Replica},
};

use super::find::{locate_version, no_such_file};
use crate::{
    error::Result,
    node::Node,
    placement::{Briefing, Planner, Records},
};

const CLUSTERS_SHOWN: usize = 20;

/// Of the current version, or of the one named.
pub(crate) async fn stat(
    node: &Node,
    bucket: &Bucket,
    key: &Key,
    named: Option<VersionId>,
) -> Result<FileInfo> {
    let located = match named {
        Some(version) => locate_version(node, bucket, key, version).await?,
        None => locate(node, bucket, key).await?,
    };
    let replicas = replicas(node, &located);
    let blobs = located.version.parts.iter().map(|part| part.blob);
    let availability =
        Records::measure(node, &node.members.all()).availability(blobs, &located.replicas);
    Ok(FileInfo {
        file: located.version.file,
        parts: located.version.parts,
        replicas,
        availability,
    })
}

/// Plans the file as the planner would, and changes nothing. A file in parts goes by its first.
pub(crate) async fn why(node: &Node, bucket: &Bucket, key: &Key) -> Result<Explanation> {
    let located = locate(node, bucket, key).await?;
    let blob = located.version.parts.first().ok_or_else(no_such_file)?.blob;
    let (mut facts, members) = node.catalog.facts(&[blob]).await?;
    let briefing = Briefing::fetch(node, &facts).await?;
    let plan =
        Planner::new(node, &members, briefing).plan(facts.first_mut().ok_or_else(no_such_file)?);

    let mut clusters = BTreeMap::<String, f64>::new();
    let topology = node.learner.topology();
    for (asked, client, downloads) in node.requests.demand().of(blob, node.clock.now()) {
        *clusters.entry(topology.cluster(asked, client)).or_default() += downloads;
    }
    let mut demand: Vec<_> = clusters.into_iter().collect();
    demand.sort_by(|a, b| b.1.total_cmp(&a.1));
    demand.truncate(CLUSTERS_SHOWN);
    Ok(Explanation {
        policy: bucket.policy,
        min_copies: bucket.min_copies,
        wanted_copies: plan.wanted,
        reason: plan.reason,
        demand,
        replicas: replicas(node, &located),
    })
}

async fn locate(node: &Node, bucket: &Bucket, key: &Key) -> Result<Located> {
    node.view
        .ask(async { Ok(node.catalog.current(&bucket.name, key).await?) })
        .await?
        .ok_or_else(no_such_file)
}

/// What each node has of the whole file: the least that it has of any part.
pub(crate) fn replicas(node: &Node, Located { version, replicas }: &Located) -> Vec<Replica> {
    let mut by_node = BTreeMap::<&NodeName, Vec<_>>::new();
    replicas.iter().for_each(|replica| by_node.entry(&replica.node).or_default().push(replica));
    let blobs: std::collections::HashSet<_> = version.parts.iter().map(|part| part.blob).collect();
    let summary = |(name, copies): (&NodeName, Vec<&granary_catalog::Replica>)| {
        let least = copies.iter().max_by_key(|copy| copy.state)?;
        Some(Replica {
            node: name.clone(),
            site: node.members.get(name)?.site,
            state: if copies.len() < blobs.len() { CopyState::Partial } else { least.state },
            reason: least.reason.clone(),
            since: least.since,
        })
    };
    by_node.into_iter().filter_map(summary).collect()
}
