//! `bench`: Granary and its peers side by side in one run, held against the project's targets.

mod catalog;
mod choosing;
mod figure;
mod local;
mod loopback;
mod scale;
mod sites;
mod sources;
mod timing;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};

use crate::systems::Product;
use crate::{Common, interrupt, process};

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Scenario {
    /// Sharing, a crowd, small files and uploads on three-sites, against nginx and Garage
    Sites,
    /// One node: requests a second, rates, memory and idle CPU, against nginx and Garage
    Loopback,
    /// Two holders against one, for the client and for a node that pulls
    Sources,
    /// What choosing a server costs `granary get`
    Choosing,
    /// What a node and a request ask of PostgreSQL
    Catalog,
    /// One node with many files
    Scale,
}

#[derive(Debug, Args)]
pub(crate) struct Bench {
    /// [default: all]
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<Scenario>,
    /// For scale: how many files to measure at, with commas
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000", value_parser = clap::value_parser!(u32).range(1000..))]
    files: Vec<u32>,
    #[command(flatten)]
    product: Product,
}

/// What every scenario is given.
#[derive(Debug)]
struct Field<'a> {
    product: &'a Product,
    garage: Option<PathBuf>,
    seed: u64,
}

impl Bench {
    pub(crate) fn run(self, common: Common) -> Result<()> {
        interrupt::catch()?;
        let field =
            Field { product: &self.product, garage: process::on_path("garage"), seed: common.seed };
        if field.garage.is_none() {
            eprintln!("`garage` is not on PATH, so Garage is left out.");
        }
        let scenarios =
            if self.scenarios.is_empty() { Scenario::value_variants() } else { &self.scenarios };
        let mut figures = Vec::new();
        let ran = scenarios.iter().try_for_each(|scenario| {
            eprintln!("Running {scenario:?}");
            let measured = match scenario {
                Scenario::Sites => sites::run(&field),
                Scenario::Loopback => loopback::run(&field),
                Scenario::Sources => sources::run(&field),
                Scenario::Choosing => choosing::run(&field),
                Scenario::Catalog => catalog::run(&field),
                Scenario::Scale => scale::run(&field, &self.files),
            };
            figures.extend(measured.with_context(|| format!("in {scenario:?}"))?);
            Ok(())
        });
        // What was measured before a failure took minutes, and is still good.
        figure::print(&figures, common.json)?;
        ran
    }
}
