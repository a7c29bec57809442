//! What nodes tell each other about demand.

use granary_protocol::{BlobId, NodeName, Timestamp};
use serde::{Deserialize, Serialize};

use super::{
    Demand,
    count::Count,
    tally::{MAX_CLIENTS, Tally},
};

/// One node's counts for a batch of blobs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DemandSummary {
    pub node: NodeName,
    total: Count,
    blobs: Vec<(BlobId, u64, Tally)>,
}

impl DemandSummary {
    pub fn blobs(&self) -> impl ExactSizeIterator<Item = BlobId> {
        self.blobs.iter().map(|(blob, ..)| *blob)
    }
}

impl Demand {
    /// The counts of up to `limit` blobs that were downloaded here since they were last reported.
    /// A batch that gets lost is made good by each blob's next download.
    pub fn take_summary(&mut self, node: &NodeName, limit: usize) -> DemandSummary {
        let mut batch: Vec<_> = self.unreported.range(self.report_from..).take(limit).collect();
        // Going round keeps the blobs with low ids from starving the rest.
        batch.extend(self.unreported.range(..self.report_from).take(limit - batch.len()));
        let batch: Vec<BlobId> = batch.into_iter().copied().collect();
        self.report_from = batch.last().copied().unwrap_or(self.report_from);
        let blobs = batch.into_iter().filter_map(|blob| {
            self.unreported.remove(&blob);
            let entry = self.blobs.get(&blob)?;
            Some((blob, entry.size, entry.tally(node)?.clone()))
        });
        DemandSummary {
            blobs: blobs.collect(),
            node: node.clone(),
            total: self.totals.get(node).copied().unwrap_or_default(),
        }
    }

    /// Takes in another node's summary. The later count wins, so summaries may repeat or arrive
    /// out of order.
    pub fn absorb(&mut self, summary: DemandSummary, now: Timestamp) {
        let memory = self.tuning.memory();
        let total = self.totals.entry(summary.node).or_default();
        if summary.total.updated >= total.updated {
            self.overall.add(summary.total.at(now, memory) - total.at(now, memory), now, memory);
            *total = summary.total;
        }
        for (blob, size, mut told) in summary.blobs {
            told.clients.truncate(MAX_CLIENTS);
            let known = self.entry(blob, size, now).tally_mut(&told.node);
            if told.lasting.updated >= known.lasting.updated {
                *known = told;
            }
        }
    }
}
