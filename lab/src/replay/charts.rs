//! The paper's Figures 1 and 2, and the sweep over disk size.

use std::{fs, path::Path};

use anyhow::Context as _;

use super::Report;
use crate::chart::Chart;

/// The critical links are the busiest one in this many.
const CRITICAL: usize = 20;

pub(super) fn write(report: &Report, folder: &Path) -> anyhow::Result<()> {
    let mut rates = Chart::new("Download rates", "MB/s", "Share of downloads");
    let mut links = Chart::new("Traffic on the busiest links", "GB", "Share of those links");
    let mut sweep = Chart::new("Mean download rate", "Disk on each node, % of the data", "MB/s");
    for (contender, figures) in &report.first.policies {
        let name = contender.name();
        rates = rates.cdf(&name, figures.rates.iter().map(|&rate| f64::from(rate) / 1e6));

        let mut busiest = figures.link_bytes.clone();
        busiest.sort_by(|a, b| b.total_cmp(a));
        busiest.truncate(busiest.len().div_ceil(CRITICAL));
        links = links.cdf(&name, busiest.into_iter().map(|bytes| bytes / 1e9));

        let rounds = report.sweep.iter();
        let mut points: Vec<_> = rounds
            .filter_map(|round| {
                Some((round.disk * 100.0, round.policies.get(contender)?.mean_rate / 1e6))
            })
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        sweep = sweep.line(&name, points);
    }
    let sweep = (report.sweep.len() > 1).then_some(("sweep.svg", sweep));
    for (name, chart) in [("rates.svg", rates), ("links.svg", links)].into_iter().chain(sweep) {
        let (path, svg) = (folder.join(name), chart.svg()?);
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(&path, svg))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
