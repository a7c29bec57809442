//! On `three-sites` with plain curl: files are put in the first site and fetched from the others.

use anyhow::{Context, Result};
use serde_json::json;

use super::figure::Figure;
use super::{Field, timing};
use crate::content::Content;
use crate::experiment::trial::{self, Client, Download, Trial};
use crate::experiment::workload::Users;
use crate::interrupt;
use crate::network::{Host, Lab, Role, Topology};
use crate::report::{mean, median, quantile};
use crate::systems::nginx::Cache;
use crate::systems::{Cluster, Garage, Nginx, System};

const SHARED_BYTES: u64 = 5_000_000;
const CROWD_BYTES: u64 = 16 << 20;
const SMALL_BYTES: u64 = 4096;

/// What one system did for those who download.
struct Reads {
    share_seconds: f64,
    crowd_seconds: f64,
    crowd_first_byte_seconds: f64,
    crowd_copies: f64,
    small_ms: f64,
}

struct Writes {
    large_seconds: f64,
    small_seconds: f64,
}

pub(super) fn run(field: &Field) -> Result<Vec<Figure>> {
    let mut programs = field.product.programs()?;
    programs.extend(field.garage.clone().map(|garage| ("garage", garage)));
    let lab = Lab::temporary(Topology::load("three-sites")?, programs, field.seed)?;
    let bench = Sites {
        lab: &lab,
        home: lab.host("one-client-1")?,
        away: lab.host("two-client-1")?,
        seed: field.seed,
    };

    let (ours, with_token_ms, puts) = {
        let cluster = Cluster::start(&lab, &lab.with_role(Role::Node), &field.product.settings())?;
        let public = cluster.bucket("public", &json!({ "public": true }))?;
        let private = cluster.bucket("private", &json!({}))?;
        cluster.explain((|| {
            Ok((bench.reads(&public)?, bench.small_ms(&private)?, bench.writes(&private)?))
        })())?
    };
    let nginx = |slices| {
        bench.reads(&Nginx::start(&lab, Cache { bytes: 1 << 30, slices })?).context("nginx")
    };
    let (cache, sliced) = (nginx(false)?, nginx(true)?);

    let link = &lab.topology.links[0];
    let rtt = link.rtt().as_secs_f64();
    let link_seconds = SHARED_BYTES as f64 * 8.0 / (link.mbit * 1e6);
    let share = || Figure::new("share: mean download", "s", ours.share_seconds);
    let last = || Figure::new("crowd: last one done", "s", ours.crowd_seconds);
    let first = || Figure::new("crowd: worst first byte", "s", ours.crowd_first_byte_seconds);
    let copies = || Figure::new("crowd: sent between sites", "copies", ours.crowd_copies);
    let small = || Figure::new("warm 4 KiB, public: first byte", "ms", ours.small_ms);
    let put = || Figure::new("put 5 MB", "s", puts.large_seconds);
    let put_small =
        || Figure::new("put 4 KiB away from the catalog", "round trips", puts.small_seconds / rtt);
    let mut figures = vec![
        share().against("nginx cache", cache.share_seconds).at_most(0.8 * cache.share_seconds),
        share().against("nginx slices", sliced.share_seconds),
        last().against("nginx slices", sliced.crowd_seconds).at_most(0.75 * sliced.crowd_seconds),
        last().against("nginx cache", cache.crowd_seconds),
        first()
            .against("nginx slices", sliced.crowd_first_byte_seconds)
            .at_most(sliced.crowd_first_byte_seconds),
        copies().against("nginx slices", sliced.crowd_copies).at_most(0.6 * sliced.crowd_copies),
        small().against("nginx cache", cache.small_ms).at_most(cache.small_ms + 2.0),
        Figure::new("warm 4 KiB, token: first byte", "ms", with_token_ms)
            .against("nginx cache", cache.small_ms)
            .at_most(cache.small_ms + 2.0),
        put().against("the link", link_seconds).at_most(link_seconds + 5.0 * rtt),
        put_small().at_most(4.0),
    ];
    if field.garage.is_some() {
        let garage = Garage::start(&lab)?;
        let (reads, writes) =
            (bench.reads(&garage).context("Garage")?, bench.writes(&garage).context("Garage")?);
        figures.extend([
            share().against("Garage", reads.share_seconds),
            last().against("Garage", reads.crowd_seconds),
            first().against("Garage", reads.crowd_first_byte_seconds),
            copies().against("Garage", reads.crowd_copies),
            small().against("Garage", reads.small_ms),
            put().against("Garage", writes.large_seconds).at_most(writes.large_seconds),
            put_small().against("Garage", writes.small_seconds / rtt),
        ]);
    }
    Ok(figures)
}

struct Sites<'a> {
    lab: &'a Lab,
    /// In the site of the catalog and of nginx's origin.
    home: &'a Host,
    away: &'a Host,
    seed: u64,
}

impl Sites<'_> {
    fn reads(&self, system: &dyn System) -> Result<Reads> {
        let mut users = Users::new(self.lab.hosts().to_vec(), self.seed)?;
        let share = Trial::run(self.lab, system, Client::Curl, &users.share(SHARED_BYTES, 12))?;
        let crowd = Trial::run(self.lab, system, Client::Curl, &users.crowd(CROWD_BYTES, 16))?;
        Ok(Reads {
            share_seconds: mean(&share.each(|download| download.seconds)),
            crowd_seconds: quantile(&crowd.each(Download::ended_seconds), 1.0),
            crowd_first_byte_seconds: quantile(
                &crowd.each(|download| download.first_byte_seconds),
                1.0,
            ),
            crowd_copies: crowd.wan_bytes as f64 / CROWD_BYTES as f64,
            small_ms: self.small_ms(system)?,
        })
    }

    /// On a new connection each time, in whichever of the other sites it is worse.
    fn small_ms(&self, system: &dyn System) -> Result<f64> {
        let files = [Content::new("small", SMALL_BYTES)];
        trial::upload(self.lab, system, self.home, &files)?;
        [self.away, self.lab.host("three-client-1")?].into_iter().try_fold(
            0.0,
            |worst: f64, client| {
                let (mut agent, get) =
                    (self.lab.agent(client)?, system.reader(client)?.get(&files[0].name));
                agent.download(&get, &files[0])?;
                interrupt::sleep(self.lab.topology.links[0].rtt() * 10)?;
                Ok(worst.max(timing::median_ms(21, || {
                    Ok(mean(&timing::first_bytes(&mut agent, get.clone())?))
                })?))
            },
        )
    }

    /// The first upload of each size only warms the connections.
    fn writes(&self, system: &dyn System) -> Result<Writes> {
        let put = |client: &Host, size: u64, count: u32| -> Result<f64> {
            let (mut agent, endpoint) = (self.lab.agent(client)?, system.writer(client)?);
            // Different bytes each time, or a system that stores by hash would have nothing to do.
            let mut times = Vec::new();
            for name in (0..=count).map(|n| format!("put-{size}-{n}")) {
                agent.write(&Content::new(&name, size), "/data/upload")?;
                times.extend(timing::totals(&mut agent, endpoint.put("/data/upload", &name))?);
            }
            Ok(median(&times[1..]))
        };
        Ok(Writes {
            large_seconds: put(self.home, SHARED_BYTES, 5)?,
            small_seconds: put(self.away, SMALL_BYTES, 11)?,
        })
    }
}
