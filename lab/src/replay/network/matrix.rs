//! Regions with an RTT between each pair, and one server in each.

use std::collections::BTreeMap;

use anyhow::{Context as _, ensure};

use super::{Addresses, MAX_REGIONS, MBIT, Network, Route, Server};

/// A matrix gives no bandwidths, so each direction of each pair gets a link of its own.
const LINK: f64 = 1000.0 * MBIT;
/// For a matrix without a diagonal.
const WITHIN_REGION_MS: f64 = 1.0;

pub(in crate::replay) fn matrix(json: &str, window: f64) -> anyhow::Result<Network> {
    let table: BTreeMap<String, BTreeMap<String, Option<f64>>> = serde_json::from_str(json)?;
    ensure!((1..=MAX_REGIONS).contains(&table.len()), "expected 1 to {MAX_REGIONS} regions");
    if let Some(stray) = table.values().flat_map(BTreeMap::keys).find(|to| !table.contains_key(*to))
    {
        anyhow::bail!("region {stray:?} has no row of its own");
    }
    let given = |from: &String, to: &String| table.get(from)?.get(to).copied().flatten();
    let (mut capacities, mut servers) = (Vec::new(), Vec::new());
    for (region, from) in table.keys().enumerate() {
        let mut routes = Vec::new();
        for to in table.keys() {
            let ms =
                given(from, to).or(given(to, from)).or((from == to).then_some(WITHIN_REGION_MS));
            let ms = ms.with_context(|| format!("no RTT between {from:?} and {to:?}"))?;
            ensure!((0.0..=60e3).contains(&ms), "{from:?} to {to:?}: expected 0 to 60,000 ms");
            let links = Vec::from_iter((from != to).then(|| {
                capacities.push(LINK);
                capacities.len() as u32 - 1
            }));
            routes.push(Route::new(links, ms.abs() / 1e3, from != to, window, &capacities));
        }
        let addresses = Addresses::of_region(region);
        servers.push(Server { addresses, to_servers: routes.clone(), to_homes: routes });
    }
    let homes = servers.iter().map(|server| server.addresses).collect();
    Ok(Network { capacities, servers, homes })
}
