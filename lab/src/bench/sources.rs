//! A file with two far holders and no near one, fetched from both at once.

use std::slice;

use anyhow::Result;
use serde_json::json;

use super::Field;
use super::figure::Figure;
use crate::agent::Job;
use crate::content::Content;
use crate::experiment::trial::upload;
use crate::network::{Host, Lab};
use crate::systems::{Cluster, System};

const FILE_BYTES: u64 = 64 << 20;
const SAVED: &str = "/data/saved";

/// The readers' sites, and how many times the rate of their best single source each should get.
const READERS: [(&str, &str, f64); 2] =
    [("even", "two equal links", 1.7), ("uneven", "one link crawls", 1.0)];

pub(super) fn run(field: &Field) -> Result<Vec<Figure>> {
    let topology = include_str!("../../topologies/sources.toml").parse()?;
    let lab = Lab::temporary(topology, field.product.programs()?, field.seed)?;
    let owner = lab.host("first-client-1")?;
    // Into a file, since only there can ranges arrive out of order.
    let rate = |client: &Host, job: Job, file: &Content| -> Result<f64> {
        let mut agent = lab.agent(client)?;
        let seconds = agent.run(&job)?.seconds;
        agent.download(&Job::new("cat").with([SAVED]), file)?;
        agent.run(&Job::new("rm").with([SAVED]))?;
        Ok(file.size as f64 / seconds / 1e6)
    };

    let mut figures = Vec::new();
    for (site, links, gain) in READERS {
        // The reader's own node joins last, so that the two copies are where they are meant to be.
        let holders = [lab.host("first-node-1")?, lab.host("second-node-1")?];
        let mut cluster = Cluster::start(&lab, &holders, &field.product.settings())?;
        let settings = json!({ "policy": "fixed", "public": true });
        let (client, file) =
            (lab.host(&format!("{site}-client-1"))?, Content::new(site, FILE_BYTES));

        let bucket = cluster.bucket("lab", &settings)?;
        upload(&lab, &bucket, owner, slice::from_ref(&file))?;
        let one =
            rate(client, bucket.reader(owner)?.get(&file.name).with(["--output", SAVED]), &file)?;
        let by_client =
            cluster.explain(rate(client, bucket.get(client, &file.name, SAVED)?, &file))?;

        cluster.add(&[lab.host(&format!("{site}-node-1"))?])?;
        let bucket = cluster.bucket("lab", &settings)?;
        let by_node = cluster.explain(rate(
            client,
            bucket.reader(client)?.get(&file.name).with(["--output", SAVED]),
            &file,
        ))?;
        figures.extend([("granary get", by_client), ("a node's pull", by_node)].map(
            |(who, rate)| {
                Figure::new(format!("{links}: {who}"), "MB/s", rate)
                    .against("one source", one)
                    .at_least(gain * one)
            },
        ));
    }
    Ok(figures)
}
