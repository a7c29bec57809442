//! The facts that only `availability` and `backup` read, and that cost something to gather.

use std::collections::BTreeMap;

use granary_protocol::NodeName;

use crate::allocation::Histogram;

/// What [`plan_with`](super::plan_with) knows beyond the situation. Anything may be left out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Survey<'a> {
    pub records: Option<&'a BTreeMap<NodeName, Record>>,
    /// The sizes of all blobs in the bucket. Without them `availability` cannot divide a budget.
    pub sizes: Option<&'a Histogram>,
    /// The node that took the upload. The holder of the oldest copy stands in for it.
    pub owner: Option<&'a NodeName>,
}

/// How a node has done so far.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Record {
    /// The part of the time that it is up.
    pub availability: f64,
    /// Bytes a second that it gives to copying.
    pub bandwidth: f64,
    /// The bytes of the backup copies that are listed on it.
    pub load: u64,
}

impl Default for Record {
    /// What is assumed of a node until it has been measured.
    fn default() -> Self {
        Self { availability: 0.9, bandwidth: 10e6, load: 0 }
    }
}

impl Survey<'_> {
    pub(crate) fn record(&self, node: &NodeName) -> Record {
        self.records.and_then(|records| records.get(node)).copied().unwrap_or_default()
    }
}
