//! The paths between sites, and the clusters of clients.

use std::{cmp::Reverse, collections::BTreeMap};

use granary_protocol::api::{ClientCluster, NodeReport, SiteLink};

use crate::{node::Node, telemetry::Report};

const PREFIXES_SAMPLED: usize = 200;
const CLUSTERS_SHOWN: usize = 12;

/// One for each pair of sites. `reports` are in the order of `nodes`.
pub(super) fn links(
    node: &Node,
    nodes: &[NodeReport],
    reports: &[Option<Report>],
) -> Vec<SiteLink> {
    let mut links = BTreeMap::new();
    let topology = node.learner.topology();
    for NodeReport { node: a, .. } in nodes {
        for NodeReport { node: b, .. } in nodes.iter().filter(|b| a.site < b.node.site) {
            let sites = [a.site.clone(), b.site.clone()];
            let link =
                links.entry(sites.clone()).or_insert(SiteLink { sites, rtt_ms: None, bytes: 0 });
            let rtts = link.rtt_ms.into_iter().chain(topology.peer_rtt_ms(&a.name, &b.name));
            link.rtt_ms = rtts.min_by(f64::total_cmp);
        }
    }
    for (NodeReport { node, .. }, report) in nodes.iter().zip(reports) {
        for (other, bytes) in
            report.iter().flat_map(|report| report.pulled.iter().chain(&report.pushed))
        {
            let mut sites = [node.site.clone(), other.clone()];
            sites.sort();
            links.entry(sites).and_modify(|link| link.bytes += bytes);
        }
    }
    links.into_values().collect()
}

/// The largest first.
pub(super) fn clusters(node: &Node, nodes: &[NodeReport]) -> Vec<ClientCluster> {
    let mut clusters = BTreeMap::new();
    let clients = node.learner.topology().recent_clients(PREFIXES_SAMPLED);
    for client in clients {
        // Taken anew for each, so that probes need not wait for the whole pass.
        let topology = node.learner.topology();
        let distances = topology.distances(nodes.iter().map(|report| &report.node.name), client);
        let nearest = distances.zip(nodes).min_by(|a, b| a.0.cost().total_cmp(&b.0.cost()));
        let Some((distance, NodeReport { node, .. })) = nearest else { continue };
        let (name, nearest) = (topology.cluster(&node.name, client), node.site.clone());
        let blank =
            ClientCluster { name: name.clone(), prefixes: 0, nearest, distance_ms: distance.ms };
        clusters.entry((name, node.site.clone())).or_insert(blank).prefixes += 1;
    }
    let mut clusters: Vec<_> = clusters.into_values().collect();
    clusters.sort_by_key(|cluster| Reverse(cluster.prefixes));
    clusters.truncate(CLUSTERS_SHOWN);
    clusters
}
