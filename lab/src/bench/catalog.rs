//! What the nodes of `three-sites` ask of PostgreSQL: when idle, and for each kind of request.

use std::time::{Duration, Instant};

use anyhow::Result;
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

/// Prints the clock ticks that PostgreSQL's processes have used, those that have ended too. Its own
/// statistics would leave out parsing, planning and commits.
const TICKS: &str = r#"cat /proc/[0-9]*/stat 2>/dev/null |
    awk '$2 == "(postgres)" { ticks += $14 + $15 + $16 + $17 } END { print ticks }'"#;

/// Statements, and milliseconds of PostgreSQL's CPU.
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
    let cpu_ms = || -> Result<f64> {
        let ticks: f64 = cluster.catalog.shell(TICKS)?.trim().parse()?;
        Ok(1e3 * ticks / rustix::param::clock_ticks_per_second() as f64)
    };
    let during = |work: &mut dyn FnMut() -> Result<()>| -> Result<(Load, f64)> {
        sql("SELECT pg_stat_statements_reset()")?;
        let (start, before) = (Instant::now(), cpu_ms()?);
        cluster.explain(work())?;
        let used = cpu_ms()? - before;
        let calls = sql(
            "SELECT sum(calls) FROM pg_stat_statements WHERE query NOT LIKE '%pg_stat_statements%'",
        )?;
        Ok(([calls.trim().parse()?, used], start.elapsed().as_secs_f64()))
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
    [("statements", statements), ("ms of CPU", ms)]
        .map(|(unit, value)| Figure::new(format!("catalog: {what}"), unit, value))
}
