//! The members of the cluster, as an admin manages them.

use std::sync::Arc;

use granary_catalog::Member;
use granary_protocol::{Code, NodeName, api};
use tokio::time::sleep;

use crate::{
    auth::Account,
    cluster::is_live,
    error::{Error, Result},
    node::Node,
    placement::Records,
};

pub(crate) async fn list(node: &Node, account: &Account) -> Result<Vec<api::Node>> {
    account.require_admin("list nodes")?;
    node.lease.contact().await?;
    Ok(describe(node, node.catalog.nodes().await?))
}

/// Takes each member with the number of its copies.
pub(super) fn describe(node: &Node, nodes: Vec<(Member, u64)>) -> Vec<api::Node> {
    let members: Vec<_> = nodes.iter().map(|(member, _)| member.clone()).collect();
    let records = Records::measure(node, &members);
    let describe = |(member, copies): (Member, u64)| {
        let record = records.of(&member.name);
        let live = is_live(&member, node.clock.now());
        let Member { name, site, url, seen, draining, status, .. } = member;
        api::Node {
            name,
            site,
            url,
            live,
            draining,
            last_seen: seen,
            capacity: status.capacity,
            used: status.used,
            copies,
            availability: record.availability,
            bandwidth: record.bandwidth as u64,
        }
    };
    nodes.into_iter().map(describe).collect()
}

/// A draining node gets no new copies, and those that it has are made again elsewhere.
pub(crate) async fn drain(
    node: &Node,
    account: &Account,
    name: &NodeName,
    draining: bool,
) -> Result<()> {
    account.require_admin("drain nodes")?;
    node.catalog.set_draining(name, draining).await?;
    node.wake.heartbeat.notify_one();
    Ok(())
}

pub(crate) async fn remove(
    node: &Arc<Node>,
    account: &Account,
    name: &NodeName,
    force: bool,
) -> Result<()> {
    account.require_admin("remove nodes")?;
    let nodes = node.catalog.nodes().await?;
    let member = nodes.iter().map(|(member, _)| member).find(|member| member.name == *name);
    if member.is_some_and(|member| !member.draining && is_live(member, node.clock.now())) {
        return Err(Error::new(
            Code::Conflict,
            format!("the node {name} is running; drain it or stop it first"),
        ));
    }
    let (task, name) = (node.clone(), name.clone());
    let work = async move {
        // Asked again after the wait: an older release may renew once more as it is barred.
        while let left = task.catalog.bar_node(&name, force).await?
            && !left.is_zero()
        {
            sleep(left).await;
        }
        task.catalog.remove_node(&name, force).await?;
        task.wake.heartbeat.notify_one();
        Ok(())
    };
    node.uninterrupted(work).await
}
