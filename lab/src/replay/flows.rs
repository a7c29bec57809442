//! Transfers that share links with max-min fairness.
//!
//! A link whose transfers could all run at their ceilings limits nobody. So a start or an end
//! changes only the transfers that it reaches through contended links, and most change none.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::network::Route;

struct Flow<'a, T> {
    route: &'a Route,
    tag: T,
    rate: f64,
    /// The bytes that were left at `updated`.
    left: f64,
    updated: f64,
    end: f64,
}

#[derive(Default)]
struct Link {
    capacity: f64,
    flows: Vec<usize>,
    /// The sum of its flows' ceilings.
    wanted: f64,
    /// While rates are shared out: what is not yet given away, and to how many flows it must go.
    unshared: f64,
    waiting: usize,
}

impl Link {
    fn is_contended(&self) -> bool {
        self.wanted > self.capacity * (1.0 + 1e-9)
    }
}

pub(super) struct Flows<'a, T> {
    links: Vec<Link>,
    flows: Vec<Flow<'a, T>>,
    vacant: Vec<usize>,
    /// The bits of a time that is not negative sort as it does. Outdated entries are skipped.
    ends: BinaryHeap<Reverse<(u64, usize)>>,
    /// While rates are shared out: the links involved, the flows, and which still lack a rate.
    contended: Vec<usize>,
    reached: Vec<usize>,
    waiting: Vec<bool>,
    /// The bytes sent over each link.
    pub(super) traffic: Vec<f64>,
}

impl<'a, T: Copy> Flows<'a, T> {
    pub(super) fn new(capacities: &[f64]) -> Self {
        Self {
            links: capacities
                .iter()
                .map(|&capacity| Link { capacity, ..Link::default() })
                .collect(),
            flows: Vec::new(),
            vacant: Vec::new(),
            ends: BinaryHeap::new(),
            contended: Vec::new(),
            reached: Vec::new(),
            waiting: Vec::new(),
            traffic: vec![0.0; capacities.len()],
        }
    }

    pub(super) fn running(&self) -> usize {
        self.flows.len() - self.vacant.len()
    }

    pub(super) fn start(&mut self, now: f64, route: &'a Route, bytes: u64, tag: T) {
        let flow = Flow { route, tag, rate: 0.0, left: bytes as f64, updated: now, end: f64::NAN };
        let id = self.vacant.pop().unwrap_or(self.flows.len());
        if id == self.flows.len() {
            self.flows.push(flow);
            self.waiting.push(false);
        } else {
            self.flows[id] = flow;
        }
        for &link in &route.links {
            self.traffic[link as usize] += bytes as f64;
            self.links[link as usize].flows.push(id);
            self.links[link as usize].wanted += route.ceiling;
        }
        self.involve(route);
        if self.contended.is_empty() {
            self.set_rate(id, route.ceiling, now);
        }
        self.share_out(now);
    }

    /// Ends the next transfer that finishes by `deadline`, and gives its time and tag.
    pub(super) fn finish_by(&mut self, deadline: f64) -> Option<(f64, T)> {
        let id = loop {
            let &Reverse((end, id)) = self.ends.peek()?;
            if f64::from_bits(end) > deadline {
                return None;
            }
            self.ends.pop();
            if self.flows[id].end.to_bits() == end {
                break id;
            }
        };
        let now = std::mem::replace(&mut self.flows[id].end, f64::NAN);
        let Flow { route, tag, .. } = self.flows[id];
        self.vacant.push(id);
        self.involve(route);
        for &link in &route.links {
            let link = &mut self.links[link as usize];
            link.flows.retain(|&flow| flow != id);
            link.wanted = if link.flows.is_empty() { 0.0 } else { link.wanted - route.ceiling };
            link.waiting = link.waiting.saturating_sub(1);
        }
        self.share_out(now);
        Some((now, tag))
    }

    /// Marks the route's contended links for sharing out.
    fn involve(&mut self, route: &Route) {
        for &id in &route.links {
            let link = &mut self.links[id as usize];
            if link.waiting == 0 && link.is_contended() {
                (link.unshared, link.waiting) = (link.capacity, link.flows.len());
                self.contended.push(id as usize);
            }
        }
    }

