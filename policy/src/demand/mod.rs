//! Who has been downloading what.

mod count;
mod summary;
mod tally;

use std::collections::{BTreeMap, BTreeSet};

use granary_protocol::{BlobId, NodeName, PolicyName, Timestamp};
use granary_topology::Prefix;
pub use summary::DemandSummary;

pub(crate) use self::count::Count;
use self::tally::Tally;
use crate::{Rules, Tuning, Worth};

const MAX_BLOBS: usize = 1 << 16;
/// A blob is forgotten once its downloads have faded to this.
const NEGLIGIBLE: f64 = 0.02;
/// How far a node trusts its own count of a blob over its share of the cluster's.
const OWN_WEIGHT: f64 = 0.3;

/// Bytes of a blob that a node sent to a client. `HEAD` and pulls are not downloads.
#[derive(Debug, Clone, Copy)]
pub struct Download {
    pub blob: BlobId,
    pub size: u64,
    /// How much of the blob this answer carries. A range counts as that part of a download, so a
    /// download counts once however many ranges and servers it takes.
    pub bytes: u64,
    pub client: Prefix,
}

impl Download {
    fn amount(&self) -> f64 {
        if self.bytes >= self.size { 1.0 } else { self.bytes as f64 / self.size as f64 }
    }
}

/// Recent downloads by blob, node and client prefix: this node's own, and what others report.
#[derive(Debug, Clone)]
pub struct Demand {
    tuning: Tuning,
    blobs: BTreeMap<BlobId, Entry>,
    /// The downloads of all blobs at each node, and their sum.
    totals: BTreeMap<NodeName, Count>,
    overall: Count,
    /// The downloads recorded here, and their bytes.
    sent: (Count, Count),
    unreported: BTreeSet<BlobId>,
    report_from: BlobId,
}

#[derive(Debug, Clone, Default)]
struct Entry {
    size: u64,
    tallies: Vec<Tally>,
    /// The downloads recorded here in the window, and since the blob was last called due.
    recorded: Count,
    unplanned: f64,
}

impl Entry {
    fn tally(&self, node: &NodeName) -> Option<&Tally> {
        self.tallies.iter().find(|tally| tally.node == *node)
    }

    fn tally_mut(&mut self, node: &NodeName) -> &mut Tally {
        let at = self.tallies.iter().position(|tally| tally.node == *node).unwrap_or_else(|| {
            self.tallies.reserve_exact(1);
            self.tallies.push(Tally::new(node.clone()));
            self.tallies.len() - 1
        });
        &mut self.tallies[at]
    }

    fn lasting(&self, now: Timestamp, tuning: &Tuning) -> f64 {
        self.tallies.iter().map(|tally| tally.lasting.at(now, tuning.memory())).sum()
    }
}

