//! `granary status`

use clap::Args;
use granary_protocol::api::{self, FileName};

use super::{
    output::{self, Format},
    values::{size, time},
};
use crate::{Error, client::Client};

#[derive(Debug, Args)]
pub struct Status {
    #[command(flatten)]
    format: Format,
}

impl Status {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        self.format.show(&client.get("/api/v1/status").await?, |status| {
            headline(status)?;
            details(status)
        })
    }
}

fn headline(status: &api::Status) -> Result<(), Error> {
    let share = status.local_share.map(|share| format!("{:.0}% of bytes", share * 100.0));
    let repair = status.repair.map(|api::Repair { pulling, pulling_bytes, reviews }| {
        format!("{pulling} copies under way ({}), {reviews} to review", size(pulling_bytes))
    });
    output::fields([
        ("served locally", share.unwrap_or_else(|| "nothing measured yet".into())),
        ("wide area saved", size(status.wide_area_saved)),
        ("repair", repair.unwrap_or_else(|| "unknown: the catalog cannot be reached".into())),
    ])
}

fn details(status: &api::Status) -> Result<(), Error> {
    let name = |FileName { bucket, key }: &FileName| format!("{bucket}/{key}");
    let heads = ["node", "site", "health", "renewed", "disk", "copies", "damaged", "to scrub"];
    section(heads, &status.nodes, |api::NodeReport { node, health, scrub_backlog, damaged }| {
        [
            node.name.to_string(),
            node.site.to_string(),
            format!("{health}{}", if node.draining { ", draining" } else { "" }),
            time(node.last_seen),
            format!("{} of {}", size(node.used), size(node.capacity)),
            node.copies.to_string(),
            damaged.to_string(),
            size(*scrub_backlog),
        ]
    })?;
    section(["between", "rtt", "traffic"], &status.links, |link| {
        let rtt = link.rtt_ms.map_or_else(|| "unknown".into(), |ms| format!("{ms:.1} ms"));
        [format!("{} and {}", link.sites[0], link.sites[1]), rtt, size(link.bytes)]
    })?;
    section(["popular file", "downloads", "wanted", "ready", "spare"], &status.popular, |file| {
        [
            name(&file.file),
            format!("{:.0}", file.downloads),
            file.wanted_copies.to_string(),
            file.ready_copies.to_string(),
            file.spare_copies.to_string(),
        ]
    })?;
    section(["decided", "copy", "of", "because"], &status.placements, |placement| {
        [
            time(placement.time),
            format!("{} {}", if placement.added { "add on" } else { "drop from" }, placement.node),
            placement.file.as_ref().map_or_else(|| "(an older version)".into(), name),
            placement.reason.clone(),
        ]
    })?;
    section(["clients", "nearest site", "distance"], &status.clusters, |cluster| {
        [
            cluster.name.clone(),
            cluster.nearest.to_string(),
            format!("{:.1} ms", cluster.distance_ms),
        ]
    })
}

/// A table after an empty line, unless it would have no rows.
fn section<T, const N: usize>(
    heads: [&str; N],
    items: &[T],
    row: impl Fn(&T) -> [String; N],
) -> Result<(), Error> {
    if items.is_empty() {
        return Ok(());
    }
    output::line("")?;
    output::table(heads, items.iter().map(row))
}
