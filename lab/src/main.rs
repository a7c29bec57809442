//! `granary-lab`: the simulator, the wide-area emulator and the benchmarks.

mod agent;
mod bench;
mod chart;
mod content;
mod experiment;
mod inside;
mod interrupt;
mod network;
mod papers;
mod process;
mod replay;
mod report;
mod systems;

use clap::{Args, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Experiments with Granary: simulated, or on emulated wide-area links.
#[derive(Debug, Parser)]
#[command(version)]
struct Arguments {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    command: Command,
}

/// What every experiment takes.
#[derive(Debug, Clone, Copy, Args)]
struct Common {
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Where random choices start from
    #[arg(long, global = true, default_value_t = 1)]
    seed: u64,
}

#[derive(Debug, Subcommand)]
enum Command {
    #[command(flatten)]
    Network(network::Command),
    /// Run a workload on real nodes and clients, under each set-up in turn
    Experiment(experiment::Experiment),
    /// Measure Granary beside nginx and Garage
    Bench(bench::Bench),
    #[command(subcommand, hide = true)]
    Inside(inside::Command),
    #[command(flatten)]
    Replay(replay::Command),
    #[command(flatten)]
    Papers(papers::Command),
}

fn main() -> anyhow::Result<()> {
    let Arguments { common, command } = Arguments::parse();
    match command {
        Command::Network(command) => command.run(common),
        Command::Experiment(command) => command.run(common),
        Command::Bench(command) => command.run(common),
        Command::Inside(command) => command.run(common),
        Command::Replay(command) => command.run(common),
        Command::Papers(command) => command.run(common),
    }
}
