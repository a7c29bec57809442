//! Compares the disk with the lists after each start, and now and then after that.

use std::{sync::Arc, time::Duration};

use super::Worker;
use crate::{copies, error::Result, node::Node};

#[derive(Debug, Default)]
pub(super) struct Auditor {
    from: u8,
}

impl Worker for Auditor {
    const NAME: &str = "auditor";
    const PACE: Duration = Duration::from_millis(200);

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if !node.lease.is_held() {
            return Ok(node.settings.lease);
        }
        if self.from == 0 {
            copies::account_for_partials(node).await?;
        }
        let (_, next) = copies::audit(node, self.from, false).await?;
        self.from = next.unwrap_or(0);
        Ok(if next.is_some() { Self::PACE } else { node.settings.scrub_interval })
    }
}
