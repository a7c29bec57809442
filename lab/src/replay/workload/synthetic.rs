//! Workloads with the figures of the paper's Table 1.
//!
//! The paper gives no distributions. These have Zipf popularity that is the same everywhere and
//! never changes, Poisson arrivals with a daily cycle, and sizes that vary tenfold at each rank.

use std::f64::consts::TAU;

use rand::{RngExt as _, SeedableRng as _};

use super::{Request, Workload};
use crate::replay::Random;

const ZIPF: f64 = 0.8;
const DAY: f64 = 86_400.0;
/// How far the rate of requests swings above and below its mean in a day.
const DAILY_SWING: f64 = 0.5;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(in crate::replay) enum Synthetic {
    /// Video on demand: 3 million requests in 30 days
    #[value(alias = "video")]
    Vod,
    /// A campus FTP server: 97,000 requests in 136 days
    Ftp,
}

struct Table {
    days: u32,
    files: u32,
    mean_size: f64,
    requests: f64,
    downloaded: f64,
}

impl Synthetic {
    fn table(self) -> Table {
        let (days, files, mean_size, requests, downloaded) = match self {
            Self::Vod => (30, 7525, 125e6, 3_021_401.0, 264_562e9),
            Self::Ftp => (136, 8540, 56e6, 97_239.0, 12_573e9),
        };
        Table { days, files, mean_size, requests, downloaded }
    }

    pub(in crate::replay) fn generate(self, days: Option<u32>, seed: u64) -> Workload {
        let (table, mut random) = (self.table(), Random::seed_from_u64(seed));
        let weights: Vec<_> = (1..=table.files).map(|rank| f64::from(rank).powf(-ZIPF)).collect();
        let sizes = sizes(&table, &weights, &mut random);
        let running = weights.iter().scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        let (running, total): (Vec<f64>, f64) = (running.collect(), weights.iter().sum());

        let peak_rate = table.requests / (f64::from(table.days) * DAY) * (1.0 + DAILY_SWING);
        let (mut time, end) = (0.0, f64::from(days.unwrap_or(table.days)) * DAY);
        let mut requests = Vec::new();
        while time < end {
            let load = 1.0 + DAILY_SWING * (TAU * time / DAY).sin();
            if random.random::<f64>() * (1.0 + DAILY_SWING) < load {
                let pick = random.random::<f64>() * total;
                let file = running.partition_point(|&sum| sum < pick).min(sizes.len() - 1) as u32;
                requests.push(Request { time, client: random.random(), file });
            }
            time -= (1.0 - random.random::<f64>()).ln() / peak_rate;
        }
        Workload { requests, sizes, ..Workload::default() }
    }
}

/// Sizes with the table's mean, tilted by rank until the mean download is the table's too.
fn sizes(table: &Table, weights: &[f64], random: &mut Random) -> Vec<u64> {
    let spread: Vec<f64> = weights.iter().map(|_| 10f64.powf(random.random())).collect();
    let tilted = |tilt: f64| {
        let sizes: Vec<_> = spread.iter().zip(weights).map(|(s, w)| s * w.powf(tilt)).collect();
        let scale = table.mean_size * sizes.len() as f64 / sizes.iter().sum::<f64>();
        sizes.into_iter().map(move |size| size * scale)
    };
    let wanted = table.downloaded / table.requests * weights.iter().sum::<f64>();
    let (mut low, mut high) = (-1.0, 1.0);
    for _ in 0..20 {
        let tilt = f64::midpoint(low, high);
        let downloaded: f64 = tilted(tilt).zip(weights).map(|(size, weight)| size * weight).sum();
        *if downloaded < wanted { &mut low } else { &mut high } = tilt;
    }
    tilted(low).map(|size| size as u64).collect()
}

#[cfg(test)]
mod tests {
    use super::Synthetic;

    #[test]
    fn the_workloads_have_the_figures_of_table_1() {
        for (kind, days, hourly, mean_size, mean_download) in
            [(Synthetic::Vod, 1, 4196.0, 125e6, 87.6e6), (Synthetic::Ftp, 136, 30.0, 56e6, 129.3e6)]
        {
            let workload = kind.generate(Some(days), 1);
            let (requests, sizes) = (&workload.requests, &workload.sizes);
            let downloaded: u64 = requests.iter().map(|r| sizes[r.file as usize]).sum();
            for (ours, published) in [
                (requests.len() as f64 / f64::from(24 * days), hourly),
                (workload.distinct_bytes() as f64 / sizes.len() as f64, mean_size),
                (downloaded as f64 / requests.len() as f64, mean_download),
            ] {
                assert!((ours / published - 1.0).abs() < 0.03, "{kind:?}: {ours} for {published}");
            }
        }
    }
}
