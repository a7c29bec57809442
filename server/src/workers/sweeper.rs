//! Takes back the room of what has had its time, and notices nodes that have been away too long.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::Worker;
use crate::{cluster::is_live, copies, error::Result, node::Node};

const TIDY_SWEEPS: u32 = 20;
/// Time enough for every running node to find a catalog that has come back.
const STEADY_LEASES: u32 = 12;
const ABANDON_PAGE: usize = 500;
/// An upload may be sent on to another node before it commits, at no less than this many bytes a
/// second.
const SLOWEST_RESEND: u64 = 1 << 20;

#[derive(Debug, Default)]
pub(super) struct Sweeper {
    tidied: Option<Instant>,
}

impl Worker for Sweeper {
    const NAME: &str = "sweeper";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let interval = node.settings.sweep_interval;
        node.store.restore_ballast().await?;
        if !node.lease.is_held() {
            return Ok(interval.min(node.settings.lease));
        }
        mark_lost(node).await?;
        abandon_staged(node).await?;
        copies::trim_quarantine(node).await?;
        node.catalog.expire_multiparts().await?;
        if self.tidied.is_none_or(|tidied| tidied.elapsed() >= interval * TIDY_SWEEPS) {
            self.tidied = Some(Instant::now());
            node.catalog.tidy(node.settings.window).await?;
            node.ledger.forget_old_tombstones().await?;
            node.ledger.trim_records().await?;
        }
        if node.catalog.purge(&node.copies.sending.purge(node)).await? == 0 {
            return Ok(interval);
        }
        node.wake.reconciler.notify_one();
        Ok(Self::PACE)
    }
}

async fn mark_lost(node: &Node) -> Result<()> {
    let (grace, now) = (node.settings.repair_grace.max(node.settings.lease), node.members.taken());
    let overdue =
        |m: &granary_catalog::Member| !m.lost && !is_live(m, now) && now.since(m.seen) > grace;
    // After an outage of the catalog, every node looks lost to the first one back.
    let steady = node.lease.steady_for() >= grace.min(node.settings.lease * STEADY_LEASES);
    if steady && node.members.all().iter().any(overdue) {
        for lost in node.catalog.mark_lost(grace).await? {
            tracing::warn!(node = %lost, "a node is lost; its copies will be made again");
        }
        node.wake.reviewer.notify_one();
    }
    Ok(())
}

/// Has the catalog settle the uploads that were staged here long ago and never heard of again.
async fn abandon_staged(node: &Node) -> Result<()> {
    let patience =
        |size| node.settings.stall_timeout * 3 + Duration::from_secs(size / SLOWEST_RESEND);
    let staged = node.store.staged().await?;
    let old = staged.iter().filter(|entry| entry.age > patience(entry.size));
    let old: Vec<_> = old.take(ABANDON_PAGE).map(|entry| entry.blob).collect();
    if !old.is_empty() {
        node.catalog.abandon(&node.name, &old).await?;
        node.wake.reconciler.notify_one();
    }
    Ok(())
}
