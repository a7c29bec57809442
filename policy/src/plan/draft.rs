//! A plan in the making. Nodes go by their place in the situation's list.

use granary_protocol::{CopyState, SiteName, Timestamp};

use super::{Audience, Plan, Situation, Step, Survey};
use crate::{Node, Presence, Tuning, Worth, draw::lot};

pub(crate) struct Draft<'a> {
    pub(crate) situation: &'a Situation<'a>,
    pub(crate) survey: Survey<'a>,
    pub(crate) nodes: &'a [Node],
    pub(crate) tuning: &'a Tuning,
    pub(crate) audience: Audience,
    /// `min_copies`, capped by the nodes that are not draining.
    pub(crate) minimum: usize,
    /// Each node's copy and its age, as they will be once the steps so far have been ordered.
    copies: Vec<Option<(CopyState, Timestamp)>>,
    /// The nodes that have a copy or had one, in order. Most blobs are on few of the nodes.
    holders: Vec<usize>,
    steps: Vec<Step>,
    recheck: Option<Timestamp>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(
        situation: &'a Situation<'a>,
        survey: Survey<'a>,
        own_clients_only: bool,
    ) -> Self {
        let nodes = situation.nodes;
        let mut copies = vec![None; nodes.len()];
        for copy in situation.copies {
            if let Some(node) = nodes.iter().position(|node| node.name == copy.node) {
                copies[node] = Some((copy.state, copy.since));
            }
        }
        let registered = nodes.iter().filter(|node| !node.draining).count();
        Self {
            situation,
            survey,
            nodes,
            tuning: situation.demand.tuning(),
            audience: Audience::new(situation, own_clients_only),
            minimum: (situation.min_copies as usize).min(registered).max(1),
            holders: (0..nodes.len()).filter(|&node| copies[node].is_some()).collect(),
            copies,
            steps: Vec::new(),
            recheck: None,
        }
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = usize> + use<> {
        0..self.nodes.len()
    }

    pub(crate) fn holders(&self) -> impl Iterator<Item = usize> {
        self.holders.iter().copied()
    }

    pub(crate) fn state(&self, node: usize) -> Option<CopyState> {
        self.copies[node].map(|(state, _)| state)
    }

    pub(crate) fn since(&self, node: usize) -> Timestamp {
        self.copies[node].map_or(self.situation.now, |(_, since)| since)
    }

    pub(crate) fn is_listed(&self, node: usize) -> bool {
        self.state(node).is_some_and(CopyState::is_listed)
    }

    pub(crate) fn has_spare(&self, node: usize) -> bool {
        self.state(node) == Some(CopyState::Spare)
    }

    /// A count of copies, clamped between the minimum and the nodes that are staying.
    pub(crate) fn attainable(&self, wanted: usize) -> usize {
        wanted.min(self.nodes.iter().filter(|node| !node.is_leaving()).count()).max(self.minimum)
    }

    /// The listed copies that are here to stay, finished or not.
    pub(crate) fn listed(&self) -> Vec<usize> {
        self.holders()
            .filter(|&node| self.is_listed(node) && !self.nodes[node].is_leaving())
            .collect()
    }

    /// The copies that can be relied on now.
    pub(crate) fn sound(&self) -> Vec<usize> {
        let ready = |&node: &usize| self.state(node) == Some(CopyState::Ready);
        self.holders().filter(ready).filter(|&node| self.nodes[node].is_open()).collect()
    }

    pub(crate) fn is_pulling(&self) -> bool {
        self.holders().any(|n| self.state(n) == Some(CopyState::Pulling) && self.nodes[n].is_open())
    }

    pub(super) fn has_source(&self) -> bool {
        let live = |node: usize| self.nodes[node].presence == Presence::Live;
        self.holders().any(|node| live(node) && self.state(node).is_some_and(CopyState::is_whole))
    }

    /// How many sites these nodes are in, counting no further than the minimum.
    pub(crate) fn sites(&self, nodes: impl IntoIterator<Item = usize>) -> usize {
        let mut sites: Vec<&SiteName> = Vec::new();
        for site in nodes.into_iter().map(|node| &self.nodes[node].site) {
            if sites.len() == self.minimum {
                break;
            } else if !sites.contains(&site) {
                sites.push(site);
            }
        }
        sites.len()
    }

    pub(crate) fn shares_site(&self, node: usize, others: &[usize]) -> bool {
        others.iter().any(|&other| other != node && self.nodes[other].site == self.nodes[node].site)
    }

    /// Whether `ready` without `node` still has the minimum, in as many sites as it had.
    pub(crate) fn can_spare(&self, node: usize, ready: &[usize]) -> bool {
        let rest = || ready.iter().copied().filter(|&other| other != node);
        rest().count() >= self.minimum && self.sites(rest()) >= self.sites(ready.iter().copied())
    }

    /// The nodes that could be given a copy, if need be by evicting.
    pub(crate) fn vacancies(&self) -> impl Iterator<Item = usize> {
        self.all().filter(|&node| {
            let fits = self.has_spare(node) || self.nodes[node].room >= self.situation.blob.size;
            fits && !self.is_listed(node) && self.nodes[node].is_open()
        })
    }

    /// Whether a copy on the node would push others out.
    pub(crate) fn evicts(&self, node: usize) -> bool {
        !self.has_spare(node) && self.nodes[node].free < self.situation.blob.size
    }

    /// Whether a copy of that worth is likely to stay on the node long enough to repay its pull.
    pub(crate) fn admits(&self, node: usize, worth: Worth) -> bool {
        let clearly_above = |floor| worth.halved(self.tuning.memory()) > floor;
        !self.evicts(node) || self.nodes[node].floor.is_none_or(clearly_above)
    }

    /// This blob's random order of the nodes.
    pub(crate) fn lot(&self, node: usize) -> u64 {
        lot(lot(0, self.situation.blob.id.as_bytes()), self.nodes[node].name.as_str().as_bytes())
    }

    /// The best place for a copy that is wanted for safety: another site, then a spare, then
    /// where it is being asked for, then free disk.
    pub(crate) fn safest_vacancy(&self) -> Option<usize> {
        let listed = self.listed();
        let costs = self.audience.costs(&listed);
        self.vacancies().min_by_key(|&node| {
            let unasked = self.audience.gain(node, &costs).downloads == 0.0;
            let evicts = self.evicts(node);
            (
                self.shares_site(node, &listed),
                !self.has_spare(node),
                unasked,
                evicts,
                self.lot(node),
            )
        })
    }

    pub(crate) fn add(&mut self, node: usize, worth: Option<Worth>, mut reason: String) {
        if self.has_spare(node) {
            reason.push_str(" (a spare, listed again)");
        }
        if let Err(place) = self.holders.binary_search(&node) {
            self.holders.insert(place, node);
        }
        self.copies[node] = Some((CopyState::Pulling, self.situation.now));
        self.steps.push(Step::Add { node: self.nodes[node].name.clone(), reason, worth });
    }

    pub(crate) fn retire(&mut self, node: usize, reason: impl Into<String>) {
        self.copies[node] = None;
        self.steps
            .push(Step::Retire { node: self.nodes[node].name.clone(), reason: reason.into() });
    }

    pub(crate) fn recheck_by(&mut self, time: Timestamp) {
        self.recheck = Some(self.recheck.map_or(time, |sooner| sooner.min(time)));
    }

    pub(super) fn finish(mut self, wanted: usize, reason: String) -> Plan {
        let (now, listed) =
            (self.situation.now, self.holders().filter(|&n| self.is_listed(n)).count());
        if !self.steps.is_empty() || self.is_pulling() || self.listed().len() < self.minimum {
            self.recheck_by(now + self.tuning.settle());
        } else if listed > self.minimum && !self.audience.sources.is_empty() || listed != wanted {
            // Demand that ends sends no request to say so.
            self.recheck_by(now + self.tuning.window / 2);
        }
        // Nor does a site that is back, or has room again.
        if self.sites(self.listed())
            < self.sites(self.all().filter(|&n| !self.nodes[n].is_leaving()))
        {
            self.recheck_by(now + self.tuning.window / 2);
        }
        Plan { wanted: wanted as u32, reason, steps: self.steps, recheck: self.recheck }
    }
}
