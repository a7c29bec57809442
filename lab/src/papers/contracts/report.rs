//! What the experiment found, as JSON and as tables.

use std::fmt;

use serde::Serialize;

use super::{
    messages::Messages,
    placement::{Day, Level, Placement},
};
use crate::papers::numbers::figure;

#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Report {
    pub(super) nodes: usize,
    pub(super) availability: Option<f64>,
    pub(super) days: Vec<Day>,
    pub(super) placement: Placement,
    pub(super) backup: Vec<Level>,
    pub(super) messages: Vec<Messages>,
}

fn percent(part: Option<f64>) -> String {
    figure(part.map(|part| part * 100.0), 1) + "%"
}

/// Writes a blank line, the headings, and each row aligned under them.
fn table<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    headings: [&str; N],
    mut rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    writeln!(f, "\n{}", headings.join("  "))?;
    rows.try_for_each(|row| {
        let cells =
            row.iter().zip(headings).map(|(cell, heading)| format!("{cell:>0$}", heading.len()));
        writeln!(f, "{}", cells.collect::<Vec<_>>().join("  "))
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} nodes, up {} of the time", self.nodes, percent(self.availability))?;

        let headings = [
            "day",
            "MB/availability",
            "spread",
            "near median",
            "with full nodes",
            "protected",
            "contracts",
            "transfers",
        ];
        let days = self.days.iter().zip(1_usize..).map(|(day, number)| {
            [
                number.to_string(),
                figure(day.mean_weighted_mb, 0),
                percent(day.spread),
                percent(day.near_median),
                percent(day.spread_with_full),
                percent(day.protected),
                day.contracts_made.to_string(),
                day.transfers.to_string(),
            ]
        });
        table(f, headings, days)?;

        let Placement { mean_distance, late_nodes, most_seconds_late } = self.placement;
        let row =
            [figure(mean_distance, 1), late_nodes.to_string(), format!("{most_seconds_late:.0}")];
        table(
            f,
            ["mean distance", "nodes beyond the window", "by at most (s)"],
            [row].into_iter(),
        )?;

        let levels = self.backup.iter().zip(1_usize..).map(|(level, copy)| {
            [copy.to_string(), figure(level.mean_owner_hours, 2), percent(Some(level.reached))]
        });
        table(f, ["copy", "owner's hours", "reached"], levels)?;

        let messages = self.messages.iter().map(|sent| {
            [
                sent.synchro_peers.to_string(),
                percent(sent.handed_over),
                percent(sent.arrived),
                figure(sent.mean_hours, 1),
                figure(sent.mean_hours_waited, 1),
            ]
        });
        table(f, ["synchro-peers", "handed over", "arrived", "hours", "hours waited"], messages)
    }
}
