//! A blob's recent clients, and what a copy on each node would do for them.

use std::sync::Arc;

use granary_topology::Distance;

use super::Situation;

/// Among equals, the node that a client asked is where it will ask again.
const NOT_ASKED_MS: f64 = 0.01;

/// The downloads of one client prefix from one node.
pub(crate) struct Source {
    pub(crate) asked: usize,
    pub(crate) downloads: f64,
    /// To each node.
    pub(crate) distances: Arc<[Distance]>,
}

impl Source {
    pub(crate) fn cost(&self, node: usize) -> f64 {
        self.distances[node].cost() + if node == self.asked { 0.0 } else { NOT_ASKED_MS }
    }

    /// The cost of the best of `holders`.
    pub(crate) fn cost_from(&self, holders: impl IntoIterator<Item = usize>) -> f64 {
        holders.into_iter().map(|node| self.cost(node)).fold(f64::INFINITY, f64::min)
    }
}

/// What one more copy would do.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Gain {
    /// The downloads that would come from nearer.
    pub(crate) downloads: f64,
    /// The sum of the milliseconds by which they would.
    pub(crate) ms: f64,
}

pub(crate) struct Audience {
    pub(crate) sources: Vec<Source>,
}

impl Audience {
    /// Everyone who asked, or only those who asked the planning node.
    pub(super) fn new(situation: &Situation<'_>, own_only: bool) -> Self {
        let Situation { demand, blob, now, nodes, distances, me, .. } = *situation;
        let asked = demand.of(blob.id, now).filter(|(node, ..)| !own_only || *node == me);
        let sources = asked.filter_map(|(node, client, downloads)| {
            let asked = nodes.iter().position(|known| known.name == *node)?;
            Some(Source { asked, downloads, distances: distances.to_client(nodes, client) })
        });
        Self { sources: sources.collect() }
    }

    pub(crate) fn downloads(&self) -> f64 {
        self.sources.iter().fold(0.0, |sum, source| sum + source.downloads)
    }

    /// Each source's cost from the best of `holders`.
    pub(crate) fn costs(&self, holders: &[usize]) -> Vec<f64> {
        self.sources.iter().map(|source| source.cost_from(holders.iter().copied())).collect()
    }

    /// What a copy on `node` would save of these `costs`. Clients who are served well already add
    /// nothing, so a majority does not draw every copy to itself.
    pub(crate) fn gain(&self, node: usize, costs: &[f64]) -> Gain {
        let mut gain = Gain::default();
        for (source, &before) in self.sources.iter().zip(costs) {
            let after = source.cost(node);
            // Below the noise only the trees and the asking tell nodes apart, and they are exact.
            let margin = if before <= 2.0 * Distance::NOISE_MS + NOT_ASKED_MS { 1.0 } else { 0.8 };
            if after < before * margin {
                gain.downloads += source.downloads;
                gain.ms += source.downloads * (before - after);
            }
        }
        gain
    }

    /// For each of `holders`, what its clients would lose without it, in summed milliseconds.
    pub(crate) fn losses(&self, holders: &[usize]) -> Vec<f64> {
        let mut losses = vec![0.0; holders.len()];
        for source in &self.sources {
            let (mut best, mut least, mut next) = (None, f64::INFINITY, f64::INFINITY);
            for (place, &node) in holders.iter().enumerate() {
                let cost = source.cost(node);
                if cost < least {
                    (best, least, next) = (Some(place), cost, least);
                } else {
                    next = next.min(cost);
                }
            }
            if let Some(best) = best {
                losses[best] += source.downloads * (next - least);
            }
        }
        losses
    }
}
