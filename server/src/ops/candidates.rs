//! The nodes that a client chooses among.

use std::sync::Arc;

use granary_catalog::{Bucket, Member};
use granary_protocol::{
    CopyState,
    api::{Candidate, Candidates},
};

use super::find::Found;
use crate::{copies, net::Caller, node::Node};

/// Every live node, with what it has: one without a copy can relay.
///
/// A near client `in_a_hurry` will most likely stay if the file is here. So it is not kept waiting
/// for the catalog, and may get no copies named at all.
pub(crate) async fn for_download(
    node: &Arc<Node>,
    Found { bucket, version }: &Found,
    in_a_hurry: Option<&Caller>,
) -> Candidates {
    let near = in_a_hurry.and_then(Caller::rtt).is_some_and(|rtt| rtt <= node.settings.local_rtt);
    let locations = &node.copies.locations;
    let replicas = match version.parts.first() {
        Some(part) if near && copies::open(node, part).await.is_some() => {
            locations.known(part.blob)
        }
        Some(part) => locations.find(node, part.blob).await,
        None => None,
    };
    let copy = |member: &Member| {
        Some(replicas.as_ref()?.iter().find(|replica| replica.node == member.name)?.state)
    };
    let candidates =
        reachable(node).into_iter().map(|member| candidate(copy(&member), member)).collect();
    let (file, parts) = (Some(version.file.clone()), version.parts.clone());
    Candidates { file, parts, policy: bucket.policy, portal: node.name.clone(), candidates }
}

/// The nodes with room, or else this one, which will say what is wrong.
pub(crate) fn for_upload(node: &Node, bucket: &Bucket, size: u64) -> Candidates {
    let mut members = reachable(node);
    let able = |member: &Member| !member.draining && member.status.room >= size;
    let any = members.iter().any(able);
    members.retain(|member| if any { able(member) } else { member.name == node.name });
    let candidates = members.into_iter().map(|member| candidate(None, member)).collect();
    Candidates {
        file: None,
        parts: Vec::new(),
        policy: bucket.policy,
        portal: node.name.clone(),
        candidates,
    }
}

fn reachable(node: &Node) -> Vec<Member> {
    let mut members = node.members.open();
    if members.iter().all(|member| member.name != node.name) {
        members.extend(node.members.get(&node.name));
    }
    members
}

fn candidate(copy: Option<CopyState>, Member { name, site, url, .. }: Member) -> Candidate {
    Candidate { node: name, site, url, copy }
}
