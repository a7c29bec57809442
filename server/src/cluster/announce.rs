//! What stands between a commit and its acknowledgement.

use std::time::Duration;

use futures_util::future::join_all;
use granary_catalog::{Member, Notice, Subject};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::{node::Node, peer::Message};

const RETRY: Duration = Duration::from_millis(200);

/// Returns once no node can answer with the older state and call it current: each has confirmed
/// that it forgot, or the lease that it held at the commit has run out.
pub(crate) async fn announce(node: &Node, Notice { subjects, audience }: Notice) {
    join_all(audience.iter().map(|member| tell(node, member, &subjects))).await;
    // A node that still reads from the last primary would miss even a new name.
    let lease = node.members.longest_lease();
    if let Some(end) =
        node.catalog.primary().and_then(|new| node.failover.old_leases_end(new, lease))
    {
        sleep_until(end).await;
    }
}

async fn tell(node: &Node, member: &Member, subjects: &[Subject]) {
    let end = node.members.lease_end(member);
    if member.name == node.name {
        return node.view.forget(subjects).await;
    }
    let message = Message::Forget(subjects.to_vec());
    while Instant::now() < end {
        match timeout_at(end, node.peers.send(member, &message)).await {
            Ok(Err(_)) => sleep(RETRY.min(end.saturating_duration_since(Instant::now()))).await,
            Ok(Ok(())) | Err(_) => return,
        }
    }
}
