//! `granary-lab community`: a scheme's hit rate beside the optimum, and who bears the load.

mod simulate;
#[cfg(test)]
mod tests;
mod world;

use std::fmt;

use anyhow::ensure;
use granary_policy::community::bound;
use serde::Serialize;

use self::world::World;
use super::numbers::{count, figure, mean, not_negative, probability, ratio};

/// Every fragment may need a ranking of all nodes in memory.
const MOST_RANKED: usize = 100_000_000;
const MOST_FRAGMENTS: usize = 5_000_000;

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Options {
    /// What the nodes keep, and whom a requester asks
    #[arg(long, value_enum, default_value_t = Scheme::Mfr)]
    policy: Scheme,
    /// How many winners `mfr` and `lru` ask
    #[arg(long, default_value_t = 5, value_parser = count(1..=10_000))]
    k: usize,
    /// The exponent of the files' popularity
    #[arg(long, default_value_t = 1.2, value_parser = not_negative)]
    zipf: f64,
    /// The part of the time that a node is up
    #[arg(long, default_value_t = 0.2, value_parser = probability)]
    up: f64,
    /// How many files a node has room for
    #[arg(long, default_value_t = 10, value_parser = count(0..=1_000_000))]
    slots: usize,
    /// How many nodes there are
    #[arg(long, default_value_t = 100, value_parser = count(1..=10_000))]
    nodes: usize,
    /// How many files there are, all of one size
    #[arg(long, default_value_t = 10_000, value_parser = count(1..=1_000_000))]
    files: usize,
    /// Cut each file into this many fragments, each with its own winners
    #[arg(long, default_value_t = 1, value_parser = count(1..=10_000))]
    fragments: usize,
    /// The part of the nodes that let requests overflow to the next winner
    #[arg(long, default_value_t = 0.0, value_parser = probability, requires = "refused")]
    refusing: f64,
    /// The part of its requests that such a node refuses
    #[arg(long, default_value_t = 0.0, value_parser = probability, requires = "refusing")]
    refused: f64,
    /// How many requests to simulate; the first half only warm the nodes up
    #[arg(long, default_value_t = 1_000_000, value_parser = count(2..=1_000_000_000))]
    requests: usize,
    /// How many requests pass before each node is drawn anew as up or down
    #[arg(long, default_value_t = 100, value_parser = count(1..=1_000_000_000))]
    session: usize,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Scheme {
    /// Top-K MFR: ask the winners in turn; each keeps what it is asked for most
    Mfr,
    /// Top-K with LRU: the first winner keeps the file, from another winner if it can
    #[value(alias = "top-k")]
    Lru,
    /// LRU at the first winner alone
    Basic,
    /// No cooperation: each node has an LRU cache of its own
    #[value(alias = "non-cooperative")]
    Alone,
    /// No cooperation: each node keeps what it asks for most
    AloneMfr,
    /// Where MFR settles with every node a winner, calculated instead of simulated
    Steady,
}

/// What a scheme did.
struct Outcome {
    hit_rate: f64,
    /// The part of the requested bytes that each node sent.
    loads: Vec<f64>,
    /// The copies of each fragment at the end.
    copies: Vec<u32>,
}

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Report {
    /// By bytes, which differs from by files only with fragments.
    hit_rate: f64,
    bound: f64,
    /// The files with a fragment whose copies are more or fewer than at the optimum.
    files_off_optimum: usize,
    /// The 90th percentile of the nodes' loads, as a multiple of the mean.
    load_p90: Option<f64>,
    load_max: Option<f64>,
    /// By what part the refusals raised the load of the nodes that do not refuse.
    extra_load: Option<f64>,
}

impl Options {
    pub(super) fn run(&self, seed: u64) -> anyhow::Result<Report> {
        let fragments = self.files.saturating_mul(self.fragments);
        ensure!(
            fragments <= MOST_FRAGMENTS && fragments.saturating_mul(self.nodes) <= MOST_RANKED,
            "that would not fit in memory: lower --files, --fragments or --nodes"
        );
        let world = World::new(self, seed)?;
        let best = bound(&world.popularity, self.nodes, self.slots as u64, self.up);
        let Outcome { hit_rate, mut loads, copies } = world.outcome(self.refused);

        let willing = |loads: &[f64]| loads[world.refusers..].iter().sum::<f64>();
        let extra_load = (world.refusers > 0)
            .then(|| Some(ratio(willing(&loads), willing(&world.outcome(0.0).loads))? - 1.0))
            .flatten();
        let files = copies.chunks(self.fragments).zip(&best.copies);
        let off_optimum = files.filter(|(ours, best)| ours.iter().any(|copies| copies != *best));
        loads.sort_by(f64::total_cmp);
        let fair = mean(loads.iter().copied());
        let percentile = |rank: usize| ratio(loads[(self.nodes * rank).div_ceil(100) - 1], fair?);
        Ok(Report {
            hit_rate,
            bound: best.hit_rate,
            files_off_optimum: off_optimum.count(),
            load_p90: percentile(90),
            load_max: percentile(100),
            extra_load,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "hit rate               {:.4}", self.hit_rate)?;
        writeln!(f, "optimal hit rate       {:.4}", self.bound)?;
        writeln!(f, "files off the optimum  {}", self.files_off_optimum)?;
        writeln!(f, "load, 90th percentile  {} fair shares", figure(self.load_p90, 2))?;
        writeln!(f, "load, highest          {} fair shares", figure(self.load_max, 2))?;
        self.extra_load
            .map_or(Ok(()), |extra| writeln!(f, "load from refusals     {:+.1}%", extra * 100.0))
    }
}
