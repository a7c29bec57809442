//! What the lab runs in its own containers.

mod delay;
mod dns;
mod meter;
mod router;

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;

pub(crate) use self::meter::Reading;
pub(crate) use self::router::READY as ROUTER_READY;
use crate::content::Content;
use crate::{Common, agent, report};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Carry packets between sites and answer DNS, for a topology given as TOML text
    Router { topology: String },
    /// Answer `measure`
    Meter,
    /// Measure the path to a host of the lab that should carry `mbit`
    Measure { meter: Ipv4Addr, mbit: f64 },
    /// Run and time the jobs on standard input
    Agent,
    /// Write the file that has this name and size
    Write { name: String, size: u64, to: PathBuf },
}

impl Command {
    pub(crate) fn run(self, common: Common) -> Result<()> {
        match self {
            Self::Router { topology } => router::run(&topology.parse()?, common.seed),
            Self::Meter => meter::serve(),
            Self::Measure { meter, mbit } => report::json(&meter::measure(meter, mbit)?),
            Self::Agent => agent::serve(),
            Self::Write { name, size, to } => Content::new(&name, size).write(&to),
        }
    }
}
