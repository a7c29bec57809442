//! Requests one by one, against nodes that come and go.

use granary_policy::community::{Lru, Served, Shelf, in_turn, top_k_lru, top_k_mfr};
use rand::{RngExt as _, SeedableRng as _};

use super::{Options, Outcome, Scheme, world::World};
use crate::papers::Random;

/// For how many absent files a node counts requests; the paper suggests a few thousand.
const REMEMBERED_FILES: usize = 4000;

enum Stores {
    Mfr(Vec<Shelf<usize>>),
    Lru(Vec<Lru<usize>>),
}

impl Stores {
    fn new(world: &World<'_>) -> Self {
        let Options { policy, nodes, fragments, .. } = *world.options;
        if matches!(policy, Scheme::Mfr | Scheme::AloneMfr) {
            Self::Mfr(vec![Shelf::new(world.room() as u64, REMEMBERED_FILES * fragments); nodes])
        } else {
            Self::Lru(vec![Lru::new(world.room()); nodes])
        }
    }

    fn ask(&mut self, winners: impl Iterator<Item = usize>, fragment: usize) -> Served {
        match self {
            Self::Mfr(nodes) => top_k_mfr(nodes, winners, fragment, 1),
            Self::Lru(nodes) => top_k_lru(nodes, winners, fragment),
        }
    }

    fn held(&self) -> Vec<usize> {
        match self {
            Self::Mfr(nodes) => nodes.iter().flat_map(Shelf::held).collect(),
            Self::Lru(nodes) => nodes.iter().flat_map(Lru::held).collect(),
        }
    }
}

pub(super) fn simulate(world: &World<'_>, refused: f64) -> Outcome {
    let Options { policy, k, nodes, files, fragments, requests, session, .. } = *world.options;
    let k = if matches!(policy, Scheme::Basic) { 1 } else { k };
    // Refusals draw from their own stream, so that runs with and without see the same requests.
    let mut random = Random::seed_from_u64(world.seed);
    let mut refusals = Random::from_rng(&mut random);
    let running_sum = |sum: &mut f64, part: &f64| {
        *sum += part;
        Some(*sum)
    };
    let cumulative: Vec<f64> = world.popularity.iter().scan(0.0, running_sum).collect();
    let mut stores = Stores::new(world);
    let mut up = vec![false; nodes];
    let warm_up = requests / 2;
    let counted = (requests - warm_up) as f64 * fragments as f64;
    let (mut hits, mut loads) = (0_u64, vec![0.0; nodes]);

    for request in 0..requests {
        if request % session == 0 {
            up.fill_with(|| random.random_bool(world.options.up));
        }
        let draw: f64 = random.random();
        let file = cumulative.partition_point(|&below| below <= draw).min(files - 1);
        let requester = random.random_range(0..nodes);
        for fragment in file * fragments..(file + 1) * fragments {
            let served = if matches!(policy, Scheme::Alone | Scheme::AloneMfr) {
                // Whoever asks is up.
                stores.ask([requester].into_iter(), fragment)
            } else {
                let serves = |node: usize| {
                    up[node] && !(node < world.refusers && refusals.random_bool(refused))
                };
                stores.ask(in_turn(world.ranking(fragment), k, serves), fragment)
            };
            if request >= warm_up {
                hits += u64::from(served.hit);
                served.by.into_iter().for_each(|node| loads[node] += 1.0 / counted);
            }
        }
    }
    let mut copies = vec![0; files * fragments];
    stores.held().into_iter().for_each(|fragment| copies[fragment] += 1);
    Outcome { hit_rate: hits as f64 / counted, loads, copies }
}
