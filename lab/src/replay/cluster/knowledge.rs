//! What servers and clients have learned of the network. Policies see this, never the network.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use granary_policy::{Distances, Node};
use granary_protocol::{NodeName, Timestamp};
use granary_topology::{Distance, Prefix, Topology, Transfer};

use crate::replay::network::{Network, Route};

/// How long a client remembers the answers to its probes.
const REMEMBERED: Duration = Duration::from_secs(3600);

/// Each server's answer to one client or peer.
pub(super) struct Answers {
    pub(super) distances: Arc<[Distance]>,
    pub(super) rates: Vec<Option<f64>>,
    /// The servers, nearest first.
    pub(super) nearest: Vec<usize>,
    asked: Timestamp,
}

pub(super) struct Knowledge {
    topology: Topology,
    names: Vec<NodeName>,
    clients: BTreeMap<Prefix, Answers>,
    pub(super) peers: Vec<Answers>,
}

impl Answers {
    fn new(distances: Arc<[Distance]>, rates: Vec<Option<f64>>, asked: Timestamp) -> Self {
        let mut nearest: Vec<_> = (0..distances.len()).collect();
        nearest.sort_by(|&a, &b| distances[a].cost().total_cmp(&distances[b].cost()));
        Self { distances, rates, nearest, asked }
    }
}

fn ping(route: &Route, now: Timestamp) -> Transfer {
    Transfer::ping(Duration::from_secs_f64(route.rtt_seconds), now)
}

impl Knowledge {
    /// Servers that have found each other, and have seen no client.
    pub(super) fn new(network: &Network, names: Vec<NodeName>) -> Self {
        let (mut topology, start) = (Topology::default(), Timestamp::default());
        for (server, name) in network.servers.iter().zip(&names) {
            topology.locate(name, server.addresses.prefix(0));
            for (route, peer) in server.to_servers.iter().zip(&names) {
                topology.record_peer(name, peer, &ping(route, start));
            }
        }
        let answers = |name| {
            let distances = names.iter().map(|peer| topology.peer_distance(name, peer)).collect();
            Answers::new(distances, vec![None; names.len()], start)
        };
        Self {
            peers: names.iter().map(answers).collect(),
            topology,
            names,
            clients: BTreeMap::new(),
        }
    }

    /// What a client knows of the servers, after probing them if it has forgotten.
    pub(super) fn probe(
        &mut self,
        network: &Network,
        home: usize,
        client: Prefix,
        now: Timestamp,
    ) -> &Answers {
        if self.clients.get(&client).is_none_or(|answers| now.since(answers.asked) > REMEMBERED) {
            for (server, name) in network.servers.iter().zip(&self.names) {
                self.topology.record(name, client, &ping(&server.to_homes[home], now));
            }
            let distances = self.topology.distances(&self.names, client).collect();
            let rates = self.names.iter().map(|name| self.topology.rate(name, client, now));
            self.clients.insert(client, Answers::new(distances, rates.collect(), now));
        }
        &self.clients[&client]
    }

    pub(super) fn sent_to_client(&mut self, server: usize, client: Prefix, transfer: &Transfer) {
        let name = &self.names[server];
        self.topology.record(name, client, transfer);
        if let Some(answers) = self.clients.get_mut(&client) {
            answers.rates[server] = self.topology.rate(name, client, transfer.finished);
        }
    }

    pub(super) fn pulled(&mut self, puller: usize, source: usize, transfer: &Transfer) {
        self.topology.record_peer(&self.names[puller], &self.names[source], transfer);
        self.refresh_peer(puller, source, transfer.finished);
    }

    fn refresh_peer(&mut self, puller: usize, source: usize, now: Timestamp) {
        let rate = self.topology.peer_rate(&self.names[puller], &self.names[source], now);
        self.peers[puller].rates[source] = rate;
    }

    pub(super) fn expire(&mut self, now: Timestamp, window: Duration) {
        self.topology.forget_before(now - window);
        self.clients.retain(|_, answers| answers.asked >= now - window - REMEMBERED);
        for puller in 0..self.names.len() {
            for source in 0..self.names.len() {
                if self.peers[puller].rates[source].is_some() {
                    self.refresh_peer(puller, source, now);
                }
            }
        }
    }
}

impl Distances for Knowledge {
    fn to_client(&self, nodes: &[Node], client: Prefix) -> Arc<[Distance]> {
        let known = self.clients.get(&client).map(|answers| answers.distances.clone());
        known.unwrap_or_else(|| self.topology.to_client(nodes, client))
    }

    fn between(&self, node: &NodeName, peer: &NodeName) -> Distance {
        self.topology.between(node, peer)
    }
}
