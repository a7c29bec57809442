//! The nodes and files of one experiment, and their steady state.

use std::cell::OnceCell;

use granary_policy::community::{Demand, Item, Member, Winners, steady_state};
use granary_protocol::{BlobId, NodeName};

use super::{Options, Outcome, Scheme, simulate::simulate};
use crate::papers::numbers::zipf;

/// Fragments are numbered through: those of the most popular file first.
pub(super) struct World<'a> {
    pub(super) options: &'a Options,
    pub(super) seed: u64,
    /// Each file's part of the requests.
    pub(super) popularity: Vec<f64>,
    /// The nodes below this index are those that refuse.
    pub(super) refusers: usize,
    winners: Winners,
    rankings: Vec<OnceCell<Vec<usize>>>,
}

impl<'a> World<'a> {
    pub(super) fn new(options: &'a Options, seed: u64) -> anyhow::Result<Self> {
        let names = (0..options.nodes).map(|node| format!("node-{seed}-{node}").parse());
        Ok(Self {
            options,
            seed,
            popularity: zipf(options.files, options.zipf),
            refusers: (options.refusing * options.nodes as f64).round() as usize,
            winners: Winners::new(&names.collect::<Result<Vec<NodeName>, _>>()?),
            rankings: vec![OnceCell::new(); options.files * options.fragments],
        })
    }

    pub(super) fn ranking(&self, fragment: usize) -> &[usize] {
        self.rankings[fragment].get_or_init(|| {
            let per_file = self.options.fragments;
            let blob = BlobId::from_bytes(((fragment / per_file) as u128).to_le_bytes());
            self.winners.ranking(Item { blob, fragment: (fragment % per_file) as u64 })
        })
    }

    /// How many fragments a node has room for.
    pub(super) fn room(&self) -> usize {
        self.options.slots.saturating_mul(self.options.fragments)
    }

    /// Runs the scheme with the refusing nodes turning down this part of their requests.
    pub(super) fn outcome(&self, refused: f64) -> Outcome {
        match self.options.policy {
            Scheme::Steady => self.steady(refused),
            _ => simulate(self, refused),
        }
    }

    /// A node that refuses is, to everyone else, a node that is up less often.
    fn steady(&self, refused: f64) -> Outcome {
        let Options { nodes, fragments, up, .. } = *self.options;
        let member = |node| Member {
            up: if node < self.refusers { up * (1.0 - refused) } else { up },
            capacity: self.room() as u64,
        };
        let members: Vec<_> = (0..nodes).map(member).collect();
        let cut =
            |part: &f64| vec![Demand { requests: part / fragments as f64, size: 1 }; fragments];
        let demands: Vec<_> = self.popularity.iter().flat_map(cut).collect();
        let holders = steady_state(&demands, &members, |fragment| self.ranking(fragment).to_vec());

        let mut loads = vec![0.0; nodes];
        for (demand, holders) in demands.iter().zip(&holders) {
            let mut unmet = demand.requests;
            for &node in holders {
                loads[node] += unmet * members[node].up;
                unmet *= 1.0 - members[node].up;
            }
        }
        let copies = holders.iter().map(|holders| holders.len() as u32).collect();
        Outcome { hit_rate: loads.iter().sum(), loads, copies }
    }
}
