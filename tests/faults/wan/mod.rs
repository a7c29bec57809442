//! The fault run: clients write and read on every node while a seeded schedule breaks things. Then
//! everything heals, and a checker that knows nothing of the server reads what the clients saw.
//!
//! `FAULT_SEED` and `FAULT_COUNT` choose the run. The seed fixes the faults and each client's
//! choices, but not how they interleave. `FAULT_PROGRAM` names another build of the nodes.

mod checker;
mod dns;
mod doctored;
mod history;
mod incidents;
mod reads;
mod rest;
mod sabotage;
mod workload;

use std::{env, fs};

use futures_util::future::{join, join_all};
use rand::{SeedableRng, rngs::StdRng};
use tempfile::TempDir;

use self::{sabotage::Saboteur, workload::Workload};
use super::disk::SmallDisk;
use crate::harness::{Cluster, GRANARY, Link};

const SETTINGS: [(&str, &str); 8] = [
    ("lease", "1s"),
    ("repair_grace", "1s"),
    ("version_grace", "1s"),
    ("plan_interval", "500ms"),
    ("sweep_interval", "1s"),
    ("stall_timeout", "3s"),
    ("scrub_interval", "15s"),
    // So that reads meet the damage on the disk.
    ("memory_cache", "256KiB"),
];

fn variable(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

#[tokio::test]
async fn no_fault_breaks_a_promise() {
    let (seed, count) = (variable("FAULT_SEED", 1), variable("FAULT_COUNT", sabotage::DECK as u64));
    println!("FAULT_SEED={seed} FAULT_COUNT={count}");

    let plan = Cluster::plan(&["a", "a", "b", "c"]).standby().wan(Link::rtt_ms(4));
    let plan = SETTINGS.iter().fold(plan, |plan, (name, value)| plan.set(name, value));
    let cluster = plan.lay_out().await;
    SmallDisk::prepare();
    let disks: Vec<_> = cluster.nodes.iter().map(SmallDisk::mount).collect();
    // A build during a long run must not change what the nodes restart as.
    let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = folder.path().join("granary");
    fs::hard_link(env::var("FAULT_PROGRAM").unwrap_or(GRANARY.into()), &program).unwrap();
    cluster.nodes.iter().for_each(|node| node.run_as(&[program.to_str().unwrap()]));
    cluster.start().await;

    let (mut seeds, workload) = (StdRng::seed_from_u64(seed), Workload::default());
    let mut saboteur = Saboteur::new(&cluster, &disks, StdRng::from_rng(&mut seeds));
    let mut rng = || StdRng::from_rng(&mut seeds);
    let writers = join_all(cluster.nodes.iter().map(|node| workload.keep_writing(node, rng())));
    let readers = join_all(cluster.nodes.iter().map(|node| workload.keep_reading(node, rng())));
    let faults = async {
        workload.progress().await;
        while saboteur.done() < count && workload.check().is_empty() {
            saboteur.round(count, &workload).await;
            workload.progress().await;
        }
        workload.stop();
    };
    join(faults, join(writers, readers)).await;

    if workload.check().is_empty() {
        rest::demand_convergence(&cluster, &workload).await;
    }
    println!("{saboteur}\n{}", workload.history());
    let violations = workload.check();
    assert!(violations.is_empty(), "{}\n{}", violations.join("\n"), saboteur.diary());
}
