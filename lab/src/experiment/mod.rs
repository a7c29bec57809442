//! `experiment`: one workload on real nodes and clients, under each set-up in turn.

mod results;
mod setup;
pub(crate) mod trial;
pub(crate) mod workload;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};

use self::results::Results;
use self::setup::Setup;
use self::workload::{Users, Workload};
use crate::Common;
use crate::network::{Lab, Role, Topology};
use crate::systems::Product;

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    /// One upload, fetched by friends in the other sites one by one [5MB, 40 downloads]
    Share,
    /// A request log with Zipf popularity [about 2MB, 40 files, 300 downloads]
    Replay,
    /// One upload, fetched by everyone at once [16MiB, 16 downloads]
    Crowd,
    /// Demand that moves from site to site [4MB, 3 files, 60 downloads]
    Moving,
}

#[derive(Debug, Args)]
pub(crate) struct Experiment {
    kind: Kind,
    /// three-sites, five-campuses, or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = "five-campuses")]
    topology: String,
    /// Only these set-ups, with commas
    #[arg(long, value_delimiter = ',', value_name = "SETUP")]
    setups: Vec<Setup>,
    /// The size of a file
    #[arg(long)]
    size: Option<ByteSize>,
    #[arg(long, value_parser = count())]
    downloads: Option<usize>,
    /// For replay and moving: how many files
    #[arg(long, value_parser = count())]
    files: Option<usize>,
    /// For replay: Zipf's exponent
    #[arg(long, default_value_t = 0.8)]
    zipf: f64,
    /// For replay: the time that the log covers
    #[arg(long, default_value = "75s", value_parser = humantime::parse_duration)]
    time: Duration,
    /// The disk of each node, and of each cache [default: 1GB; for replay, a node's share of two
    /// copies plus 30% of the files' bytes]
    #[arg(long, value_name = "SIZE")]
    disk: Option<ByteSize>,
    /// Draw the CDFs of the download rates here
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    product: Product,
}

fn count() -> RangedU64ValueParser<usize> {
    (1..=10_000).into()
}

impl Experiment {
    pub(crate) fn run(self, common: Common) -> Result<()> {
        let topology = Topology::load(&self.topology)?;
        let workload = self.workload(Users::new(topology.hosts(), common.seed)?)?;
        let lab = Lab::temporary(topology, self.product.programs()?, common.seed)?;
        let disk = self.disk(&workload, lab.with_role(Role::Node).len());

        let mut results = Results::new(&format!("{:?} on {}", self.kind, self.topology), disk);
        let chosen = |setup: &&Setup| self.setups.is_empty() || self.setups.contains(setup);
        for &setup in Setup::value_variants().iter().filter(chosen) {
            eprintln!("Running {}", setup.name());
            results.add(
                setup,
                setup.trial(&lab, &self.product, disk, &workload).with_context(|| setup.name())?,
            );
        }
        results.print(common.json)?;
        self.svg.map_or(Ok(()), |file| results.draw(&file))
    }

    fn workload(&self, mut users: Users) -> Result<Workload> {
        let size = |default: ByteSize| self.size.unwrap_or(default).as_u64();
        let downloads = |default| self.downloads.unwrap_or(default);
        ensure!((1000..=1 << 30).contains(&size(ByteSize::mb(1))), "--size is from 1kB to 1GiB");
        Ok(match self.kind {
            Kind::Share => users.share(size(ByteSize::mb(5)), downloads(40)),
            Kind::Crowd => {
                ensure!(downloads(16) <= 200, "a crowd is at most 200 --downloads");
                users.crowd(size(ByteSize::mib(16)), downloads(16))
            }
            Kind::Moving => {
                users.moving(size(ByteSize::mb(4)), self.files.unwrap_or(3), downloads(60))
            }
            Kind::Replay => {
                let files = self.files.unwrap_or(40);
                ensure!(
                    files <= downloads(300),
                    "a log of {files} --files needs as many --downloads"
                );
                ensure!((0.0..=4.0).contains(&self.zipf), "--zipf is from 0 to 4");
                ensure!(self.time <= Duration::from_secs(86_400), "--time is at most a day");
                users.replay(size(ByteSize::mb(2)), files, downloads(300), self.zipf, self.time)
            }
        })
    }

    fn disk(&self, workload: &Workload, nodes: usize) -> u64 {
        let bytes: u64 = workload.files().iter().map(|file| file.size).sum();
        match (self.disk, self.kind) {
            (Some(disk), _) => disk.as_u64(),
            (None, Kind::Replay) => bytes * 2 / nodes.max(1) as u64 + bytes * 3 / 10,
            (None, _) => ByteSize::gb(1).as_u64().max(2 * bytes),
        }
    }
}
