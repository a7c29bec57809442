//! One run: a cluster under one scheme, from the first request to the last byte.

mod disks;
mod knowledge;
mod reconcile;
mod transfers;

use std::collections::BTreeMap;

use anyhow::ensure;
use granary_policy::{Demand, Node, Rules, Tuning};
use granary_protocol::{BlobId, Timestamp};
use rand::{SeedableRng as _, seq::index::sample};

use self::{
    disks::Disks,
    knowledge::Knowledge,
    reconcile::Agenda,
    transfers::{Delivery, Job},
};
use super::{Contender, Random, flows::Flows, network::Network, workload::Workload};

const MIN_COPIES: usize = 2;
/// With more than this under way the network is not keeping up, and the backlog only grows.
const MAX_TRANSFERS: usize = 20_000;

#[derive(Clone, Copy)]
pub(super) struct Setup<'a> {
    pub(super) network: &'a Network,
    pub(super) workload: &'a Workload,
    pub(super) contender: Contender,
    /// Each server's free disk, as a part of the distinct bytes.
    pub(super) disk: f64,
    pub(super) tuning: Tuning,
    pub(super) seed: u64,
}

/// What a run measured.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    /// Each download's, in bytes a second, in ascending order; thinned if there are very many.
    pub(super) rates: Vec<f32>,
    pub(super) mean_rate: f64,
    pub(super) seconds: f64,
    /// Downloads that crossed no wide-area link, and waited for no pull.
    pub(super) local: u64,
    pub(super) wan_bytes: u64,
    pub(super) pulled_bytes: u64,
    pub(super) link_bytes: Vec<f64>,
}

struct Cluster<'a> {
    setup: Setup<'a>,
    rules: Rules,
    /// Seconds since the start.
    time: f64,
    nodes: Vec<Node>,
    disks: Disks<'a>,
    flows: Flows<'a, Job>,
    knowledge: Knowledge,
    demand: Demand,
    agenda: Agenda,
    /// For each file and server with a pull under way, the downloads that have caught up with it.
    arriving: BTreeMap<(usize, usize), Vec<Delivery>>,
    outcome: Outcome,
}

fn blob(file: usize) -> BlobId {
    BlobId::from_bytes((file as u128).to_le_bytes())
}

impl Setup<'_> {
    pub(super) fn run(self) -> anyhow::Result<Outcome> {
        let mut cluster = Cluster::new(self)?;
        for (&request, number) in self.workload.requests.iter().zip(0..) {
            cluster.advance(request.time);
            cluster.serve(request, self.seed.wrapping_add(number));
            ensure!(
                cluster.flows.running() <= MAX_TRANSFERS,
                "under {} this network cannot carry the workload: over {MAX_TRANSFERS} transfers \
                 at once. Try more servers or disk, or leave it out of --policies",
                self.contender.name()
            );
        }
        cluster.finish_transfers(f64::INFINITY);

        let Cluster { mut outcome, flows, .. } = cluster;
        let rates = &mut outcome.rates;
        outcome.mean_rate = rates.iter().copied().map(f64::from).sum::<f64>() / rates.len() as f64;
        rates.sort_unstable_by(f32::total_cmp);
        *rates = rates.iter().copied().step_by(rates.len().div_ceil(10_000).max(1)).collect();
        Ok(Outcome { link_bytes: flows.traffic, ..outcome })
    }
}

impl<'a> Cluster<'a> {
    fn new(setup: Setup<'a>) -> anyhow::Result<Self> {
        let Setup { network, workload, contender, disk, tuning, seed } = setup;
        let (servers, rules) = (network.servers.len(), contender.rules());
        let node = |server| {
            Ok(Node::new(format!("{server:03}").parse()?, format!("{server:03}").parse()?, 0))
        };
        let nodes = (0..servers).map(node).collect::<anyhow::Result<Vec<_>>>()?;

        let mut random = Random::seed_from_u64(seed);
        let first = || match contender {
            Contender::Mirror => (0..servers).collect(),
            _ => sample(&mut random, servers, MIN_COPIES.min(servers)).into_vec(),
        };
        let free = (workload.distinct_bytes() as f64 * disk) as u64;
        let protected = if rules.evicts_listed { MIN_COPIES } else { servers };
        Ok(Self {
            setup,
            rules,
            time: 0.0,
            disks: Disks::new(&workload.sizes, servers, free, protected, first),
            flows: Flows::new(&network.capacities),
            knowledge: Knowledge::new(
                network,
                nodes.iter().map(|node| node.name.clone()).collect(),
            ),
            demand: Demand::new(tuning),
            agenda: Agenda::new(workload.sizes.len()),
            arriving: BTreeMap::new(),
            outcome: Outcome::default(),
            nodes,
        })
    }

    /// The files were stored a year before the first request, so none counts as new.
    fn now(&self) -> Timestamp {
        Timestamp::from_millis(365 * 86_400_000 + (self.time * 1e3) as i64)
    }

    /// Lets everything happen that is due by `time`.
    fn advance(&mut self, time: f64) {
        while let Some(round) = self.next_round().filter(|&round| round <= time) {
            self.finish_transfers(round);
            self.time = round;
            self.reconcile();
        }
        self.finish_transfers(time);
        self.time = time;
        self.survey();
    }
}
