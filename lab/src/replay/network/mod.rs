//! Simulated networks: servers, the places where clients live, and the routes between them.

mod graph;
mod matrix;
mod transit_stub;
mod zoo;

use std::net::{IpAddr, Ipv4Addr};

use granary_topology::Prefix;

pub(super) use self::{matrix::matrix, transit_stub::transit_stub, zoo::zoo};

const MBIT: f64 = 125_000.0;
/// No transfer is faster than this.
const FASTEST: f64 = 100.0 * MBIT;
/// As many as have distinct address blocks.
const MAX_REGIONS: usize = 512;

#[derive(Debug)]
pub(super) struct Network {
    /// Each direction of each link, in bytes a second.
    pub(super) capacities: Vec<f64>,
    pub(super) servers: Vec<Server>,
    pub(super) homes: Vec<Addresses>,
}

#[derive(Debug)]
pub(super) struct Server {
    pub(super) addresses: Addresses,
    pub(super) to_servers: Vec<Route>,
    pub(super) to_homes: Vec<Route>,
}

#[derive(Debug, Clone)]
pub(super) struct Route {
    pub(super) links: Vec<u32>,
    pub(super) rtt_seconds: f64,
    /// The rate of a transfer that has the route to itself.
    pub(super) ceiling: f64,
    pub(super) wide_area: bool,
}

impl Route {
    fn new(
        links: Vec<u32>,
        rtt_seconds: f64,
        wide_area: bool,
        window: f64,
        capacities: &[f64],
    ) -> Self {
        let limits = links.iter().map(|&link| capacities[link as usize]);
        let ceiling = limits.fold(FASTEST.min(window / rtt_seconds), f64::min);
        Self { links, rtt_seconds, ceiling, wide_area }
    }
}

/// A run of made-up /24s.
///
/// Addresses follow the geography, which is the case that suits the paper's tree distance best.
/// With a trace's own addresses hashed to regions, the trees would have nothing to go by.
#[derive(Debug, Clone, Copy)]
pub(super) struct Addresses {
    first: u32,
    count: u32,
}

impl Addresses {
    /// Within a region the tree distance is under a half, and between regions over it.
    fn of_region(region: usize) -> Self {
        Self { first: (16 << 16) + ((region as u32) << 13), count: 2048 }
    }

    pub(super) fn prefix(self, hash: u32) -> Prefix {
        IpAddr::from(Ipv4Addr::from_bits((self.first + hash % self.count) << 8)).into()
    }
}

impl Network {
    /// Where a client lives, and its prefix.
    pub(super) fn place(&self, client: u32) -> (usize, Prefix) {
        let homes = self.homes.len() as u32;
        let home = (client % homes) as usize;
        (home, self.homes[home].prefix(client / homes))
    }
}
