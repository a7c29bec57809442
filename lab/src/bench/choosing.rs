//! `granary get` of a warm small file, against curl sent straight to the right node. Both are timed
//! from the start of the program to its end.

use anyhow::Result;
use serde_json::json;

use super::Field;
use super::figure::Figure;
use super::timing::median_ms;
use crate::content::Content;
use crate::experiment::trial::upload;
use crate::network::{Lab, Role};
use crate::systems::{Cluster, System};

pub(super) fn run(field: &Field) -> Result<Vec<Figure>> {
    let topology = include_str!("../../topologies/choosing.toml").parse()?;
    let lab = Lab::temporary(topology, field.product.programs()?, field.seed)?;
    let cluster = Cluster::start(&lab, &lab.with_role(Role::Node), &field.product.settings())?;
    let bucket = cluster.bucket("lab", &json!({}))?;
    let (client, files) = (lab.host("near-client-1")?, [Content::new("small", 4096)]);
    upload(&lab, &bucket, client, &files)?;

    let [file] = &files;
    let mut agent = lab.agent(client)?;
    let (get, curl) =
        (bucket.download(client, &file.name)?, bucket.reader(client)?.get(&file.name));
    let mut compare = |case: &str| -> Result<Figure> {
        let mut time = |job| median_ms(21, || Ok(agent.download(job, file)?.seconds));
        let (ours, theirs) = (time(&get)?, time(&curl)?);
        Ok(Figure::new(format!("get 4 KiB, another holder {case}"), "ms", ours)
            .against("curl", theirs)
            .at_most(theirs + 20.0))
    };
    let far = cluster.explain(compare("300 ms away"))?;
    lab.set_links(false, &["far"])?;
    Ok(vec![far, cluster.explain(compare("dead"))?])
}