    /// Progressive filling, over everything that the marked links reach.
    fn share_out(&mut self, now: f64) {
        let mut next = 0;
        while let Some(&link) = self.contended.get(next) {
            for at in 0..self.links[link].flows.len() {
                let id = self.links[link].flows[at];
                if !std::mem::replace(&mut self.waiting[id], true) {
                    self.reached.push(id);
                    self.involve(self.flows[id].route);
                }
            }
            next += 1;
        }
        let ceiling = |id: &usize| self.flows[*id].route.ceiling;
        self.reached.sort_unstable_by(|a, b| ceiling(b).total_cmp(&ceiling(a)));

        loop {
            self.contended.retain(|&link| self.links[link].waiting > 0);
            let share = |&id: &usize| (self.links[id].unshared / self.links[id].waiting as f64, id);
            let tightest = self.contended.iter().map(share).min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((share, link)) = tightest else { break };
            // Flows that cannot use a fair share go first, which leaves more for the others.
            let mut capped = false;
            while let Some(id) = self.reached.pop_if(|id| self.flows[*id].route.ceiling <= share) {
                capped |= self.settle(id, self.flows[id].route.ceiling, now);
            }
            for at in (0..self.links[link].flows.len()).take_while(|_| !capped) {
                self.settle(self.links[link].flows[at], share, now);
            }
        }
        self.reached.clear();
    }

    fn settle(&mut self, id: usize, rate: f64, now: f64) -> bool {
        let waited = std::mem::take(&mut self.waiting[id]);
        if waited {
            for &link in &self.flows[id].route.links {
                let link = &mut self.links[link as usize];
                if link.waiting > 0 {
                    (link.unshared, link.waiting) = (link.unshared - rate, link.waiting - 1);
                }
            }
            self.set_rate(id, rate, now);
        }
        waited
    }

    fn set_rate(&mut self, id: usize, rate: f64, now: f64) {
        let flow = &mut self.flows[id];
        if (flow.rate - rate).abs() > rate * 1e-9 {
            flow.left = (flow.left - flow.rate * (now - flow.updated)).max(0.0);
            (flow.rate, flow.updated, flow.end) = (rate, now, now + flow.left / rate);
            self.ends.push(Reverse((flow.end.to_bits(), id)));
        }
        if self.ends.len() > 8 * self.flows.len() + 64 {
            self.ends.retain(|&Reverse((end, id))| self.flows[id].end.to_bits() == end);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{
        collection::{btree_set, vec},
        prelude::ProptestConfig,
        test_runner::RngSeed,
    };

    use super::{Flows, Route};

    fn route(links: impl IntoIterator<Item = u32>, ceiling: f64) -> Route {
        Route { links: Vec::from_iter(links), rtt_seconds: 0.1, ceiling, wide_area: true }
    }

    #[test]
    fn what_one_transfer_cannot_use_goes_to_the_other() {
        let (slow, fast) = (route([0], 2.0), route([0], 10.0));
        let mut flows = Flows::new(&[10.0]);
        flows.start(0.0, &slow, 10, "slow");
        flows.start(0.0, &fast, 60, "fast");
        assert_eq!(flows.finish_by(4.0), None);
        assert_eq!(flows.finish_by(9.0), Some((5.0, "slow")));
        assert_eq!(flows.finish_by(9.0), Some((7.0, "fast")));
        assert_eq!((flows.running(), &flows.traffic[..]), (0, &[70.0][..]));
    }

    /// The definition: no link is overfull, and each flow is at its ceiling or has the greatest
    /// rate on some full link.
    fn assert_max_min_fair(flows: &Flows<'_, ()>) {
        let rates =
            |link: u32| flows.links[link as usize].flows.iter().map(|&id| flows.flows[id].rate);
        let slack = |link: u32| flows.links[link as usize].capacity - rates(link).sum::<f64>();
        for flow in flows.flows.iter().filter(|flow| !flow.end.is_nan()) {
            let limits =
                |&link: &u32| slack(link) < 1e-6 && rates(link).all(|r| r < flow.rate + 1e-6);
            let headroom = flow.route.ceiling - flow.rate;
            assert!(headroom > -1e-6 && flow.route.links.iter().all(|&link| slack(link) > -1e-6));
            assert!(headroom < 1e-6 || flow.route.links.iter().any(limits));
        }
    }

    proptest::proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn rates_are_always_max_min_fair(
            capacities in vec(5.0..30.0, 6),
            transfers in vec((btree_set(0..6u32, 0..4), 1.0..20.0, 1..100u64), 1..30),
        ) {
            let routes: Vec<_> = transfers.iter().map(|t| route(t.0.clone(), t.1)).collect();
            let (mut flows, mut finished) = (Flows::new(&capacities), 0);
            for (step, route) in routes.iter().enumerate() {
                flows.start(step as f64, route, transfers[step].2, ());
                assert_max_min_fair(&flows);
                let until = if step + 1 < routes.len() { step as f64 + 1.0 } else { f64::INFINITY };
                while flows.finish_by(until).is_some() {
                    finished += 1;
                    assert_max_min_fair(&flows);
                }
            }
            assert_eq!(finished, routes.len());
        }
    }
}
