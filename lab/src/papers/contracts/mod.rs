//! `granary-lab contracts`: placement, backup time and messages among nodes that come and go.

mod messages;
mod placement;
mod report;
mod testbed;
#[cfg(test)]
mod tests;
mod uptime;

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, ensure};
use granary_protocol::Timestamp;
use rand::{SeedableRng as _, seq::SliceRandom as _};

use self::{
    placement::Simulation,
    report::Report,
    testbed::{COPIES, Testbed},
    uptime::{Uptime, hour, hours},
};
use super::{
    Random,
    numbers::{count, mean, not_negative},
};

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Options {
    /// Whose disks, data, goal and up-times to imitate
    #[arg(long, value_enum, default_value_t = Testbed::Lab)]
    testbed: Testbed,
    /// Take up-times from this file: on each line a name, a count, then starts and ends in seconds
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// How many nodes; a trace is sampled [default: as in the testbed, or all of a smaller trace]
    #[arg(long, value_parser = count(COPIES as u64 + 1..=3000))]
    nodes: Option<usize>,
    /// How many days to negotiate before the full backup is timed
    #[arg(long, default_value_t = 3, value_parser = count(1..=365))]
    days: usize,
    /// The hops that are as bad as one second beyond the backup window (the paper's M)
    #[arg(long, default_value_t = 1.0, value_parser = not_negative)]
    lateness_weight: f64,
    /// The numbers of synchro-peers to try
    #[arg(long, value_delimiter = ',', default_value = "0,1,3,5,10", value_parser = count(0..=100))]
    synchro_peers: Vec<usize>,
    /// How many messages to send with each
    #[arg(long, default_value_t = 5000, value_parser = count(1..=1_000_000))]
    messages: usize,
}

impl Options {
    pub(super) fn run(&self, seed: u64) -> anyhow::Result<Report> {
        let mut random = Random::seed_from_u64(seed);
        let nodes = self.nodes.unwrap_or(self.testbed.nodes());
        let uptimes = match &self.trace {
            Some(path) => self
                .sample(path, nodes, &mut random)
                .with_context(|| format!("cannot use the trace {path:?}"))?,
            None => (0..nodes).map(|_| self.testbed.uptime(&mut random)).collect(),
        };
        let end = uptimes.iter().map(Uptime::end).max().unwrap_or_default();
        let span = end.since(Timestamp::default());
        ensure!(
            hour(self.days as f64 * 24.0) < end,
            "--days {} leaves no time for the backup: the up-times end after {:.1} days",
            self.days,
            hours(span) / 24.0
        );
        let availability: Vec<_> =
            uptimes.iter().map(|up| up.total().div_duration_f64(span)).collect();

        // Each group size sees the same messages.
        let send = |&peers| messages::send(&uptimes, end, self.messages, peers, random.clone());
        let messages = self.synchro_peers.iter().map(send).collect();
        let goal = self.testbed.goal(self.lateness_weight);
        let market = self.testbed.market(goal.clone(), &availability, &mut random);
        let mut simulation = Simulation::new(market, &uptimes);
        Ok(Report {
            nodes: uptimes.len(),
            availability: mean(availability),
            days: (0..self.days).map(|_| simulation.day(&mut random)).collect(),
            placement: simulation.placement(&goal),
            backup: simulation.back_up(end),
            messages,
        })
    }

    fn sample(
        &self,
        path: &Path,
        nodes: usize,
        random: &mut Random,
    ) -> anyhow::Result<Vec<Uptime>> {
        let bytes = fs::read(path)?;
        ensure!(
            !bytes.contains(&0),
            "it is compressed, UTF-16 or not text: save it as plain UTF-8"
        );
        // Only the names can be in another encoding, and they are not used.
        let mut uptimes = Uptime::parse_all(&String::from_utf8_lossy(&bytes))?;
        let (found, needed) = (uptimes.len(), self.nodes.unwrap_or(COPIES + 1));
        ensure!(found >= needed, "it has {found} nodes, and {needed} are needed");
        uptimes.shuffle(random);
        uptimes.truncate(nodes);
        Ok(uptimes)
    }
}
