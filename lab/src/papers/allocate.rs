//! `granary-lab allocate`: one allocation, or the strategies side by side on made-up sizes.

use std::{collections::BTreeMap, fmt};

use anyhow::{Context as _, ensure};
use clap::{ArgGroup, ValueEnum, value_parser};
use granary_policy::allocation::{self, File, Nodes, Share};
use rand::{RngExt as _, SeedableRng as _};
use serde::Serialize;

use super::{
    Random,
    numbers::{count, figure, not_negative, probability, ratio, zipf},
};

/// Greedy makes one copy at a time; this many take some seconds.
const MOST_COPIES: u64 = 20_000_000;

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true, group = ArgGroup::new("input").required(true))]
pub(crate) struct Options {
    /// The files' sizes, such as 1,1,4
    #[arg(long, group = "input", value_delimiter = ',', value_parser = value_parser!(u64).range(1..))]
    sizes: Vec<u64>,
    /// How much each file matters, such as its popularity [default: all alike]
    #[arg(long, value_delimiter = ',', value_parser = not_negative, conflicts_with = "compare")]
    weights: Vec<f64>,
    /// The room for all copies together, in the unit of the sizes
    #[arg(long)]
    capacity: u64,
    /// The part of the time that a node is down; a list gives just those nodes, each its own
    #[arg(long, required = true, value_delimiter = ',', value_parser = probability)]
    down: Vec<f64>,
    /// How to divide the room
    #[arg(long, value_enum, default_value_t = Strategy::Greedy, conflicts_with = "compare")]
    strategy: Strategy,
    /// Instead of --sizes: compare the strategies on sizes of this distribution
    #[arg(long, group = "input", value_enum, value_name = "DISTRIBUTION")]
    compare: Option<Distribution>,
    /// How many files to compare on
    #[arg(long, default_value_t = 100, value_parser = count(1..=100_000), conflicts_with = "sizes")]
    files: usize,
    /// Their mean size
    #[arg(long, default_value_t = 100, value_parser = count(1..=1 << 30), conflicts_with = "sizes")]
    mean_size: usize,
    /// How many sets of files to average over
    #[arg(long, default_value_t = 100, value_parser = count(1..=10_000), conflicts_with = "sizes")]
    runs: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Strategy {
    /// The next copy goes where it adds the most availability per byte
    Greedy,
    /// The exact optimum, for small cases
    Optimal,
    /// Equal bytes for each file, rounded down
    Uniform,
    /// Equal copies of each file, rounded down
    Proportional,
    /// Uniform, rounded at random; it meets the capacity on average
    RandomUniform,
    /// Proportional, rounded at random; it meets the capacity on average
    RandomProportional,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Distribution {
    /// From 1 to twice the mean
    Uniform,
    /// In proportion to 1/rank
    Zipf,
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Report {
    Allocation { replicas: Vec<u32>, unavailability: f64 },
    Comparison { strategies: BTreeMap<Strategy, Outcome> },
}

#[derive(Debug, Serialize)]
pub(super) struct Outcome {
    unavailability: f64,
    over_greedy: Option<f64>,
}

impl Options {
    pub(super) fn run(&self, seed: u64) -> anyhow::Result<Report> {
        let nodes = match *self.down {
            [down] => Nodes::alike(down),
            _ => Nodes::each(self.down.iter().copied()),
        };
        let mut random = Random::seed_from_u64(seed);
        if let Some(distribution) = self.compare {
            return self.compare(distribution, &nodes, &mut random);
        }
        let files = self.given_files()?;
        let replicas = self.allocate(self.strategy, &files, &nodes, &mut random)?;
        let most = nodes.most_copies();
        ensure!(
            self.down.len() > 1 || !replicas.contains(&most),
            "a file would get {most} copies or more: lower --capacity"
        );
        let unavailability = allocation::unavailability(&files, &replicas, &nodes);
        Ok(Report::Allocation { replicas, unavailability })
    }

    fn given_files(&self) -> anyhow::Result<Vec<File>> {
        if self.weights.is_empty() {
            return Ok(self.sizes.iter().copied().map(File::of_size).collect());
        }
        let (sizes, weights) = (self.sizes.len(), self.weights.len());
        ensure!(
            sizes == weights,
            "--weights needs one number for each size: {weights} for {sizes}"
        );
        let heaviest = self.weights.iter().copied().fold(0.0, f64::max);
        ensure!(heaviest > 0.0, "--weights needs at least one number above 0");
        let file = |(&size, &weight): (_, &f64)| File { size, weight: weight / heaviest };
        Ok(self.sizes.iter().zip(&self.weights).map(file).collect())
    }

    fn allocate(
        &self,
        strategy: Strategy,
        files: &[File],
        nodes: &Nodes,
        random: &mut Random,
    ) -> anyhow::Result<Vec<u32>> {
        let capacity = self.capacity;
        let Share(even) = allocation::proportional(files, capacity, nodes)[0];
        ensure!(
            even * (files.len() as f64) <= MOST_COPIES as f64,
            "that is room for over {MOST_COPIES} copies: lower --capacity, or list the nodes in --down"
        );
        let down = |shares: Vec<Share>| shares.into_iter().map(Share::round_down).collect();
        let mut draw =
            |shares: Vec<Share>| shares.iter().map(|share| share.round(random.random())).collect();
        Ok(match strategy {
            Strategy::Greedy => allocation::greedy(files, capacity, nodes),
            Strategy::Optimal => allocation::optimal(files, capacity, nodes)
                .context("this case is too large to solve exactly: try --strategy greedy")?,
            Strategy::Uniform => down(allocation::uniform(files, capacity, nodes)),
            Strategy::Proportional => down(allocation::proportional(files, capacity, nodes)),
            Strategy::RandomUniform => draw(allocation::uniform(files, capacity, nodes)),
            Strategy::RandomProportional => draw(allocation::proportional(files, capacity, nodes)),
        })
    }

    fn compare(
        &self,
        of: Distribution,
        nodes: &Nodes,
        random: &mut Random,
    ) -> anyhow::Result<Report> {
        let mut means = BTreeMap::new();
        for _ in 0..self.runs {
            let files = self.made_up_files(of, random);
            for &strategy in Strategy::value_variants().iter().filter(|&&s| s != Strategy::Optimal)
            {
                let copies = self.allocate(strategy, &files, nodes, random)?;
                *means.entry(strategy).or_insert(0.0) +=
                    allocation::unavailability(&files, &copies, nodes) / self.runs as f64;
            }
        }
        let greedy = means[&Strategy::Greedy];
        let outcome = |mean| Outcome { unavailability: mean, over_greedy: ratio(mean, greedy) };
        let strategies = means.into_iter().map(|(name, mean)| (name, outcome(mean))).collect();
        Ok(Report::Comparison { strategies })
    }

    fn made_up_files(&self, distribution: Distribution, random: &mut Random) -> Vec<File> {
        let mean = self.mean_size as u64;
        let total = mean as f64 * self.files as f64;
        let sizes: Vec<u64> = match distribution {
            Distribution::Uniform => {
                (0..self.files).map(|_| random.random_range(1..2 * mean)).collect()
            }
            Distribution::Zipf => {
                zipf(self.files, 1.0).iter().map(|part| (part * total).round() as u64).collect()
            }
        };
        sizes.into_iter().map(File::of_size).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Allocation { replicas, unavailability } => {
                let replicas: Vec<_> = replicas.iter().map(u32::to_string).collect();
                writeln!(f, "replicas        {}", replicas.join(","))?;
                writeln!(f, "unavailability  {unavailability:.4e}")
            }
            Self::Comparison { strategies } => {
                writeln!(f, "strategy             unavailability  over greedy")?;
                strategies.iter().try_for_each(|(strategy, outcome)| {
                    let value = strategy.to_possible_value().ok_or(fmt::Error)?;
                    let (name, times) = (value.get_name(), figure(outcome.over_greedy, 2));
                    writeln!(f, "{name:20} {:14.4e} {times:>12}", outcome.unavailability)
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::Options;
    use crate::papers::parse;

    fn run(line: &str) -> anyhow::Result<Value> {
        Ok(serde_json::to_value(parse::<Options>(line)?.run(1)?)?)
    }

    #[test]
    fn the_worked_example_as_json() {
        let report = run("--sizes 1,1,4 --capacity 12 --down 0.5 --strategy proportional").unwrap();
        assert_eq!(report, json!({"replicas": [2, 2, 2], "unavailability": 0.25}));
    }

    #[test]
    fn proportional_over_greedy_matches_the_recomputed_values() {
        let compare =
            |sizes| run(&format!("--compare {sizes} --capacity 50000 --down 0.5")).unwrap();
        let (uniform, zipf) = (compare("uniform"), compare("zipf"));
        for (report, strategy, expected, within) in [
            (&uniform, "random-proportional", 1.21, 0.02),
            (&zipf, "random-proportional", 2.48, 0.02),
            // Each run gives all its files four copies or five, so 100 runs leave some noise.
            (&uniform, "proportional", 1.74, 0.1),
        ] {
            let ours = report["strategies"][strategy]["over_greedy"].as_f64().unwrap();
            assert!((ours - expected).abs() < within, "{strategy}: {ours}");
        }
    }

    #[test]
    fn bad_input_is_named() {
        for (line, named) in [
            ("--sizes 1,0 --capacity 4 --down 0.5", "--sizes"),
            ("--capacity 4 --down 0.5", "--sizes"),
            ("--sizes 1 --capacity 4 --down 1.5", "from 0 to 1"),
            ("--sizes 1 --capacity 4 --down NaN", "from 0 to 1"),
            ("--sizes 1,2 --weights 1 --capacity 4 --down 0.5", "1 for 2"),
            ("--sizes 1 --weights 0 --capacity 4 --down 0.5", "above 0"),
            ("--sizes 1 --capacity 99999999999 --down 0.5", "lower --capacity"),
        ] {
            let error = run(line).unwrap_err().to_string();
            assert!(error.contains(named), "{line}: {error}");
        }
    }
}
