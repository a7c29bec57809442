//! Times that are too short to include the start of a program, taken by curl itself.

use anyhow::{Context, Result};

use crate::agent::{Agent, Job};
use crate::report::median;

/// The seconds until the first byte of the answer, for each of the job's requests.
pub(super) fn first_bytes(agent: &mut Agent, curl: Job) -> Result<Vec<f64>> {
    times(agent, curl, "time_starttransfer")
}

/// The seconds that each of the job's requests took.
pub(super) fn totals(agent: &mut Agent, curl: Job) -> Result<Vec<f64>> {
    times(agent, curl, "time_total")
}

fn times(agent: &mut Agent, curl: Job, variable: &str) -> Result<Vec<f64>> {
    let outcome = agent.run(&curl.with([
        "--fail-early",
        "--write-out",
        &format!("%{{stderr}}%{{{variable}}}\n"),
    ]))?;
    let lines = outcome.messages.lines();
    lines.map(|line| line.parse().with_context(|| format!("curl said {line:?}"))).collect()
}

/// The median of `count` runs of `measure`, in milliseconds, after one that does not count.
pub(super) fn median_ms(count: usize, mut measure: impl FnMut() -> Result<f64>) -> Result<f64> {
    measure()?;
    Ok(median(&(0..count).map(|_| measure()).collect::<Result<Vec<_>>>()?) * 1e3)
}
