//! Experiments from the papers behind the `availability`, `community` and `backup` policies.

mod allocate;
mod community;
mod contracts;
mod numbers;

use std::{
    fmt::Display,
    io::{self, Write as _},
};

use serde::Serialize;

use crate::Common;

/// Gives the same numbers on every platform and in every release of `rand`.
type Random = rand::rngs::Xoshiro256PlusPlus;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Divide a storage budget among files on unreliable nodes
    Allocate(allocate::Options),
    /// Measure the hit rate and load of nodes that pool their disks
    Community(community::Options),
    /// Back up by contracts among nodes that come and go
    Contracts(contracts::Options),
}

impl Command {
    pub(crate) fn run(self, Common { json, seed }: Common) -> anyhow::Result<()> {
        match self {
            Self::Allocate(options) => print(&options.run(seed)?, json),
            Self::Community(options) => print(&options.run(seed)?, json),
            Self::Contracts(options) => print(&options.run(seed)?, json),
        }
    }
}

fn print(report: &(impl Serialize + Display), json: bool) -> anyhow::Result<()> {
    let text = if json { serde_json::to_string(report)? + "\n" } else { report.to_string() };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// An experiment's options, read as its command line would be.
#[cfg(test)]
fn parse<T: clap::Args>(line: &str) -> Result<T, clap::Error> {
    let command = T::augment_args(clap::Command::new("experiment").no_binary_name(true));
    T::from_arg_matches(&command.try_get_matches_from(line.split_whitespace())?)
}
