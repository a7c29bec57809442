//! Backbones from the Internet Topology Zoo, in GraphML.

use std::collections::BTreeMap;

use anyhow::{Context as _, ensure};
use rand::{SeedableRng as _, seq::SliceRandom as _};
use roxmltree::{Document, Node};

use super::{
    Addresses, MAX_REGIONS, MBIT, Network,
    graph::{Graph, Link},
};
use crate::replay::Random;

/// For a link without a speed, and for one with an end that has no coordinates.
const UNSTATED_CAPACITY: f64 = 1000.0 * MBIT;
const UNSTATED_DELAY_MS: f64 = 5.0;
/// Light in fibre, on a path half as long again as the great circle.
const KM_PER_MS: f64 = 200.0 / 1.5;
const EARTH_RADIUS_KM: f64 = 6371.0;

pub(in crate::replay) fn zoo(
    graphml: &str,
    servers: Option<usize>,
    window: f64,
    seed: u64,
) -> anyhow::Result<Network> {
    let document = Document::parse(graphml)?;
    let elements = |tag| document.descendants().filter(move |node| node.tag_name().name() == tag);
    let keys: BTreeMap<_, _> = elements("key")
        .filter_map(|key| Some((key.attribute("id")?, key.attribute("attr.name")?)))
        .collect();
    let number = |element: Node<'_, '_>, name: &str| {
        let named =
            |data: &Node<'_, '_>| data.attribute("key").and_then(|id| keys.get(id)) == Some(&name);
        element.children().find(named)?.text()?.trim().parse().ok().filter(|n: &f64| n.is_finite())
    };

    let (mut graph, mut routers, mut homes) = (Graph::default(), BTreeMap::new(), Vec::new());
    for node in elements("node") {
        let (id, router) = (node.attribute("id").context("a node has no id")?, graph.router());
        let place = number(node, "Latitude").zip(number(node, "Longitude"));
        ensure!(routers.insert(id, (router, place)).is_none(), "two nodes have the id {id:?}");
        homes.push((router, Addresses::of_region(router % MAX_REGIONS)));
    }
    ensure!((1..=MAX_REGIONS).contains(&homes.len()), "expected 1 to {MAX_REGIONS} nodes");
    for edge in elements("edge") {
        let end = |name| {
            let id = edge.attribute(name).unwrap_or_default();
            routers.get(id).copied().with_context(|| format!("an edge names no known node: {id:?}"))
        };
        let ((a, from), (b, to)) = (end("source")?, end("target")?);
        let speed = number(edge, "LinkSpeedRaw").filter(|&bits| bits >= 8.0);
        let capacity = speed.map_or(UNSTATED_CAPACITY, |bits| bits / 8.0);
        let delay_ms =
            from.zip(to).map_or(UNSTATED_DELAY_MS, |(a, b)| kilometres(a, b) / KM_PER_MS);
        graph.join(a, b, Link { capacity, delay_ms, wide_area: true });
    }

    let (mut sites, servers) = (homes.clone(), servers.unwrap_or(homes.len()));
    ensure!(servers <= sites.len(), "it has only {} nodes for {servers} servers", sites.len());
    sites.shuffle(&mut Random::seed_from_u64(seed));
    graph.network(&sites[..servers], &homes, window)
}

/// The great circle between two points, each a latitude and longitude in degrees.
fn kilometres(a: (f64, f64), b: (f64, f64)) -> f64 {
    let (north_a, north_b, east) = (a.0.to_radians(), b.0.to_radians(), (a.1 - b.1).to_radians());
    let cosine = north_a.sin() * north_b.sin() + north_a.cos() * north_b.cos() * east.cos();
    cosine.clamp(-1.0, 1.0).acos() * EARTH_RADIUS_KM
}
