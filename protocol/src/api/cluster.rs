use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{File, Part, Replica};
use crate::{CopyState, NodeName, PolicyName, SiteName, Timestamp};

/// A node that a transfer could use.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Candidate {
    pub node: NodeName,
    pub site: SiteName,
    pub url: String,
    /// What it has of the file; with nothing, it would relay.
    pub copy: Option<CopyState>,
}

/// `GET /api/v1/candidates/{bucket}/{key}` for a download, which `?version=` may pin, and
/// `GET /api/v1/candidates/{bucket}?size=` for an upload, which has no `file`.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Candidates {
    pub file: Option<File>,
    pub parts: Vec<Part>,
    pub policy: PolicyName,
    /// The node that answered. The caller can reach it, whatever its advertised address.
    pub portal: NodeName,
    pub candidates: Vec<Candidate>,
}

/// `GET /api/v1/probe`, open to anyone: what this node knows of its path to the caller.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Probe {
    pub node: NodeName,
    pub site: SiteName,
    /// The caller's cluster: a prefix or a DNS suffix.
    pub cluster: String,
    /// The weighted mean data rate in bytes a second, if there is any history.
    pub rate: Option<f64>,
    pub distance_ms: f64,
    /// How `distance_ms` was found, in a word.
    pub basis: String,
    /// The distance by the IP and domain trees alone, from 0 to 1.
    pub tree_distance: f64,
}

/// `GET /api/v1/why/{bucket}/{key}`
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    pub policy: PolicyName,
    pub min_copies: u32,
    pub wanted_copies: u32,
    /// Why that many, in words.
    pub reason: String,
    /// Downloads in the current window by client cluster, most first.
    pub demand: Vec<(String, f64)>,
    pub replicas: Vec<Replica>,
}

/// A member of the cluster.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Node {
    pub name: NodeName,
    pub site: SiteName,
    pub url: String,
    pub live: bool,
    pub draining: bool,
    pub last_seen: Timestamp,
    pub capacity: u64,
    pub used: u64,
    /// How many copies it is listed for.
    pub copies: u64,
    /// The part of the time that it is up, from its heartbeats.
    pub availability: f64,
    /// The bytes a second that it is expected to copy in the background.
    pub bandwidth: u64,
}

/// `GET /api/v1/nodes`, for admins. `PUT` and `DELETE /api/v1/nodes/{name}/drain` start and stop a
/// drain; `DELETE /api/v1/nodes/{name}` removes a node that is drained, or with `?force=true` lost.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Nodes {
    pub nodes: Vec<Node>,
}
