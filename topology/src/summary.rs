//! What nodes tell each other about their paths.

use granary_protocol::{NodeName, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Domain, Prefix, Topology, path::Path};

/// One node's figures for each client prefix and each peer. It names no host and no file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub node: NodeName,
    location: Option<Prefix>,
    domain: Option<Domain>,
    peers: Vec<(NodeName, Path)>,
    clients: Vec<(Prefix, Option<Domain>, Path)>,
}

impl Topology {
    /// What `node` knows of its peers, and of the clients that it has seen at or after `since`.
    pub fn summary(&self, node: &NodeName, since: Timestamp) -> Summary {
        let view = self.views.get(node);
        let location = view.and_then(|view| view.location);
        let peers = view.iter().flat_map(|view| &view.peers);
        let clients = view.iter().flat_map(|view| view.clients.leaves());
        Summary {
            node: node.clone(),
            location,
            domain: location.and_then(|prefix| self.domain(prefix).cloned()),
            peers: peers.map(|(peer, path)| (peer.clone(), *path)).collect(),
            clients: clients
                .filter(|(_, path)| path.seen >= since)
                .map(|(prefix, path)| (prefix, self.domain(prefix).cloned(), *path))
                .collect(),
        }
    }

    /// Takes in a summary: another node's, or this node's own from before a restart. The later
    /// figure for each path wins, so summaries may repeat or arrive out of order.
    pub fn absorb(&mut self, summary: Summary) {
        let Summary { node, location, domain, peers, clients } = summary;
        let update = |known: &mut Path, told: Path| {
            if told.seen >= known.seen {
                *known = told;
            }
        };
        let view = self.view_mut(&node);
        view.location = location.or(view.location);
        for (peer, path) in peers {
            update(view.peers.entry(peer).or_default(), path);
        }
        for (prefix, _, path) in &clients {
            update(view.clients.leaf(*prefix), *path);
        }
        let names = clients.into_iter().filter_map(|(prefix, domain, _)| Some((prefix, domain?)));
        for (prefix, domain) in names.chain(location.zip(domain)) {
            self.name(prefix, domain);
        }
    }
}
