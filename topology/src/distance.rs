//! How far a node is from a client: by the trees, and in milliseconds.

use granary_protocol::NodeName;

use crate::{Prefix, Topology, path::Path, topology::View};

/// What a tree distance of 1 stands for until a node has measured a peer.
const FAR_MS: f64 = 100.0;

/// How a distance in milliseconds was found, from the most trusted to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// The node has seen the client's cluster.
    Measured,
    /// Other nodes have. It is a lower bound, so that a node that may be nearer gets tried.
    Estimated,
    /// No node has.
    Tree,
}

impl Basis {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Estimated => "estimated",
            Self::Tree => "tree",
        }
    }
}

/// How far a node is from a client or from another node.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Distance {
    /// The round-trip time.
    pub ms: f64,
    pub basis: Basis,
    /// The paper's distance: the product of the normalised heights in both trees, from 0 to 1.
    pub tree: f64,
}

impl Distance {
    /// Round-trip times that differ by less than this tell nothing apart.
    pub const NOISE_MS: f64 = 2.0;

    const UNKNOWN: Self = Self { ms: FAR_MS, basis: Basis::Tree, tree: 1.0 };

    /// One number to minimise: the RTT, with the trees deciding among RTTs that are only noise.
    pub fn cost(self) -> f64 {
        self.ms.max(Self::NOISE_MS) + self.tree * Self::NOISE_MS
    }
}

impl Topology {
    /// How far `node` is from a client.
    pub fn distance(&self, node: &NodeName, client: Prefix) -> Distance {
        self.distance_with(node, client, &self.witnesses(client))
    }

    /// How far each of several nodes is from a client; cheaper than asking for each.
    pub fn distances<'a>(
        &self,
        nodes: impl IntoIterator<Item = &'a NodeName>,
        client: Prefix,
    ) -> impl Iterator<Item = Distance> {
        let witnesses = self.witnesses(client);
        nodes.into_iter().map(move |node| self.distance_with(node, client, &witnesses))
    }

    /// How far `node` is from another node.
    pub fn peer_distance(&self, node: &NodeName, peer: &NodeName) -> Distance {
        let location = self.views.get(peer).and_then(|view| view.location);
        let guess =
            self.views.get(node).zip(location).map_or(Distance::UNKNOWN, |(view, at)| {
                view.calibrated(self.tree_distance(view, at))
            });
        let measured = |ms| Distance { ms, basis: Basis::Measured, ..guess };
        self.peer_rtt_ms(node, peer).map_or(guess, measured)
    }

    /// The few nodes nearest to the client among those that have seen its prefix. The nearer the
    /// witness, the tighter its bounds.
    fn witnesses(&self, client: Prefix) -> Vec<(&NodeName, f64)> {
        let seen =
            self.views.iter().filter_map(|(n, view)| Some((n, view.clients.rtt_ms(client)?)));
        let mut witnesses: Vec<_> = seen.collect();
        witnesses.sort_by(|a, b| a.1.total_cmp(&b.1));
        witnesses.truncate(4);
        witnesses
    }

    fn distance_with(
        &self,
        node: &NodeName,
        client: Prefix,
        witnesses: &[(&NodeName, f64)],
    ) -> Distance {
        let view = self.views.get(node);
        let tree = view.map_or(1.0, |view| self.tree_distance(view, client));
        if let Some(ms) = view.and_then(|view| view.clients.rtt_ms(client)) {
            return Distance { ms, basis: Basis::Measured, tree };
        }
        let bounds = witnesses
            .iter()
            .filter_map(|&(witness, far)| Some((self.peer_rtt_ms(node, witness)?, far)))
            .map(|(near, far)| ((near - far).abs(), near + far))
            .reduce(|a, b| (a.0.max(b.0), a.1.min(b.1)));
        // A cluster speaks for a prefix it has not seen only where no witness proves it wrong.
        let plausible = |&ms: &f64| {
            let slack = Distance::NOISE_MS;
            bounds.is_none_or(|(least, most)| (least - slack..=most + slack).contains(&ms))
        };
        let by_cluster = view
            .filter(|view| view.location != Some(client))
            .map(|view| self.cluster_in(view, client).span)
            .filter(|span| span.leaves > 0)
            .map(|span| span.rtt_ms())
            .filter(plausible);
        match (by_cluster, bounds) {
            (Some(ms), _) => Distance { ms, basis: Basis::Measured, tree },
            (None, Some((ms, _))) => Distance { ms, basis: Basis::Estimated, tree },
            (None, None) => view.map_or(Distance::UNKNOWN, |view| view.calibrated(tree)),
        }
    }

    /// The paper's equation 1. A host that was never logged counts as a leaf of its own.
    fn tree_distance(&self, view: &View, client: Prefix) -> f64 {
        let Some(home) = view.location else { return 1.0 };
        let height = home.height_with(client);
        let shares_ip_cluster = height <= client.block_height() && {
            let cluster = view.clients.cluster(client);
            height <= cluster.root && cluster.span.is_beside_node()
        };
        if shares_ip_cluster {
            return 0.0;
        }
        let by_domain = self.domain(home).zip(self.domain(client)).map_or(1.0, |(ours, theirs)| {
            let mut folds = self.domains.folds(client, &view.clients);
            let shared = ours.may_share_cluster(theirs)
                && folds.any(|fold| fold.root.contains(ours) && fold.span.is_beside_node());
            if shared { 0.0 } else { ours.distance(theirs) }
        });
        home.distance(client) * by_domain
    }
}

impl View {
    /// A tree distance in milliseconds, where 1 is as far as the farthest peer.
    fn calibrated(&self, tree: f64) -> Distance {
        let farthest = self.peers.values().filter_map(Path::rtt_ms).reduce(f64::max);
        Distance { ms: tree * farthest.unwrap_or(FAR_MS), basis: Basis::Tree, tree }
    }
}
