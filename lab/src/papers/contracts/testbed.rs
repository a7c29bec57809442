//! The paper's two testbeds, as far as it describes them.

use std::time::Duration;

use granary_policy::contracts::{Chunk, Contracts, Goal, Market, Peer, Terms};
use rand::RngExt as _;

use super::uptime::Uptime;
use crate::papers::Random;

pub(super) const CHUNK: u64 = 50_000_000;
pub(super) const COPIES: usize = 3;
const GB: u64 = 1_000_000_000;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum Testbed {
    /// 150 computers on one network, up 13% of the time; the goal is the shortest backup
    Lab,
    /// 50 scattered servers, up 91% of the time; the goal is near and far copies within a window
    Planetlab,
}

impl Testbed {
    pub(super) fn nodes(self) -> usize {
        match self {
            Self::Lab => 150,
            Self::Planetlab => 50,
        }
    }

    pub(super) fn uptime(self, random: &mut Random) -> Uptime {
        match self {
            Self::Lab => Uptime::lab(random),
            Self::Planetlab => Uptime::server(random),
        }
    }

    pub(super) fn goal(self, lateness_weight: f64) -> Goal {
        let (far, window) = match self {
            Self::Lab => (0.0..=0.0, 0),
            Self::Planetlab => (3.0..=8.0, 4500),
        };
        let (backup_window, restore_window) = (Duration::from_secs(window), Duration::MAX);
        Goal { copies: COPIES, near: 0.0, far, backup_window, restore_window, lateness_weight }
    }

    pub(super) fn market(self, goal: Goal, availability: &[f64], random: &mut Random) -> Market {
        let places: Vec<(f64, f64)> = availability.iter().map(|_| random.random()).collect();
        let (mut peers, mut chunks) = (Vec::new(), Vec::new());
        for (owner, &availability) in availability.iter().enumerate() {
            let (data, capacity, bandwidth) = match self {
                Self::Lab => {
                    // From 0 to 8 GB with a mean of 3.
                    let data = 8.0 * random.random::<f64>().powf(5.0 / 3.0) * GB as f64;
                    (data as u64, [10, 40, 10, 40, 10, 20, 10, 40, 10, 40][owner % 10] * GB, 2e6)
                }
                Self::Planetlab => (GB, 4 * GB, [5e5, 1e6][owner % 2]),
            };
            let distances = places.iter().map(|&place| self.hops(places[owner], place)).collect();
            peers.push(Peer { availability, bandwidth, capacity, distances });
            let chunk = Chunk { owner, size: CHUNK, contracts: Contracts::default() };
            chunks.extend(vec![chunk; data.div_ceil(CHUNK) as usize]);
        }
        let terms = Terms { goal, taboo: Duration::from_mins(10), offers_per_owner: 4.0 };
        Market::new(terms, peers, chunks)
    }

    /// The paper gives no map. Ours scatters the servers over a square, some 14 hops apart.
    fn hops(self, from: (f64, f64), to: (f64, f64)) -> f64 {
        match self {
            Self::Lab => 0.0,
            Self::Planetlab => (2.0 + 23.0 * (from.0 - to.0).hypot(from.1 - to.1)).round(),
        }
    }
}
