//! An experiment's results: as a table, as JSON and as a chart.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;

use super::setup::Setup;
use super::trial::{Download, Trial};
use crate::chart::Chart;
use crate::report::{self, mean, median, quantile};

#[derive(Debug, Serialize)]
pub(super) struct Results {
    title: String,
    disk_bytes: u64,
    setups: Vec<Summary>,
}

/// Rates are in bytes a second.
#[derive(Debug, Serialize)]
struct Summary {
    name: String,
    mean_rate: f64,
    median_rate: f64,
    /// The rate that the slowest tenth of downloads stay under.
    p10_rate: f64,
    median_first_byte_seconds: f64,
    p95_first_byte_seconds: f64,
    #[serde(flatten)]
    trial: Trial,
}

impl Results {
    pub(super) fn new(title: &str, disk_bytes: u64) -> Self {
        Self { title: title.to_owned(), disk_bytes, setups: Vec::new() }
    }

    pub(super) fn add(&mut self, setup: Setup, trial: Trial) {
        let (rates, first_bytes) =
            (trial.each(Download::rate), trial.each(|download| download.first_byte_seconds));
        self.setups.push(Summary {
            name: setup.name(),
            mean_rate: mean(&rates),
            median_rate: median(&rates),
            p10_rate: quantile(&rates, 0.1),
            median_first_byte_seconds: median(&first_bytes),
            p95_first_byte_seconds: quantile(&first_bytes, 0.95),
            trial,
        });
    }

    pub(super) fn print(&self, json: bool) -> Result<()> {
        if json {
            return report::json(self);
        }
        let against = |summary: &Summary, other: Setup| {
            let other = self.setups.iter().find(|summary| summary.name == other.name());
            other.map_or("-".to_owned(), |other| {
                format!("{:.2}", summary.mean_rate / other.mean_rate)
            })
        };
        let millions = |value: f64| format!("{:.1}", value / 1e6);
        let rows = self.setups.iter().map(|summary| {
            [
                summary.name.clone(),
                millions(summary.mean_rate),
                against(summary, Setup::Naive),
                against(summary, Setup::Mirror),
                millions(summary.p10_rate),
                format!("{:.0}", summary.median_first_byte_seconds * 1e3),
                format!("{:.0}", summary.p95_first_byte_seconds * 1e3),
                millions(summary.trial.upload_wan_bytes as f64),
                millions(summary.trial.wan_bytes as f64),
            ]
        });
        let heading = [
            "set-up",
            "mean MB/s",
            "x naive",
            "x mirror",
            "p10 MB/s",
            "first byte ms",
            "p95 ms",
            "upload WAN MB",
            "WAN MB",
        ];
        report::table(heading, rows)
    }

    pub(super) fn draw(&self, file: &Path) -> Result<()> {
        let chart = Chart::new(&self.title, "Download rate, MB/s", "Share of downloads");
        let chart = self.setups.iter().fold(chart, |chart, summary| {
            chart.cdf(&summary.name, summary.trial.each(|download| download.rate() / 1e6))
        });
        fs::write(file, chart.svg()?).with_context(|| format!("cannot write {}", file.display()))
    }
}
