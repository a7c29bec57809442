//! Wide-area links on one machine, and the commands that work a lab by hand.

mod docker;
mod lab;
mod links;
mod topology;
mod wiring;

use std::io::{self, IsTerminal};
use std::os::unix::process::CommandExt;

use anyhow::{Context, Result};
use serde_json::json;

pub(crate) use self::lab::{Lab, Programs, Service};
pub(crate) use self::topology::{Host, Link, Pipe, Role, Topology};
pub(crate) use self::wiring::burst_bytes;
use crate::systems::{Cluster, Product};
use crate::{Common, report};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Bring a topology up, with Granary on its nodes, and leave it running
    Up {
        /// three-sites, five-campuses, or a TOML file
        #[arg(long, value_name = "NAME|FILE", default_value = "three-sites")]
        topology: String,
        /// Only the network: start no Granary
        #[arg(long)]
        bare: bool,
        #[command(flatten)]
        product: Product,
    },
    /// Remove the lab that is up, and what a killed run has left
    Down,
    /// Run a command on a host, with `granary` logged in to the nearest node
    Exec {
        host: String,
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<String>,
    },
    /// Cut a site off, or cut the link between two
    Cut {
        #[arg(value_name = "SITE", required = true, num_args = 1..=2)]
        sites: Vec<String>,
    },
    /// Mend every link, one site's links, or the link between two
    Heal {
        #[arg(value_name = "SITE", num_args = 0..=2)]
        sites: Vec<String>,
    },
    /// Measure each link, and fail if one is more than 15% from the file
    Links {
        /// Brought up for the purpose unless it is up; by default, the one that is up
        #[arg(long, value_name = "NAME|FILE")]
        topology: Option<String>,
    },
}

impl Command {
    pub(crate) fn run(self, common: Common) -> Result<()> {
        let standing = || Lab::find()?.context("no lab is up; `granary-lab up` starts one");
        let done = |what, text: String| match common.json {
            true => report::json(&what),
            false => report::line(&text),
        };
        match self {
            Self::Up { topology, bare, product } => {
                up(Topology::load(&topology)?, (!bare).then_some(&product), common)
            }
            Self::Down => {
                let removed = Lab::remove_unowned()?;
                done(json!({ "removed": removed }), format!("Labs removed: {removed}"))
            }
            Self::Exec { host, command } => exec(&standing()?, &host, &command),
            Self::Cut { sites } => {
                standing()?.set_links(false, &sites)?;
                done(json!({ "cut": sites }), "Cut".to_owned())
            }
            Self::Heal { sites } => {
                standing()?.set_links(true, &sites)?;
                done(json!({ "healed": sites }), "Healed".to_owned())
            }
            Self::Links { topology: None } => links::run(&standing()?, common.json),
            Self::Links { topology: Some(topology) } => {
                let topology = Topology::load(&topology)?;
                let lab = match Lab::find()? {
                    Some(lab) if lab.topology == topology => lab,
                    _ => Lab::temporary(topology, Vec::new(), common.seed)?,
                };
                links::run(&lab, common.json)
            }
        }
    }
}

fn up(topology: Topology, product: Option<&Product>, common: Common) -> Result<()> {
    let programs = product.map(Product::programs).transpose()?.unwrap_or_default();
    let mut lab = Lab::standing(topology, programs, common.seed)?;
    if let Some(product) = product {
        // The servers are to outlive this process; `down` finds them by their label.
        std::mem::forget(Cluster::start(&lab, &lab.with_role(Role::Node), &product.settings())?);
    }
    lab.keep();
    let rows = lab.hosts().iter().map(|host| {
        let site = lab.topology.sites[host.site].name.clone();
        [host.name.clone(), site, host.address.to_string(), host.dns_name.clone()]
    });
    if !common.json {
        return report::table(["host", "site", "address", "DNS name"], rows);
    }
    let hosts = rows.map(|[name, site, address, dns_name]| json!({ "name": name, "site": site, "address": address, "dns_name": dns_name }));
    report::json(&json!({ "hosts": hosts.collect::<Vec<_>>() }))
}

fn exec(lab: &Lab, host: &str, command: &[String]) -> Result<()> {
    let host = lab.host(host)?;
    let mut options = vec!["--interactive".to_owned()];
    if io::stdin().is_terminal() && io::stdout().is_terminal() {
        options.push("--tty".to_owned());
    }
    if let Some(node) = lab.nearest(host, &lab.with_role(Role::Node)) {
        options.extend(Cluster::login(node).map(|(name, value)| format!("--env={name}={value}")));
    }
    Err(lab.exec(&host.name, &options).args(command).exec()).context("cannot start docker")
}
