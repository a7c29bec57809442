//! Choosing a server: the paper's Hybrid selection.

use std::fmt;

use granary_protocol::{CopyState, NodeName, Timestamp, api::Probe};
use granary_topology::{Distance, Prefix, Topology};

use crate::draw::lot;

/// Rates, and RTTs, whose ratio is above this are taken to be the same.
const ALIKE: f64 = 0.75;

/// How to choose. [`Rules`](crate::Rules) has each policy's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// The nearest by RTT of the faster half. Spares serve, and a near node may relay.
    Hybrid,
    /// The same among the nodes that have the bytes.
    HybridAmongHolders,
    /// As published: the nearest by the trees of the faster half of the listed holders.
    Published,
    /// The paper's baseline: the nearest listed holder by the trees.
    Closest,
}

/// What is known of one candidate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Offer {
    /// In bytes a second.
    pub rate: Option<f64>,
    pub distance_ms: f64,
    pub tree_distance: f64,
    /// What it has of the file. For an upload nobody has anything.
    pub copy: Option<CopyState>,
}

impl Offer {
    pub fn new(distance: Distance, rate: Option<f64>, copy: Option<CopyState>) -> Self {
        Self { rate, distance_ms: distance.ms, tree_distance: distance.tree, copy }
    }

    /// A node's answer to a client's probe.
    pub fn from_probe(probe: &Probe, copy: Option<CopyState>) -> Self {
        let Probe { rate, distance_ms, tree_distance, .. } = *probe;
        Self { rate, distance_ms, tree_distance, copy }
    }

    /// What `node` would answer to that client, as far as this node knows.
    pub fn to_client(
        topology: &Topology,
        node: &NodeName,
        client: Prefix,
        copy: Option<CopyState>,
        now: Timestamp,
    ) -> Self {
        Self::new(topology.distance(node, client), topology.rate(node, client, now), copy)
    }

    /// `source` as a place for `puller` to pull from.
    pub fn to_peer(
        topology: &Topology,
        source: &NodeName,
        puller: &NodeName,
        copy: CopyState,
        now: Timestamp,
    ) -> Self {
        let rate = topology.peer_rate(puller, source, now);
        Self::new(topology.peer_distance(puller, source), rate, Some(copy))
    }

    pub(crate) fn holds(&self, scheme: Scheme) -> bool {
        self.copy
            .is_some_and(|copy| copy.is_listed() || (copy.is_whole() && !scheme.is_published()))
    }
}

impl Scheme {
    pub(crate) fn is_published(self) -> bool {
        matches!(self, Self::Published | Self::Closest)
    }
}

/// Why a candidate stands where it does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Chosen,
    ChosenToRelay,
    NoNearer,
    Slower,
    NoCopy,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Chosen => "the nearest of the faster half",
            Self::ChosenToRelay => "nearer than any copy, so it relays and may keep one",
            Self::NoNearer => "fast enough, but no nearer",
            Self::Slower => "in the slower half",
            Self::NoCopy => "has no copy to serve",
        })
    }
}

/// A candidate, by its place among the offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    pub index: usize,
    pub verdict: Verdict,
}

/// The best candidate's place among the offers. `seed` spreads clients over candidates that tie.
pub fn choose(scheme: Scheme, offers: &[Offer], seed: u64) -> Option<usize> {
    let mut field = eligible(scheme, offers);
    keep_faster_half(scheme, offers, &mut field);
    nearest(scheme, offers, &field, seed)
}

/// All candidates, best first: the rest are fallbacks, or further sources.
pub fn select(scheme: Scheme, offers: &[Offer], seed: u64) -> Vec<Choice> {
    let able = eligible(scheme, offers);
    let mut fast = able.clone();
    keep_faster_half(scheme, offers, &mut fast);
    let slow = able.iter().copied().filter(|index| !fast.contains(index)).collect();
    let unable = (0..offers.len()).filter(|index| !able.contains(index)).collect();

    let mut order = Vec::with_capacity(offers.len());
    for (mut group, verdict) in
        [(fast, Verdict::NoNearer), (slow, Verdict::Slower), (unable, Verdict::NoCopy)]
    {
        while let Some(index) = nearest(scheme, offers, &group, seed) {
            group.retain(|&other| other != index);
            order.push(Choice { index, verdict });
        }
    }
    if let Some(first) = order.first_mut() {
        let relays = !offers[first.index].holds(scheme) && offers.iter().any(|o| o.holds(scheme));
        first.verdict = if relays { Verdict::ChosenToRelay } else { Verdict::Chosen };
    }
    order
}

fn eligible(scheme: Scheme, offers: &[Offer]) -> Vec<usize> {
    let holders = offers.iter().filter(|offer| offer.holds(scheme));
    let Some(holder_ms) = holders.map(|offer| offer.distance_ms).reduce(f64::min) else {
        return (0..offers.len()).collect();
    };
    // A relay adds a leg, so it has to be much nearer, or as near as RTTs can tell.
    let worth_a_relay = |offer: &Offer| {
        scheme == Scheme::Hybrid && offer.distance_ms <= (holder_ms / 2.0).max(Distance::NOISE_MS)
    };
    (0..offers.len()).filter(|&i| offers[i].holds(scheme) || worth_a_relay(&offers[i])).collect()
}

fn keep_faster_half(scheme: Scheme, offers: &[Offer], field: &mut Vec<usize>) {
    let measured = |index: usize| offers[index].rate.filter(|rate| *rate > 0.0);
    let best = field.iter().filter_map(|&index| measured(index)).reduce(f64::max);
    let Some(best) = best.filter(|_| scheme != Scheme::Closest) else { return };
    // No history ties with the best, or a new copy would never be tried.
    let rate = |index: usize| measured(index).unwrap_or(best);
    let last_of_half = (field.len() - 1) / 2;
    let (_, &mut last, _) =
        field.select_nth_unstable_by(last_of_half, |&a, &b| rate(b).total_cmp(&rate(a)));
    let cut = rate(last) * if scheme.is_published() { 1.0 } else { ALIKE };
    field.retain(|&index| rate(index) >= cut);
}

fn nearest(scheme: Scheme, offers: &[Offer], field: &[usize], seed: u64) -> Option<usize> {
    let least = field.iter().map(|&index| offers[index].distance_ms).reduce(f64::min)?;
    let reach = (least / ALIKE).max(least + Distance::NOISE_MS);
    let key = |index: usize| {
        let offer = &offers[index];
        let farther = !scheme.is_published() && offer.distance_ms > reach;
        let unfinished = !offer.copy.is_some_and(CopyState::is_whole);
        (farther, offer.tree_distance, !offer.holds(scheme), unfinished)
    };
    field.iter().copied().min_by(|&a, &b| {
        let (x, y) = (key(a), key(b));
        let lots = || lot(seed, &a.to_le_bytes()).cmp(&lot(seed, &b.to_le_bytes()));
        x.0.cmp(&y.0).then(x.1.total_cmp(&y.1)).then((x.2, x.3).cmp(&(y.2, y.3))).then_with(lots)
    })
}
