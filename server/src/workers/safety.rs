//! Counts the files that are at risk, and the catalog's standbys, so that an alert can tell of them.

use std::{sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::Worker;
use crate::{
    error::Result,
    node::Node,
    ops::status::safety::{Count, replication_warnings},
};

/// All nodes together keep the catalog counting for no more than one part in this many.
const REST_PER_WORK: u32 = 20;
const LONGEST_REST: Duration = Duration::from_mins(10);

#[derive(Debug, Default)]
pub(super) struct SafetyCounter {
    count: Option<Count>,
    /// Whether the last count found files below their minimum.
    at_risk: bool,
}

impl Worker for SafetyCounter {
    const NAME: &str = "safety";
    const PACE: Duration = Duration::from_millis(100);

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if !node.lease.is_held() {
            return Ok(node.settings.lease);
        }
        let count = self.count.get_or_insert_with(|| Count::begin(node));
        if !count.advance(node).await? {
            return Ok(Self::PACE);
        }
        let rest = count.cost * REST_PER_WORK * node.members.all().len() as u32;
        self.count = None;
        self.log_changes(node);
        if self.at_risk {
            offer_room(node).await?;
        }
        check_replication(node).await?;
        Ok(rest.min(LONGEST_REST).max(node.settings.sweep_interval))
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.wake.safety)
    }
}

impl SafetyCounter {
    fn log_changes(&mut self, node: &Node) {
        let Some((safety, _)) = &*node.telemetry.safety.lock() else { return };
        match (std::mem::replace(&mut self.at_risk, safety.below_minimum > 0), self.at_risk) {
            (false, true) => tracing::warn!("files: {}", safety.verdict()),
            (true, false) => tracing::info!("files: {}", safety.verdict()),
            _ => {}
        }
    }
}

/// A repair that found no room is put off for minutes, and nothing else tells it that there is some.
async fn offer_room(node: &Node) -> Result<()> {
    // The planners go by what the catalog has heard.
    let heard = node.members.get(&node.name).map_or(0, |member| member.status.room);
    if node.copies.room.has_recovered(heard) {
        node.catalog.resume_plans().await?;
    }
    Ok(())
}

async fn check_replication(node: &Node) -> Result<()> {
    let now = node.catalog.replication().await?;
    if std::mem::replace(&mut *node.telemetry.replication.lock(), now) != now {
        now.into_iter().flat_map(replication_warnings).for_each(|text| tracing::warn!("{text}"));
    }
    Ok(())
}
