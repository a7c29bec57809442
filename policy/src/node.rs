//! What a decision knows about the nodes.

use std::sync::Arc;

use granary_protocol::{NodeName, SiteName};
use granary_topology::{Distance, Prefix, Topology};

use crate::Worth;

/// Whether a node is answering.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Live,
    /// Briefly away. It gets no new copy, and its copies are neither replaced nor relied on.
    Absent,
    /// Away for so long that its copies are replaced.
    Lost,
}

/// A registered node.
#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    pub name: NodeName,
    pub site: SiteName,
    pub presence: Presence,
    pub draining: bool,
    /// The bytes it can take without evicting anything.
    pub free: u64,
    /// `free`, plus the bytes that it may evict.
    pub room: u64,
    /// The worth of the copy it would evict first, if known. It saves ordering a copy in vain.
    pub floor: Option<Worth>,
}

impl Node {
    /// A live node with nothing to evict.
    pub fn new(name: NodeName, site: SiteName, free: u64) -> Self {
        Self {
            name,
            site,
            presence: Presence::Live,
            draining: false,
            free,
            room: free,
            floor: None,
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.presence == Presence::Live && !self.draining
    }

    /// Whether its copies have to be made again elsewhere.
    pub(crate) fn is_leaving(&self) -> bool {
        self.presence == Presence::Lost || self.draining
    }
}

/// Where decisions get their distances: a [`Topology`], or a cache in front of one.
pub trait Distances {
    /// How far each of `nodes` is from a client, in their order.
    fn to_client(&self, nodes: &[Node], client: Prefix) -> Arc<[Distance]>;

    fn between(&self, node: &NodeName, peer: &NodeName) -> Distance;
}

impl Distances for Topology {
    fn to_client(&self, nodes: &[Node], client: Prefix) -> Arc<[Distance]> {
        self.distances(nodes.iter().map(|node| &node.name), client).collect()
    }

    fn between(&self, node: &NodeName, peer: &NodeName) -> Distance {
        self.peer_distance(node, peer)
    }
}
