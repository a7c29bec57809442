//! The sizes in an `availability` bucket. All planners go by one count, kept in the catalog: with
//! counts of their own they would undo each other's decisions.

use std::{collections::BTreeSet, time::Duration};

use granary_catalog::{Entry, Usage};
use granary_policy::allocation::Histogram;
use granary_protocol::{BucketName, Timestamp};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

/// A bucket is counted again when it has changed by one part in this many. The work for each
/// upload then stays the same however large the bucket grows.
const DRIFT: u64 = 20;
/// After this long, any change is reason enough.
const LIFETIME: Duration = Duration::from_hours(12);
/// A bucket that does not fit is asked for again by its next plan.
const BACKLOG: usize = 1_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Census {
    /// What the bucket held when the count began.
    usage: Usage,
    taken: Timestamp,
    pub(super) sizes: Histogram,
}

impl Census {
    pub(crate) fn begin(usage: Usage, now: Timestamp) -> Self {
        Self { usage, taken: now, sizes: Histogram::default() }
    }

    pub(crate) fn count(&mut self, entries: &[Entry]) {
        for (_, size) in entries.iter().flat_map(|entry| &entry.blobs) {
            self.sizes.add(*size, 1);
        }
    }

    /// Whether it still describes a bucket that holds this much.
    pub(crate) fn is_current(&self, usage: Usage, now: Timestamp) -> bool {
        let close = |then: u64, now: u64| then.abs_diff(now) <= then / DRIFT;
        let recent = now.since(self.taken) < LIFETIME;
        usage == self.usage
            || recent
                && close(self.usage.bytes, usage.bytes)
                && close(self.usage.files, usage.files)
    }
}

/// The buckets that a plan found without a current census.
#[derive(Debug, Default)]
pub(crate) struct Uncounted {
    buckets: Mutex<BTreeSet<BucketName>>,
    pub(crate) added: Notify,
}

impl Uncounted {
    pub(super) fn add(&self, bucket: BucketName) {
        let mut buckets = self.buckets.lock();
        if buckets.len() < BACKLOG && buckets.insert(bucket) {
            self.added.notify_one();
        }
    }

    /// Takes the next after `last`, going round, so that a busy bucket starves no other.
    pub(crate) fn take(&self, last: Option<&BucketName>) -> Option<BucketName> {
        let mut buckets = self.buckets.lock();
        let next = buckets.iter().find(|bucket| Some(*bucket) > last).or(buckets.first())?.clone();
        buckets.take(&next)
    }
}
