//! `granary status`

use clap::Args;
use granary_protocol::api::{self, FileAtRisk, FileName, FilesAtRisk, Safety, StatusReport};

use super::{
    output::{self, Format},
    values::{size, time},
};
use crate::{Error, client::Client};

#[derive(Debug, Args)]
pub struct Status {
    /// List every file that is below its minimum or has only one copy
    #[arg(long)]
    at_risk: bool,
    #[command(flatten)]
    format: Format,
}

impl Status {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        if self.at_risk {
            return self.list_at_risk(client).await;
        }
        self.format.show(&client.get("/api/v1/status").await?, |report: &StatusReport| {
            headline(report)?;
            let worst = report.safety.as_ref().map_or(&[][..], |safety| &safety.worst);
            section(["file at risk", "copies", "minimum"], worst, |file| {
                [name(&file.file), file.copies.to_string(), file.minimum.to_string()]
            })?;
            details(&report.status)
        })
    }

    /// One file to a line, as the pages arrive.
    async fn list_at_risk(self, client: &Client) -> Result<(), Error> {
        let mut after = None;
        loop {
            let (_, FilesAtRisk { files, next, .. }) =
                client.query("/api/v1/at-risk", &[("after", &after)]).await?;
            for file in &files {
                self.format.show(file, |FileAtRisk { file, copies, minimum, .. }| {
                    output::line(format_args!("{copies} of {minimum}  {}", name(file)))
                })?;
            }
            if next.is_none() {
                return Ok(());
            }
            after = next;
        }
    }
}

fn name(FileName { bucket, key }: &FileName) -> String {
    format!("{bucket}/{key}")
}

fn safety_fields(safety: &Safety) -> Vec<(&'static str, String)> {
    let mut fields = vec![("files", safety.verdict()), ("counted", time(safety.counted))];
    if safety.below_minimum > 0 {
        let later = |at| format!("{}, unless the node is back by then", time(at));
        fields.push(("repair starts", safety.repair_starts.map_or_else(|| "now".into(), later)));
    }
    fields
}

fn headline(StatusReport { status, safety, warnings, .. }: &StatusReport) -> Result<(), Error> {
    let share = status.local_share.map(|share| format!("{:.0}% of bytes", share * 100.0));
    let repair = status.repair.map(|api::Repair { pulling, pulling_bytes, reviews }| {
        format!("{pulling} copies under way ({}), {reviews} to review", size(pulling_bytes))
    });
    let unknown = || vec![("files", "unknown: this node has not been able to count them".into())];
    let mut fields = safety.as_ref().map_or_else(unknown, safety_fields);
    fields.extend([
        ("served locally", share.unwrap_or_else(|| "nothing measured yet".into())),
        ("wide area saved", size(status.wide_area_saved)),
        ("repair", repair.unwrap_or_else(|| "unknown: the catalog cannot be reached".into())),
    ]);
    fields.extend(warnings.iter().map(|warning| ("warning", warning.clone())));
    output::fields(fields)
}

fn details(status: &api::Status) -> Result<(), Error> {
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
