//! The downloads that this node has counted or heard of.

use std::{
    collections::{HashMap, HashSet},
    mem,
    ops::DerefMut,
    sync::Arc,
    time::Duration,
};

use granary_policy::{
    Demand, DemandSummary, Download, Ranks, Tuning, Worth,
    community::{Appraisal, Asked, Item},
};
use granary_protocol::{BlobId, NodeName, PolicyName, Timestamp};
use parking_lot::Mutex;

use crate::Settings;

/// A blob that does not fit waits for its next download.
const BACKLOG: usize = 20_000;

pub(crate) struct Requests {
    node: NodeName,
    pub(crate) tuning: Tuning,
    demand: Mutex<Demand>,
    /// What this node's neighbours have asked it for as a winner.
    asked: Mutex<Asked>,
    noted: Mutex<Noted>,
    ranks: Mutex<Option<(Timestamp, Arc<Rankings>)>>,
}

#[derive(Default)]
struct Noted {
    due: HashSet<BlobId>,
    used: HashMap<BlobId, PolicyName>,
    won: HashMap<BlobId, Worth>,
}

pub(super) struct Rankings {
    pub(super) cluster: Ranks,
    pub(super) own: Ranks,
}

impl Requests {
    pub(crate) fn new(node: NodeName, settings: &Settings) -> Self {
        let Settings { window, local_rtt, beta, .. } = *settings;
        let tuning = Tuning { window, local_rtt, beta, ..Tuning::default() };
        Self {
            node,
            tuning,
            demand: Mutex::new(Demand::new(tuning)),
            asked: Mutex::new(Asked::new(&tuning)),
            noted: Mutex::default(),
            ranks: Mutex::default(),
        }
    }

    pub(crate) fn record(&self, download: Download, policy: PolicyName, now: Timestamp) {
        let due = self.demand.lock().record(&self.node, download, now);
        let mut noted = self.noted.lock();
        if noted.used.len() < BACKLOG {
            noted.used.insert(download.blob, policy);
        }
        if due && noted.due.len() < BACKLOG {
            noted.due.insert(download.blob);
        }
    }

    pub(super) fn plan_again(&self, blob: BlobId) {
        let mut noted = self.noted.lock();
        if noted.due.len() < BACKLOG {
            noted.due.insert(blob);
        }
    }

    /// Counts a request for a part of a fragment. It is no download: the node that the client
    /// reached has counted that.
    pub(crate) fn record_fragment(
        &self,
        item: Item,
        part: f64,
        size: u64,
        now: Timestamp,
    ) -> Appraisal {
        let appraisal = self.asked.lock().request(item, part, size, now);
        let mut noted = self.noted.lock();
        if noted.won.len() < BACKLOG {
            let worth = noted.won.entry(item.blob).or_insert(appraisal.worth);
            *worth = appraisal.worth.max(*worth);
        }
        appraisal
    }

    pub(crate) fn worth(&self, blob: BlobId, policy: PolicyName, now: Timestamp) -> Worth {
        self.demand.lock().worth(policy, &self.node, blob, now)
    }

    pub(crate) fn absorb(&self, summary: DemandSummary, now: Timestamp) {
        self.demand.lock().absorb(summary, now);
    }

    /// Downloads wait while this is held.
    pub(crate) fn demand(&self) -> impl DerefMut<Target = Demand> {
        self.demand.lock()
    }

    /// Up to `limit` blobs whose demand has changed enough to plan them again.
    pub(crate) fn take_due(&self, limit: usize) -> Vec<BlobId> {
        self.noted.lock().due.extract_if(|_| true).take(limit).collect()
    }

    /// The present worth of each blob that was downloaded since the last call.
    pub(crate) fn take_worths(&self, now: Timestamp) -> Vec<(BlobId, i64)> {
        let used = mem::take(&mut self.noted.lock().used);
        let won = mem::take(&mut self.noted.lock().won);
        used.into_iter()
            .map(|(blob, policy)| (blob, self.worth(blob, policy, now).to_i64()))
            .chain(won.into_iter().map(|(blob, worth)| (blob, worth.to_i64())))
            .collect()
    }

    /// Ranking looks at every blob in the window, so its result is used for a while.
    pub(super) fn rankings(&self, nodes: &[granary_policy::Node], now: Timestamp) -> Arc<Rankings> {
        let lifetime = (self.tuning.window / 100).min(Duration::from_secs(2));
        let mut cached = self.ranks.lock();
        cached.take_if(|(made, _)| now.since(*made) >= lifetime || now < *made);
        let rank = || {
            let demand = self.demand.lock();
            let (cluster, own) = (
                Ranks::of_cluster(&demand, nodes, now),
                Ranks::of_node(&demand, &self.node, nodes, now),
            );
            (now, Arc::new(Rankings { cluster, own }))
        };
        cached.get_or_insert_with(rank).1.clone()
    }
}
