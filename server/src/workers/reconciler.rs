//! Makes this node's disk agree with the catalog, whatever policy or repair is behind the lists.

use std::{sync::Arc, time::Duration};

use granary_catalog::{Outcome, Record};
use tokio::sync::Notify;

use super::{Worker, orders, pulls::Pulls};
use crate::{cluster::Memory, error::Result, node::Node};

/// The heartbeat wakes it when there is work, so this is only a safety net.
const IDLE: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct Reconciler {
    /// Kept until the catalog has confirmed them.
    unreported: Vec<Outcome>,
    pulls: Pulls,
}

impl Worker for Reconciler {
    const NAME: &str = "reconciler";
    const PACE: Duration = Duration::from_millis(50);

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if !node.lease.is_held() {
            return Ok(node.settings.lease);
        }
        let _listing = node.copies.listing.lock().await;
        self.unreported.extend(node.copies.take_outcomes());
        self.unreported.extend(self.pulls.reap());
        let ticket = node.view.ticket();
        let work =
            node.catalog.work(&node.identity.seat(), &self.unreported, self.pulls.window()).await?;
        self.unreported.clear();
        node.identity.confirm(work.beats);

        if !work.orders.is_empty() {
            // From here on the node knows more than any backup of the catalog made before now.
            Memory::save(node).await?;
            self.unreported.extend(orders::carry_out(node, &work).await?);
            let current =
                work.names.iter().filter(|named| named.current && node.catalog.is_shared());
            node.view
                .remember(ticket, current.map(|named| Record::File(named.version.clone().into())));
        }
        node.copies.locations.learn(&work.sources);
        self.unreported.extend(self.pulls.start(node, &work.pulls).await?);
        Ok(if self.unreported.is_empty() { IDLE } else { Self::PACE })
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.wake.reconciler)
    }
}
