//! Transfers that share links with max-min fairness.
//!
//! Rates are max-min fair exactly when each flow is at its ceiling, or has the greatest rate on a
//! full link: its bottleneck. So a start or an end reopens only the flows that are bottlenecked on
//! its route, and then any others for which that has stopped being true.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::network::Route;

/// Rates that differ by this part are equal but for rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Closed,
    /// Reopened, and without a rate.
    Waiting,
    /// Reopened, and with a new rate.
    Served,
}

struct Flow<'a, T> {
    route: &'a Route,
    tag: T,
    status: Status,
    rate: f64,
    bottleneck: Option<u32>,
    /// The rate that `end` was worked out from.
    pace: f64,
    end: f64,
}

#[derive(Default)]
struct Link {
    capacity: f64,
    flows: Vec<usize>,
    /// The sums of its flows' rates and of their ceilings.
    used: f64,
    wanted: f64,
    /// While rates are shared out: its flows that wait for one, the greatest that it has given,
    /// and whether it was the bottleneck for that.
    waiting: usize,
    level: f64,
    limited: bool,
}

impl Link {
    fn is_contended(&self) -> bool {
        self.wanted > self.capacity * (1.0 - ROUNDING)
    }
}

pub(super) struct Flows<'a, T> {
    links: Vec<Link>,
    flows: Vec<Flow<'a, T>>,
    vacant: Vec<usize>,
    /// The bits of a time that is not negative sort as it does. Outdated entries are skipped.
    ends: BinaryHeap<Reverse<(u64, usize)>>,
    /// While rates are shared out: the reopened flows, and the contended links that they cross.
    open: Vec<usize>,
    crossed: Vec<u32>,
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
            open: Vec::new(),
            crossed: Vec::new(),
            traffic: vec![0.0; capacities.len()],
        }
    }

    pub(super) fn running(&self) -> usize {
        self.flows.len() - self.vacant.len()
    }

    pub(super) fn start(&mut self, now: f64, route: &'a Route, bytes: u64, tag: T) {
        let (pace, end) = (route.ceiling, now + bytes as f64 / route.ceiling);
        let flow =
            Flow { route, tag, status: Status::Served, rate: 0.0, bottleneck: None, pace, end };
        let id = self.vacant.pop().unwrap_or(self.flows.len());
        if id == self.flows.len() {
            self.flows.push(flow);
        } else {
            self.flows[id] = flow;
        }
        self.ends.push(Reverse((end.to_bits(), id)));
        self.open.push(id);
        self.reopen_bottlenecked(route);
        for &link in &route.links {
            self.traffic[link as usize] += bytes as f64;
            self.links[link as usize].flows.push(id);
            self.links[link as usize].wanted += route.ceiling;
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
        let Flow { route, tag, rate, .. } = self.flows[id];
        self.vacant.push(id);
        self.flows[id].bottleneck = None;
        self.reopen_bottlenecked(route);
        for &link in &route.links {
            let link = &mut self.links[link as usize];
            link.flows.retain(|&flow| flow != id);
            // Starting afresh keeps rounding from adding up.
            (link.used, link.wanted) = match link.flows.len() {
                0 => (0.0, 0.0),
                _ => (link.used - rate, link.wanted - route.ceiling),
            };
        }
        self.share_out(now);
        Some((now, tag))
    }

    fn reopen_bottlenecked(&mut self, route: &Route) {
        for &link in &route.links {
            if self.links[link as usize].is_contended() {
                self.reopen(link, |flow| flow.bottleneck == Some(link));
            }
        }
    }

    fn reopen(&mut self, link: u32, chosen: impl Fn(&Flow<'a, T>) -> bool) {
        for &id in &self.links[link as usize].flows {
            let flow = &mut self.flows[id];
            if flow.status == Status::Closed && chosen(flow) {
                flow.status = Status::Served;
                self.open.push(id);
            }
        }
    }

    fn share_out(&mut self, now: f64) {
        let mut shared_among = 0;
        while self.open.len() > shared_among {
            shared_among = self.open.len();
            self.withdraw();
            self.fill();
            while let Some(id) = self.crossed.pop() {
                let Link { used, capacity, level, limited, .. } = self.links[id as usize];
                let (full, slack) = (used >= capacity * (1.0 - ROUNDING), capacity * ROUNDING);
                self.reopen(id, |flow| {
                    let deserves_more = !full || flow.rate < level - slack;
                    (flow.bottleneck == Some(id) && deserves_more)
                        || (limited && flow.rate > level + slack)
                });
            }
        }
        for id in self.open.drain(..) {
            let flow = &mut self.flows[id];
            flow.status = Status::Closed;
            if (flow.pace - flow.rate).abs() > flow.rate * ROUNDING {
                (flow.pace, flow.end) = (flow.rate, now + (flow.end - now) * flow.pace / flow.rate);
                self.ends.push(Reverse((flow.end.to_bits(), id)));
            }
        }
        if self.ends.len() > 4 * self.flows.len() + 64 {
            self.ends.retain(|&Reverse((end, id))| self.flows[id].end.to_bits() == end);
        }
    }

    /// Takes the reopened flows' rates back.
    fn withdraw(&mut self) {
        for &id in &self.open {
            let flow = &mut self.flows[id];
            flow.status = Status::Waiting;
            for &at in &flow.route.links {
                let link = &mut self.links[at as usize];
                if link.waiting == 0 && link.is_contended() {
                    (link.level, link.limited) = (0.0, false);
                    self.crossed.push(at);
                }
                (link.used, link.waiting) = (link.used - flow.rate, link.waiting + 1);
            }
        }
    }

    /// Progressive filling of what the other flows leave.
    fn fill(&mut self) {
        loop {
            let shares = self.crossed.iter().filter_map(|&id| {
                let Link { capacity, used, waiting, .. } = self.links[id as usize];
                (waiting > 0).then(|| ((capacity - used).max(0.0) / waiting as f64, Some(id)))
            });
            let tightest = shares.min_by(|a, b| a.0.total_cmp(&b.0));
            let (share, link) = tightest.unwrap_or((f64::INFINITY, None));
            // Flows that cannot use a fair share go first, which leaves more for the others.
            let mut capped = false;
            for at in 0..self.open.len() {
                let (id, ceiling) = (self.open[at], self.flows[self.open[at]].route.ceiling);
                capped |= ceiling <= share && self.serve(id, ceiling, None);
            }
            let Some(link) = link else { return };
            if !capped {
                self.links[link as usize].limited = true;
                for at in 0..self.links[link as usize].flows.len() {
                    self.serve(self.links[link as usize].flows[at], share, Some(link));
                }
            }
        }
    }

    /// Gives a flow its rate, and says whether it was waiting for one.
    fn serve(&mut self, id: usize, rate: f64, bottleneck: Option<u32>) -> bool {
        let flow = &mut self.flows[id];
        let waited = flow.status == Status::Waiting;
        if waited {
            (flow.status, flow.rate, flow.bottleneck) = (Status::Served, rate, bottleneck);
            for &link in &flow.route.links {
                let link = &mut self.links[link as usize];
                (link.used, link.waiting, link.level) = (link.used + rate, link.waiting - 1, rate);
            }
        }
        waited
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
