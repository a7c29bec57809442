//! Days of negotiating and copying (the paper's section V-C), then one full backup (V-D).

use std::time::Duration;

use granary_policy::contracts::{Goal, Market};
use granary_protocol::Timestamp;
use serde::Serialize;

use super::{
    testbed::{CHUNK, COPIES},
    uptime::{Uptime, hours},
};
use crate::papers::{
    Random,
    numbers::{mean, spread},
};

/// How often nodes gossip, commit and are looked up in the trace.
const TICK: Duration = Duration::from_mins(10);
const ROUNDS_PER_TICK: u32 = 30;
const DAY: Duration = Duration::from_hours(24);

/// The state at the end of a day, and what the day cost.
#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Day {
    /// Load over availability, among the nodes that have been up and whose disks are not full.
    pub(super) mean_weighted_mb: Option<f64>,
    /// Its standard deviation, as a part of that mean.
    pub(super) spread: Option<f64>,
    /// The part of those nodes within a fifth of their median. Unlike the spread, it is not swayed
    /// by a node that is hardly ever up.
    pub(super) near_median: Option<f64>,
    /// The spread with the full nodes counted.
    pub(super) spread_with_full: Option<f64>,
    /// The part of the chunks that have all their copies.
    pub(super) protected: Option<f64>,
    pub(super) contracts_made: usize,
    pub(super) transfers: usize,
}

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Placement {
    pub(super) mean_distance: Option<f64>,
    /// How many nodes cannot take their backups within the window.
    pub(super) late_nodes: usize,
    pub(super) most_seconds_late: f64,
}

/// How long chunks took to get their first, second or third copy.
#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Level {
    /// Hours times the owner's availability, as the paper counts, among the chunks that got there.
    pub(super) mean_owner_hours: Option<f64>,
    /// The part of the chunks that got there before the trace ended.
    pub(super) reached: f64,
}

pub(super) struct Simulation<'a> {
    market: Market,
    uptimes: &'a [Uptime],
    now: Timestamp,
}

impl<'a> Simulation<'a> {
    pub(super) fn new(market: Market, uptimes: &'a [Uptime]) -> Self {
        Self { market, uptimes, now: Timestamp::default() }
    }

    pub(super) fn day(&mut self, random: &mut Random) -> Day {
        let (mut contracts_made, mut transfers) = (0, 0);
        let midnight = self.now + DAY;
        while self.now < midnight {
            let up = self.who_is_up();
            if up.contains(&true) {
                self.market.gossip();
                for round in 0..ROUNDS_PER_TICK {
                    let now = self.now + TICK / ROUNDS_PER_TICK * round;
                    contracts_made += self.market.round(now, &up, random);
                }
                for chunk in self.market.chunks_mut().iter_mut().filter(|chunk| up[chunk.owner]) {
                    chunk.contracts.commit(self.now, DAY);
                }
                transfers += self.transfer(0..self.market.chunks().len(), &up).len();
            }
            self.now = self.now + TICK;
        }

        let weighted_mb = |with_full: bool| -> Vec<f64> {
            let seen = |node: usize| {
                let first = self.uptimes[node].next_session(Timestamp::default());
                first.is_some_and(|session| session.start < self.now)
            };
            let nodes = self.market.peers().iter().zip(0..).filter(|&(_, node)| seen(node));
            nodes
                .map(|(peer, node)| (peer, self.market.replicator(node, node).load))
                .filter(|(peer, load)| with_full || load + CHUNK <= peer.capacity)
                .map(|(peer, load)| load as f64 / 1e6 / peer.availability)
                .collect()
        };
        let chunks = self.market.chunks().iter();
        Day {
            mean_weighted_mb: mean(weighted_mb(false)),
            spread: spread(&weighted_mb(false)),
            near_median: near_median(weighted_mb(false)),
            spread_with_full: spread(&weighted_mb(true)),
            protected: mean(chunks.map(|chunk| (chunk.contracts.stored().len() >= COPIES).into())),
            contracts_made,
            transfers,
        }
    }

    pub(super) fn placement(&self, goal: &Goal) -> Placement {
        let market = &self.market;
        let distances = market.chunks().iter().flat_map(|chunk| {
            let holders = chunk.contracts.tentative().iter();
            holders.map(|&holder| market.replicator(chunk.owner, holder).distance)
        });
        let window = goal.backup_window.as_secs_f64();
        let seconds =
            (0..self.uptimes.len()).map(|node| market.replicator(node, node).backup_seconds());
        let late: Vec<_> =
            seconds.map(|seconds| seconds - window).filter(|&late| late > 0.0).collect();
        Placement {
            mean_distance: mean(distances),
            late_nodes: late.len(),
            most_seconds_late: late.into_iter().fold(0.0, f64::max),
        }
    }

    /// Every chunk changes, and its replicators fetch it anew as they can until `end`.
    pub(super) fn back_up(mut self, end: Timestamp) -> Vec<Level> {
        self.market.chunks_mut().iter_mut().for_each(|chunk| chunk.contracts.outdate());
        let chunks = self.market.chunks().len();
        let mut pending: Vec<_> = (0..chunks).collect();
        let mut times = vec![Vec::new(); COPIES];
        let start = self.now;
        while self.now < end && !pending.is_empty() {
            let made = self.transfer(pending.iter().copied(), &self.who_is_up());
            self.now = self.now + TICK;
            for &(owner, copies) in &made {
                let availability = self.market.peers()[owner].availability;
                times[copies - 1].push(hours(self.now.since(start)) * availability);
            }
            if !made.is_empty() {
                let chunks = self.market.chunks();
                pending.retain(|&index| chunks[index].contracts.awaited().next().is_some());
            }
        }
        let level = |times: Vec<f64>| Level {
            reached: times.len() as f64 / chunks as f64,
            mean_owner_hours: mean(times),
        };
        times.into_iter().map(level).collect()
    }

    fn who_is_up(&self) -> Vec<bool> {
        self.uptimes.iter().map(|uptime| uptime.is_up(self.now)).collect()
    }

    /// For one tick, replicators fetch from the owner or from each other, as fast as they can take
    /// the bytes. Returns the owner and the copies so far for each fetch.
    fn transfer(
        &mut self,
        chunks: impl Iterator<Item = usize>,
        up: &[bool],
    ) -> Vec<(usize, usize)> {
        let peers = self.market.peers().iter();
        let mut budgets: Vec<_> =
            peers.map(|peer| (peer.bandwidth * TICK.as_secs_f64()) as u64).collect();
        let mut made = Vec::new();
        for index in chunks {
            let chunk = &mut self.market.chunks_mut()[index];
            if !up[chunk.owner] && !chunk.contracts.stored().iter().any(|&holder| up[holder]) {
                continue;
            }
            let able = |&node: &usize| up[node] && budgets[node] >= chunk.size;
            for node in chunk.contracts.awaited().copied().filter(able).collect::<Vec<_>>() {
                budgets[node] -= chunk.size;
                chunk.contracts.confirm(node);
                made.push((chunk.owner, chunk.contracts.stored().len()));
            }
        }
        made
    }
}

fn near_median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let median = *values.get(values.len() / 2)?;
    mean(values.iter().map(|value| ((value - median).abs() <= median / 5.0).into()))
}
