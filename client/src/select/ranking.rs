//! Putting candidates in order, by the rules of the bucket's policy.

use std::{
    hash::{BuildHasher as _, RandomState},
    time::Duration,
};

use granary_policy::{Offer, Rules, Scheme, Tuning, Verdict, select};
use granary_protocol::{
    CopyState, NodeName, PolicyName,
    api::{Candidate, Candidates, Probe},
};

use super::SMALL;
use crate::address::Server;

const MAX_LANES: usize = 4;

/// A node that could take part in a transfer.
#[derive(Debug, Clone)]
pub(crate) struct Contender {
    pub(crate) name: NodeName,
    pub(crate) server: Server,
    pub(crate) copy: Option<CopyState>,
    /// Its answer, and where that puts it; none while it is silent.
    pub(crate) probe: Option<Probe>,
    pub(crate) verdict: Option<Verdict>,
}

impl Contender {
    pub(super) fn all(portal: &Server, offer: &Candidates) -> Vec<Self> {
        let contender = |Candidate { node, url, copy, .. }: &Candidate| {
            let server = if *node == offer.portal { portal.clone() } else { url.parse().ok()? };
            portal.may_refer_to(&server).then(|| Self {
                name: node.clone(),
                server,
                copy: *copy,
                probe: None,
                verdict: None,
            })
        };
        offer.candidates.iter().filter_map(contender).collect()
    }

    pub(super) fn remembered(server: &Server, probe: &Probe) -> Self {
        let (name, probe) = (probe.node.clone(), Some(probe.clone()));
        Self { name, server: server.clone(), copy: None, probe, verdict: None }
    }

    /// The round-trip time, or zero if it is unknown.
    pub(crate) fn distance(&self) -> Duration {
        let millis = self.probe.as_ref().map_or(0.0, |probe| probe.distance_ms);
        Duration::from_millis(millis.clamp(0.0, 10_000.0) as u64)
    }

    fn is_near(&self) -> bool {
        self.probe.is_some() && self.distance() < Tuning::default().local_rtt
    }

    fn is_whole(&self) -> bool {
        self.copy.is_some_and(CopyState::is_whole)
    }
}

/// Nodes, the best first. Silent ones come last, since they may only be far.
#[derive(Debug)]
pub(crate) struct Ranking {
    pub(crate) nodes: Vec<Contender>,
    pub(super) scheme: Scheme,
}

impl Ranking {
    pub(super) fn new(nodes: Vec<Contender>, policy: PolicyName) -> Self {
        let (heard, silent): (Vec<_>, Vec<_>) =
            nodes.into_iter().partition(|node| node.probe.is_some());
        let offer = |node: &Contender| Some(Offer::from_probe(node.probe.as_ref()?, node.copy));
        let offers: Vec<Offer> = heard.iter().filter_map(offer).collect();
        let scheme = Rules::of(policy).scheme;
        let order = select(scheme, &offers, RandomState::new().hash_one(()));
        let ranked = order.iter().map(|choice| Contender {
            verdict: Some(choice.verdict),
            ..heard[choice.index].clone()
        });
        Self { nodes: ranked.chain(silent).collect(), scheme }
    }

    pub(crate) fn servers(&self) -> Vec<Server> {
        self.nodes.iter().map(|node| node.server.clone()).collect()
    }

    /// Whether the best node is right even if it has to relay. Otherwise it should be left free to
    /// redirect.
    pub(crate) fn best_may_relay(&self) -> bool {
        self.scheme == Scheme::Hybrid && self.nodes.first().is_some_and(Contender::is_near)
    }

    /// How many nodes a download of `size` bytes should read at once; they are moved to the front.
    /// A near node is used alone, since it gathers what it lacks itself.
    pub(crate) fn gather_sources(&mut self, size: u64) -> usize {
        // A near holder that was passed over is overloaded, and is spared.
        let helps = |node: &Contender| node.is_whole() && !node.is_near();
        if !self.nodes.first().is_some_and(helps) || self.scheme == Scheme::Published {
            return 1;
        }
        self.nodes.sort_by_key(|node| !helps(node));
        let holders = self.nodes.iter().take(MAX_LANES).filter(|node| helps(node)).count();
        (size / SMALL).clamp(1, holders as u64) as usize
    }
}

#[cfg(test)]
mod tests {
    use granary_protocol::{
        CopyState::{self, Ready},
        PolicyName::{self, Paper, Popularity},
        api::Probe,
    };

    use super::{Contender, Ranking};

    /// The names of the nodes that a download of `size` bytes reads at first.
    fn sources(
        nodes: &[(&str, f64, Option<CopyState>)],
        policy: PolicyName,
        size: u64,
    ) -> Vec<String> {
        let contender = |&(name, distance_ms, copy): &(&str, f64, _)| {
            let probe = Probe {
                node: name.parse().unwrap(),
                site: name.parse().unwrap(),
                cluster: String::new(),
                rate: None,
                distance_ms,
                basis: String::new(),
                tree_distance: distance_ms / 1000.0,
            };
            Contender {
                copy,
                ..Contender::remembered(&format!("http://{name}").parse().unwrap(), &probe)
            }
        };
        let mut ranking = Ranking::new(nodes.iter().map(contender).collect(), policy);
        let lanes = ranking.gather_sources(size);
        ranking.nodes[..lanes].iter().map(|node| node.name.to_string()).collect()
    }

    #[test]
    fn several_holders_serve_only_a_large_file_with_no_near_node() {
        let far = [("c", 150.0, Some(Ready)), ("b", 85.0, None), ("a", 80.0, Some(Ready))];
        assert_eq!(sources(&far, Popularity, 1 << 30), ["a", "c"]);
        assert_eq!(sources(&far, Popularity, 4096), ["a"]);
        assert_eq!(sources(&far, Paper, 1 << 30), ["a"]);
        let with_near = [&far[..], &[("near", 1.0, None)]].concat();
        assert_eq!(sources(&with_near, Popularity, 1 << 30), ["near"]);
    }
}
