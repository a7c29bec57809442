//! The parts of a running node. It has no behaviour of its own: operations and workers borrow
//! what they need.

use std::{fmt, sync::Arc};

use granary_catalog::{Catalog, Ledger};
use granary_protocol::NodeName;
use granary_store::Store;
use tokio::sync::{Notify, Semaphore};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Settings,
    auth::{Guesses, Keys},
    cluster::{Clock, Failover, Identity, Lease, Members, View},
    copies::Copies,
    error::Result,
    http::Descriptions,
    learn::Learner,
    peer::Peers,
    placement::{Requests, Uncounted},
    telemetry::{RequestId, Telemetry},
    tus::Uploads,
};

pub(crate) struct Node {
    pub(crate) name: NodeName,
    /// Where clients and other nodes reach it.
    pub(crate) url: String,
    /// Where S3 clients reach it, if they can.
    pub(crate) s3_url: Option<String>,
    pub(crate) settings: Settings,
    pub(crate) identity: Identity,
    pub(crate) keys: Keys,
    pub(crate) guesses: Guesses,

    pub(crate) catalog: Catalog,
    pub(crate) ledger: Ledger,
    pub(crate) store: Store,

    pub(crate) clock: Arc<Clock>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) members: Members,
    pub(crate) failover: Failover,
    pub(crate) view: View,
    pub(crate) descriptions: Descriptions,
    pub(crate) peers: Peers,

    pub(crate) copies: Copies,
    pub(crate) uploads: Uploads,
    pub(crate) requests: Requests,
    pub(crate) uncounted: Uncounted,
    pub(crate) learner: Learner,
    pub(crate) telemetry: Telemetry,

    /// Bounds uploads and relays, which hold buffers and other nodes' connections.
    pub(crate) transfers: Arc<Semaphore>,
    pub(crate) wake: Wake,
    /// Work that outlives its request, and that a shutdown waits for.
    pub(crate) tasks: TaskTracker,
    /// Set when the node is told to stop, a little before it closes its port.
    pub(crate) stopping: CancellationToken,
}

/// Hurries the workers. Each would find its work anyway.
#[derive(Debug, Default)]
pub(crate) struct Wake {
    pub(crate) heartbeat: Notify,
    pub(crate) reconciler: Notify,
    pub(crate) reviewer: Notify,
    pub(crate) safety: Notify,
}

impl Node {
    /// Runs `work` to its end even if the client leaves, as anything that commits must.
    pub(crate) async fn uninterrupted<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.tasks.spawn(RequestId::carry(work)).await?
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.name)
    }
}
