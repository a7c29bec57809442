//! What the nodes of `three-sites` ask of PostgreSQL: when idle, and for each kind of request.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::json;

use super::Field;
use super::figure::Figure;
use crate::agent::Job;
use crate::content::Content;
use crate::interrupt;
use crate::network::{Lab, Role, Topology};
use crate::systems::{Cluster, System};

const FILES: u32 = 200;
const WARM_ROUNDS: u32 = 20;
const IDLE: Duration = Duration::from_secs(20);
/// Work that a request leaves for later is the request's too.
const AFTERMATH: Duration = Duration::from_secs(8);

/// Statements, and the milliseconds that PostgreSQL took to execute them.
type Load = [f64; 2];

pub(super) fn run(field: &Field) -> Result<Vec<Figure>> {
    let lab =
        Lab::temporary(Topology::load("three-sites")?, field.product.programs()?, field.seed)?;
    let nodes = lab.with_role(Role::Node);
    let cluster = Cluster::start(&lab, &nodes, &field.product.settings())?;
    let bucket = cluster.bucket("lab", &json!({}))?;
    let sql = |query: &str| {
        cluster.catalog.shell(&format!("psql --tuples-only --no-align --command \"{query}\""))
    };
    sql("CREATE EXTENSION pg_stat_statements")?;
    let during = |work: &mut dyn FnMut() -> Result<()>| -> Result<(Load, f64)> {
        sql("SELECT pg_stat_statements_reset()")?;
        let start = Instant::now();
        cluster.explain(work())?;
        let sums = sql(
            "SELECT sum(calls), sum(total_exec_time) FROM pg_stat_statements WHERE query NOT LIKE '%pg_stat_statements%'",
        )?;
        let (calls, time) = sums.trim().split_once('|').context("PostgreSQL gave no sums")?;
        Ok(([calls.parse()?, time.parse()?], start.elapsed().as_secs_f64()))
    };

    interrupt::sleep(AFTERMATH)?;
    let (idle, seconds) = during(&mut || interrupt::sleep(IDLE))?;
    let idle = idle.map(|amount| amount / seconds);
    let mut figures =
        Vec::from(both("an idle node, a second", idle.map(|amount| amount / nodes.len() as f64)));

    let (home, away) = (lab.host("one-client-1")?, lab.host("three-client-1")?);
    lab.agent(home)?.write(&Content::new("small", 4096), "/data/upload")?;
    let keys = format!("file-[1-{FILES}]");
    let together = |job: Job| job.with(["--fail-early", "--parallel", "--parallel-max", "8"]);
    for (what, client, job, rounds) in [
        ("an upload", home, bucket.writer(home)?.put("/data/upload", &keys), 1),
        ("a site's first download", away, bucket.reader(away)?.get(&keys), 1),
        ("a warm download", away, bucket.reader(away)?.get(&keys), WARM_ROUNDS),
    ] {
        let (mut agent, job) = (lab.agent(client)?, together(job));
        let (load, seconds) = during(&mut || {
            (0..rounds).try_for_each(|_| agent.run(&job).map(drop))?;
            interrupt::sleep(AFTERMATH)
        })?;
        figures.extend(both(
            what,
            [0, 1].map(|n| (load[n] - idle[n] * seconds) / f64::from(FILES * rounds)),
        ));
    }
    Ok(figures)
}

fn both(what: &str, [statements, ms]: Load) -> [Figure; 2] {
    [("statements", statements), ("ms executing", ms)]
        .map(|(unit, value)| Figure::new(format!("catalog: {what}"), unit, value))
}
