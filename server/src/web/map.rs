//! Lays out the drawing of the sites: a ring, with a line for each pair.

use std::{cmp::Reverse, collections::BTreeMap, f64::consts::TAU};

use granary_protocol::{
    SiteName,
    api::{Health, SiteLink, Status},
};

/// The ring's half axes. The template's view box leaves room around them.
const RING: Point = Point { x: 175.0, y: 120.0 };
/// Every pair of five sites. With more, only the busiest lines have room for their figures.
const LABELS: usize = 10;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
}

pub(super) struct Map {
    pub(super) sites: Vec<Site>,
    pub(super) lines: Vec<Line>,
}

pub(super) struct Site {
    pub(super) name: SiteName,
    pub(super) at: Point,
    pub(super) healthy: u64,
    pub(super) nodes: u64,
}

pub(super) struct Line {
    pub(super) link: SiteLink,
    pub(super) from: Point,
    pub(super) to: Point,
    pub(super) width: f64,
    pub(super) label: Option<Point>,
}

impl Map {
    pub(super) fn of(status: &Status) -> Self {
        let mut counts = BTreeMap::<&SiteName, (u64, u64)>::new();
        for report in &status.nodes {
            let (healthy, nodes) = counts.entry(&report.node.site).or_default();
            *healthy += u64::from(report.health == Health::Healthy);
            *nodes += 1;
        }
        let count = counts.len();
        let site = |(index, (name, (healthy, nodes))): (usize, (&SiteName, _))| Site {
            name: name.clone(),
            at: on_ring(index, count),
            healthy,
            nodes,
        };
        let sites: Vec<Site> = counts.into_iter().enumerate().map(site).collect();

        let mut links = status.links.clone();
        links.sort_by_key(|link| Reverse(link.bytes));
        let most = links.first().map_or(1, |link| link.bytes.max(1)) as f64;
        let line = |(rank, link): (usize, SiteLink)| {
            let place = |name: &SiteName| sites.iter().position(|site| site.name == *name);
            let (a, b) = (place(&link.sites[0])?, place(&link.sites[1])?);
            let (from, to) = (sites[a].at, sites[b].at);
            // Diameters all meet in the middle.
            let part = if count > 2 && a.abs_diff(b) * 2 == count { 0.33 } else { 0.5 };
            let middle =
                Point { x: from.x + (to.x - from.x) * part, y: from.y + (to.y - from.y) * part };
            let width = 1.5 + 6.5 * (link.bytes as f64 / most).sqrt();
            Some(Line { link, from, to, width, label: (rank < LABELS).then_some(middle) })
        };
        let lines = links.into_iter().enumerate().filter_map(line).collect();
        Self { sites, lines }
    }
}

fn on_ring(index: usize, count: usize) -> Point {
    // Two sites lie side by side, and three use the full height.
    let (start, drop, stretch) = match count {
        1 => return Point::default(),
        2 => (-0.25, 0.0, 1.0),
        3 => (0.0, RING.y / 3.0, 4.0 / 3.0),
        _ => (0.0, 0.0, 1.0),
    };
    let (sin, cos) = (TAU * (start + index as f64 / count as f64)).sin_cos();
    Point { x: (RING.x * sin).round(), y: (drop - RING.y * stretch * cos).round() }
}