impl Demand {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            blobs: BTreeMap::new(),
            totals: BTreeMap::new(),
            overall: Count::default(),
            sent: Default::default(),
            unreported: BTreeSet::new(),
            report_from: BlobId::from_bytes([0; 16]),
        }
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// Counts a download from `node`, and says whether the blob is due for planning: after each of
    /// its first downloads, and then whenever a quarter of its demand is new.
    pub fn record(&mut self, node: &NodeName, download: Download, now: Timestamp) -> bool {
        let (tuning, amount) = (self.tuning, download.amount());
        self.totals.entry(node.clone()).or_default().add(amount, now, tuning.memory());
        self.overall.add(amount, now, tuning.memory());
        self.sent.0.add(amount, now, tuning.memory());
        self.sent.1.add(download.bytes as f64, now, tuning.memory());
        self.unreported.insert(download.blob);
        let entry = self.entry(download.blob, download.size, now);
        entry.tally_mut(node).add(download.client, amount, now, &tuning);
        entry.recorded.add(amount, now, tuning.window);
        entry.unplanned += amount;
        let due = entry.unplanned >= entry.recorded.at(now, tuning.window) / 4.0;
        if due {
            entry.unplanned = 0.0;
        }
        due
    }

    fn entry(&mut self, blob: BlobId, size: u64, now: Timestamp) -> &mut Entry {
        if self.blobs.len() >= MAX_BLOBS && !self.blobs.contains_key(&blob) {
            let count =
                |(blob, entry): (&BlobId, &Entry)| (entry.lasting(now, &self.tuning), *blob);
            let mut counts: Vec<_> = self.blobs.iter().map(count).collect();
            // Many at once, so that the pass over all of them is rare.
            let (least, ..) =
                counts.select_nth_unstable_by(MAX_BLOBS / 8, |a, b| a.0.total_cmp(&b.0));
            least.iter().for_each(|(_, blob)| self.forget(*blob));
        }
        self.blobs.entry(blob).or_insert_with(|| Entry { size, ..Entry::default() })
    }

    /// Forgets a blob, as when it is deleted.
    pub fn forget(&mut self, blob: BlobId) {
        self.blobs.remove(&blob);
        self.unreported.remove(&blob);
    }

    /// Forgets the clients that have left the window, and the counts that have faded away.
    pub fn expire(&mut self, now: Timestamp) {
        let tuning = &self.tuning;
        let matters = |count: &Count| count.at(now, tuning.memory()) > NEGLIGIBLE;
        self.blobs.retain(|_, entry| {
            entry.tallies.retain_mut(|tally| {
                tally.expire(now, tuning);
                !tally.clients.is_empty() || matters(&tally.lasting)
            });
            !entry.tallies.is_empty()
        });
        self.totals.retain(|_, total| matters(total));
        self.unreported.retain(|blob| self.blobs.contains_key(blob));
    }

    /// A blob's downloads in the window: the node that was asked, the client, and how many.
    pub fn of(
        &self,
        blob: BlobId,
        now: Timestamp,
    ) -> impl Iterator<Item = (&NodeName, Prefix, f64)> {
        let tallies = self.blobs.get(&blob).into_iter().flat_map(|entry| &entry.tallies);
        tallies.flat_map(move |tally| {
            tally.recent(now, &self.tuning).map(|(client, count)| (&tally.node, client, count))
        })
    }

    /// Up to `limit` blobs with their downloads in the window, the most first.
    pub fn most_wanted(&self, limit: usize, now: Timestamp) -> Vec<(BlobId, f64)> {
        let count = |(blob, entry): (&BlobId, &Entry)| {
            let clients = entry.tallies.iter().flat_map(|tally| tally.recent(now, &self.tuning));
            (*blob, clients.map(|(_, count)| count).sum::<f64>())
        };
        let mut counts: Vec<_> =
            self.blobs.iter().map(count).filter(|(_, count)| *count > 0.0).collect();
        counts.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        counts.truncate(limit);
        counts
    }

    /// Each blob's downloads in the window, at one node or at all, with its size.
    pub(crate) fn counts(
        &self,
        only: Option<&NodeName>,
        now: Timestamp,
    ) -> impl Iterator<Item = (f64, u64)> {
        let counts = self.blobs.values().map(move |entry| {
            let tallies = entry.tallies.iter().filter(|t| only.is_none_or(|node| t.node == *node));
            let clients = tallies.flat_map(|tally| tally.recent(now, &self.tuning));
            (clients.map(|(_, count)| count).sum(), entry.size)
        });
        counts.filter(|&(count, _)| count > 0.0)
    }

    /// The part of all downloads that `node` is asked for.
    pub(crate) fn share(&self, node: &NodeName, now: Timestamp) -> f64 {
        let memory = self.tuning.memory();
        let own = self.totals.get(node).map_or(0.0, |total| total.at(now, memory));
        own / self.overall.at(now, memory).max(own).max(1.0)
    }

    /// The nodes that are asked for at least the part `least` of all downloads, with their parts.
    pub(crate) fn shares(
        &self,
        least: f64,
        now: Timestamp,
    ) -> impl Iterator<Item = (&NodeName, f64)> {
        let memory = self.tuning.memory();
        let all = self.overall.at(now, memory).max(1.0);
        let possible = self.totals.iter().filter(move |(_, total)| total.peak() >= least * all);
        let shares = possible.map(move |(node, total)| (node, total.at(now, memory) / all));
        shares.filter(move |&(_, share)| share >= least)
    }

    /// The size of the mean download from this node.
    pub(crate) fn usual_size(&self) -> Option<f64> {
        Some(self.sent.1.peak() / self.sent.0.peak()).filter(|size| size.is_normal())
    }

    /// What a copy of the blob on `node` is worth now. Call it after a download from that node, and
    /// keep the greater of the result and what was stored.
    pub fn worth(
        &self,
        policy: PolicyName,
        node: &NodeName,
        blob: BlobId,
        now: Timestamp,
    ) -> Worth {
        self.worth_with(policy, node, blob, None, now)
    }

    /// What a copy on `node` will be worth once a download that is under way has been recorded.
    pub fn worth_after(
        &self,
        policy: PolicyName,
        node: &NodeName,
        download: Download,
        now: Timestamp,
    ) -> Worth {
        self.worth_with(policy, node, download.blob, Some(download), now)
    }

    /// The worth of a copy that is expected to serve that many downloads.
    pub(crate) fn worth_of(&self, downloads: f64, size: u64, now: Timestamp) -> Worth {
        Worth::of(downloads * OWN_WEIGHT, size, now, self.tuning.memory())
    }

    fn worth_with(
        &self,
        policy: PolicyName,
        node: &NodeName,
        blob: BlobId,
        pending: Option<Download>,
        now: Timestamp,
    ) -> Worth {
        let entry = self.blobs.get(&blob);
        let own = entry.and_then(|entry| entry.tally(node)).map(|tally| tally.lasting);
        if Rules::of(policy).evicts_by_recency {
            let used = pending.map(|_| now).or(own.map(|count| count.updated));
            return used.map_or(Worth::NONE, Worth::last_used);
        }
        let memory = self.tuning.memory();
        let pending_amount = pending.map_or(0.0, |download| download.amount());
        let own = own.map_or(0.0, |count| count.at(now, memory)) + pending_amount;
        let all = entry.map_or(0.0, |entry| entry.lasting(now, &self.tuning)) + pending_amount;
        // One node sees too few downloads of most blobs to rank them; the cluster sees more.
        let expected = OWN_WEIGHT * own + (1.0 - OWN_WEIGHT) * all * self.share(node, now);
        let size = pending.map(|download| download.size).or(entry.map(|entry| entry.size));
        Worth::of(expected, size.unwrap_or(0), now, memory)
    }
}
