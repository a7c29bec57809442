//! `links`: measures every link and holds it against the topology file.

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::lab::Lab;
use crate::inside::Reading;
use crate::process::{self, PATIENCE};
use crate::report;

const TOLERANCE: f64 = 0.15;

#[derive(Debug, Serialize)]
struct Report {
    links: Vec<Measured>,
}

/// The measurements are absent for a link that carries nothing.
#[derive(Debug, Serialize)]
struct Measured {
    from: String,
    to: String,
    want_rtt_ms: f64,
    rtt_ms: Option<f64>,
    want_mbit: f64,
    mbit: Option<f64>,
    want_loss_percent: f64,
    loss_percent: Option<f64>,
}

impl Measured {
    fn is_true_to_file(&self) -> bool {
        let near = |got: Option<f64>, want: f64| {
            got.is_some_and(|got| (got / want - 1.0).abs() <= TOLERANCE)
        };
        near(self.rtt_ms, self.want_rtt_ms)
            && near(self.mbit, self.want_mbit * (1.0 - self.want_loss_percent / 100.0))
    }

    fn row(&self) -> [String; 8] {
        let shown =
            |value: Option<f64>| value.map_or("-".to_owned(), |value| format!("{value:.1}"));
        [
            self.from.clone(),
            self.to.clone(),
            self.want_rtt_ms.to_string(),
            shown(self.rtt_ms),
            self.want_mbit.to_string(),
            shown(self.mbit),
            self.want_loss_percent.to_string(),
            shown(self.loss_percent),
        ]
    }
}

pub(super) fn run(lab: &Lab, json: bool) -> Result<()> {
    let host_in = |site: &str| {
        let index = lab.topology.site(site)?;
        lab.hosts().iter().find(|host| host.site == index).context("a site has no host")
    };
    let mut links = Vec::new();
    for link in &lab.topology.links {
        let [from, to] = link.between.clone();
        let mut measure = lab.exec(&host_in(&from)?.name, &[]);
        measure.args(["granary-lab", "inside", "measure"]);
        measure.args([host_in(&to)?.address.to_string(), link.mbit.to_string()]);
        let reading: Option<Reading> =
            serde_json::from_str(&process::output(&mut measure, PATIENCE)?)?;
        links.push(Measured {
            from,
            to,
            want_rtt_ms: link.rtt_ms,
            rtt_ms: reading.map(|reading| reading.rtt_ms),
            want_mbit: link.mbit,
            mbit: reading.map(|reading| reading.mbit),
            want_loss_percent: link.loss_percent,
            loss_percent: reading.map(|reading| reading.loss_percent),
        });
    }
    let off = links.iter().filter(|link| !link.is_true_to_file()).count();
    if json {
        report::json(&Report { links })?;
    } else {
        let heading =
            ["from", "to", "want ms", "RTT ms", "want Mbit/s", "Mbit/s", "want loss %", "loss %"];
        report::table(heading, links.iter().map(Measured::row))?;
    }
    ensure!(
        off == 0,
        "{off} of the links are cut, or more than {}% from the file",
        TOLERANCE * 100.0
    );
    Ok(())
}
