//! What one node knows of every node's paths.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use granary_protocol::{NodeName, SiteName, Timestamp, api::Probe};

use crate::{
    Domain, Prefix, Transfer,
    cluster::Cluster,
    domain_tree::DomainTree,
    ip_tree::IpTree,
    path::{Path, mean_rate},
};

/// The transfer logs of all nodes, and the trees over them.
///
/// Its size is bounded for each node; [`Topology::retain_nodes`] bounds the nodes.
#[derive(Debug, Clone, Default)]
pub struct Topology {
    pub(crate) views: BTreeMap<NodeName, View>,
    pub(crate) domains: DomainTree,
}

/// The network as one node has seen it.
#[derive(Debug, Clone, Default)]
pub(crate) struct View {
    pub(crate) location: Option<Prefix>,
    pub(crate) clients: IpTree,
    pub(crate) peers: BTreeMap<NodeName, Path>,
}

/// Where a client's cluster hangs: in the IP tree at some height, or in the domain tree.
pub(crate) enum Root<'a> {
    Ip(u32),
    Domain(&'a Domain),
}

impl Topology {
    pub(crate) fn view_mut(&mut self, node: &NodeName) -> &mut View {
        self.views.entry(node.clone()).or_default()
    }

    /// Says where a node's own address lies. Tree distances are taken from there.
    pub fn locate(&mut self, node: &NodeName, location: Prefix) {
        self.view_mut(node).location = Some(location);
    }

    /// Logs a transfer between `node` and a client.
    pub fn record(&mut self, node: &NodeName, client: Prefix, transfer: &Transfer) {
        self.view_mut(node).clients.leaf(client).record(transfer);
    }

    /// Logs a transfer between `node` and another node.
    pub fn record_peer(&mut self, node: &NodeName, peer: &NodeName, transfer: &Transfer) {
        self.view_mut(node).peers.entry(peer.clone()).or_default().record(transfer);
    }

    /// Files a client's or a node's prefix under the suffix of its forward-confirmed name.
    pub fn name(&mut self, prefix: Prefix, domain: Domain) {
        self.domains.insert(prefix, domain);
    }

    pub fn domain(&self, prefix: Prefix) -> Option<&Domain> {
        self.domains.get(prefix)
    }

    /// Forgets the clients that were last seen before `cutoff`, and their names.
    pub fn forget_before(&mut self, cutoff: Timestamp) {
        self.views.values_mut().for_each(|view| view.clients.forget_before(cutoff));
        self.domains.retain(|prefix| {
            let knows = |v: &View| v.location == Some(prefix) || v.clients.get(prefix).is_some();
            self.views.values().any(knows)
        });
    }

    /// Forgets the nodes that have left the cluster.
    pub fn retain_nodes(&mut self, is_member: impl Fn(&NodeName) -> bool) {
        self.views.retain(|node, _| is_member(node));
        self.views.values_mut().for_each(|view| view.peers.retain(|peer, _| is_member(peer)));
    }

    /// Up to `limit` of the prefixes that any node has seen, the latest first.
    pub fn recent_clients(&self, limit: usize) -> Vec<Prefix> {
        let mut seen: Vec<_> = self.views.values().flat_map(|view| view.clients.leaves()).collect();
        seen.sort_unstable_by_key(|(_, path)| Reverse(path.seen));
        let mut known = BTreeSet::new();
        seen.into_iter()
            .map(|(prefix, _)| prefix)
            .filter(|prefix| known.insert(*prefix))
            .take(limit)
            .collect()
    }

    /// The larger of the client's clusters in the two trees.
    pub(crate) fn cluster_in(&self, view: &View, client: Prefix) -> Cluster<Root<'_>> {
        let by_ip = view.clients.cluster(client);
        match self.domains.cluster(client, &view.clients) {
            Some(Cluster { root, span }) if span.leaves >= by_ip.span.leaves => {
                Cluster { root: Root::Domain(root), span }
            }
            _ => Cluster { root: Root::Ip(by_ip.root), span: by_ip.span },
        }
    }

    /// The client's cluster as `node` sees it: a prefix or a DNS suffix.
    pub fn cluster(&self, node: &NodeName, client: Prefix) -> String {
        match self.views.get(node).map(|view| self.cluster_in(view, client).root) {
            Some(Root::Domain(suffix)) => suffix.to_string(),
            Some(Root::Ip(height)) => client.network(height).to_string(),
            None => client.to_string(),
        }
    }

    /// The weighted mean data rate between `node` and the client's cluster, in bytes a second.
    pub fn rate(&self, node: &NodeName, client: Prefix, now: Timestamp) -> Option<f64> {
        let view = self.views.get(node)?;
        // Neighbours stand in only for a prefix with no history, so a slow one misleads no other.
        mean_rate(view.clients.get(client).into_iter(), now).or_else(|| {
            match self.cluster_in(view, client).root {
                Root::Ip(height) => mean_rate(view.clients.under(client, height), now),
                Root::Domain(suffix) => {
                    mean_rate(self.domains.under(suffix).filter_map(|p| view.clients.get(p)), now)
                }
            }
        })
    }

    fn paths_between(&self, a: &NodeName, b: &NodeName) -> impl Iterator<Item = &Path> {
        let path = |from, to| self.views.get::<NodeName>(from)?.peers.get::<NodeName>(to);
        path(a, b).into_iter().chain(path(b, a))
    }

    /// The RTT between two nodes in milliseconds, if either has measured it.
    pub fn peer_rtt_ms(&self, a: &NodeName, b: &NodeName) -> Option<f64> {
        if a == b { Some(0.0) } else { self.paths_between(a, b).find_map(Path::rtt_ms) }
    }

    /// The weighted mean data rate between two nodes, in bytes a second.
    pub fn peer_rate(&self, a: &NodeName, b: &NodeName, now: Timestamp) -> Option<f64> {
        mean_rate(self.paths_between(a, b), now)
    }

    /// What `node` answers to a client's probe. Record the probe's own RTT first.
    pub fn probe(&self, node: &NodeName, site: &SiteName, client: Prefix, now: Timestamp) -> Probe {
        let distance = self.distance(node, client);
        Probe {
            node: node.clone(),
            site: site.clone(),
            cluster: self.cluster(node, client),
            rate: self.rate(node, client, now),
            distance_ms: distance.ms,
            basis: distance.basis.as_str().to_owned(),
            tree_distance: distance.tree,
        }
    }
}
