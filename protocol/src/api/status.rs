use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Node;
use crate::{BucketName, Key, NodeName, SiteName, Timestamp, text::words};

/// `GET /api/v1/status`, for admins: the cluster at a glance. Bytes are counted by the nodes that
/// answer, each since it started.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Status {
    pub served: Served,
    /// `local` as a part of the bytes whose distance is known, from 0 to 1.
    pub local_share: Option<f64>,
    /// `local`, less what nodes fetched from other sites to have it at hand.
    pub wide_area_saved: u64,
    pub nodes: Vec<NodeReport>,
    pub links: Vec<SiteLink>,
    /// Absent, and `popular` empty, while the answering node cannot reach the catalog.
    pub repair: Option<Repair>,
    pub popular: Vec<PopularFile>,
    /// The latest first.
    pub placements: Vec<Placement>,
    pub clusters: Vec<ClientCluster>,
}

/// Bytes sent to clients.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Served {
    /// From the node's own disk, to a client within `local_rtt`.
    pub local: u64,
    /// From the node's own disk, to a client further away.
    pub remote: u64,
    /// Fetched from another node on the way.
    pub relayed: u64,
    /// To a client at an unknown distance, as behind a proxy.
    pub unmeasured: u64,
}

words! {
    /// How a node is, as the answering node finds it.
    Health, "health" {
        Healthy = "healthy",
        /// It answers, but holds no lease.
        CutOff = "cut off",
        /// It holds a lease, but does not answer.
        Unreachable = "unreachable",
        Down = "down",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct NodeReport {
    #[serde(flatten)]
    pub node: Node,
    pub health: Health,
    /// Bytes that its scrub has yet to read.
    pub scrub_backlog: u64,
    /// Its copies that are known to be damaged.
    pub damaged: u64,
}

/// The path between two sites.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct SiteLink {
    pub sites: [SiteName; 2],
    pub rtt_ms: Option<f64>,
    /// The bytes of files that nodes have sent over it, both ways together.
    pub bytes: u64,
}

/// The work that is waiting, for repair and for placement alike.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
pub struct Repair {
    /// Copies that are being made, and their size.
    pub pulling: u64,
    pub pulling_bytes: u64,
    /// Blobs that a planner is due to look at.
    pub reviews: u64,
}

/// A file with many downloads. Each part of a file in parts counts by itself.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct PopularFile {
    pub file: FileName,
    pub size: u64,
    pub downloads: f64,
    pub wanted_copies: u32,
    pub ready_copies: u32,
    pub spare_copies: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct FileName {
    pub bucket: BucketName,
    pub key: Key,
}

/// A decision to make a copy or to let one go.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Placement {
    pub time: Timestamp,
    /// Absent if it has been deleted or replaced since.
    pub file: Option<FileName>,
    pub node: NodeName,
    pub added: bool,
    pub reason: String,
}

/// Clients that look alike from the node nearest to them.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ClientCluster {
    /// A prefix or a DNS suffix.
    pub name: String,
    /// How many of the recently seen prefixes it holds.
    pub prefixes: u32,
    pub nearest: SiteName,
    pub distance_ms: f64,
}
