//! What a node notes about itself for operators. Nothing here steers it.
//!
//! A download pays a few atomic additions and one push. No label holds anything that a user chose.

mod metrics;
mod recent;
mod request_id;
mod requests;
mod tally;
mod traffic;

use std::{collections::BTreeMap, time::Duration};

use granary_catalog::Replication;
use granary_protocol::{
    BlobId, NodeName, SiteName, Timestamp,
    api::{Safety, Served},
};
use granary_topology::Prefix;
pub(crate) use metrics::expose;
use parking_lot::Mutex;
use recent::Recent;
pub use request_id::RequestId;
pub(crate) use requests::{Front, observed};
use serde::{Deserialize, Serialize};
use tally::{Count, Timings};
pub(crate) use traffic::{Crossings, Deliveries};

use crate::{net::Acceptor, node::Node};

const TRANSFERS_KEPT: usize = 50_000;
pub(crate) const DECISIONS_KEPT: usize = 12;

pub(crate) struct Telemetry {
    acceptor: Acceptor,
    requests: requests::Requests,
    pub(crate) deliveries: Deliveries,
    pub(crate) planning: Timings,
    pub(crate) failing_workers: Count,
    pub(crate) transfers: Recent<Transfer>,
    pub(crate) decisions: Recent<Decided>,
    /// The last count of the files at risk, and how long the catalog took over it.
    pub(crate) safety: Mutex<Option<(Safety, Duration)>>,
    pub(crate) replication: Mutex<Option<Replication>>,
}

/// The start of a download.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Transfer {
    pub(crate) client: Prefix,
    pub(crate) blob: BlobId,
    pub(crate) size: u64,
}

/// A copy that this node's planner has had listed or unlisted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decided {
    pub(crate) blob: BlobId,
    pub(crate) node: NodeName,
    pub(crate) added: bool,
    pub(crate) reason: String,
}

/// One node's share of the operator's picture.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Report {
    pub(crate) leased: bool,
    pub(crate) served: Served,
    /// Bytes fetched from each other site, and uploads' bytes sent there.
    pub(crate) pulled: BTreeMap<SiteName, u64>,
    pub(crate) pushed: BTreeMap<SiteName, u64>,
    pub(crate) decisions: Vec<(Timestamp, Decided)>,
}

impl Telemetry {
    pub(crate) fn new(acceptor: Acceptor) -> Self {
        Self {
            acceptor,
            requests: requests::Requests::new(),
            deliveries: Deliveries::default(),
            planning: Timings::default(),
            failing_workers: Count::default(),
            transfers: Recent::new(TRANSFERS_KEPT),
            decisions: Recent::new(DECISIONS_KEPT),
            safety: Mutex::default(),
            replication: Mutex::default(),
        }
    }
}

impl Report {
    pub(crate) fn of(node: &Node) -> Self {
        Self {
            leased: node.lease.is_held(),
            served: node.telemetry.deliveries.totals(),
            pulled: node.peers.pulled.beyond(&node.settings.site),
            pushed: node.peers.pushed.beyond(&node.settings.site),
            decisions: node.telemetry.decisions.all(),
        }
    }
}
