//! The network of the paper's section 5.1. It gives the shape and bandwidths; the delays are ours.

use std::ops::Range;

use rand::{RngExt as _, SeedableRng as _, seq::SliceRandom as _};

use super::{
    Addresses, MBIT, Network,
    graph::{Graph, Link},
};
use crate::replay::Random;

const DOMAINS: u32 = 9;
const TRANSIT_NODES: usize = 12;
const STUB_NODES: usize = 10;

/// A kind of link: Mbit/s, one-way delay in ms, and whether it is wide-area.
type Kind = (f64, Range<f64>, bool);
const BETWEEN_DOMAINS: Kind = (1000.0, 15.0..40.0, true);
const WITHIN_TRANSIT: Kind = (100.0, 2.0..10.0, true);
const TRANSIT_TO_STUB: Kind = (1000.0, 1.0..3.0, false);
const WITHIN_STUB: Kind = (100.0, 0.2..1.0, false);
const ACCESS: Kind = (10.0, 0.5..1.0, false);

struct Builder {
    graph: Graph,
    random: Random,
}

impl Builder {
    fn join(&mut self, a: usize, b: usize, (mbit, delay_ms, wide_area): Kind) {
        let delay_ms = self.random.random_range(delay_ms);
        self.graph.join(a, b, Link { capacity: mbit * MBIT, delay_ms, wide_area });
    }

    /// The edges of a connected random graph: a tree, and each other pair by chance.
    fn edges(&mut self, nodes: usize, chance: f64) -> Vec<(usize, usize)> {
        let mut edges = Vec::new();
        for node in 1..nodes {
            let parent = self.random.random_range(0..node);
            let joined =
                (0..node).filter(|&other| other == parent || self.random.random_bool(chance));
            edges.extend(joined.map(|other| (node, other)));
        }
        edges
    }

    fn domain(&mut self, nodes: usize, chance: f64, kind: Kind) -> Vec<usize> {
        let routers: Vec<_> = (0..nodes).map(|_| self.graph.router()).collect();
        for (a, b) in self.edges(nodes, chance) {
            self.join(routers[a], routers[b], kind.clone());
        }
        routers
    }
}

pub(in crate::replay) fn transit_stub(
    servers: usize,
    window: f64,
    seed: u64,
) -> anyhow::Result<Network> {
    let mut builder = Builder { graph: Graph::default(), random: Random::seed_from_u64(seed) };
    let (mut domains, mut hosts) = (Vec::new(), Vec::new());
    for domain in 0..DOMAINS {
        let transits = builder.domain(TRANSIT_NODES, 0.4, WITHIN_TRANSIT);
        for (&transit, number) in transits.iter().zip(0..) {
            let stub = builder.domain(STUB_NODES, 0.25, WITHIN_STUB);
            builder.join(transit, stub[0], TRANSIT_TO_STUB);
            let addresses = Addresses { first: ((16 + domain) << 16) + (number << 4), count: 1 };
            hosts.extend(stub.into_iter().map(|router| (router, addresses)));
        }
        domains.push(transits);
    }
    for (a, b) in builder.edges(domains.len(), 0.5) {
        let [a, b] = [a, b].map(|at| domains[at][builder.random.random_range(0..TRANSIT_NODES)]);
        builder.join(a, b, BETWEEN_DOMAINS);
    }
    hosts.shuffle(&mut builder.random);
    let (servers, clients) = hosts.split_at_mut(servers);
    for (router, _) in &mut *clients {
        let client = builder.graph.router();
        builder.join(*router, client, ACCESS);
        *router = client;
    }
    builder.graph.network(servers, clients, window)
}
