//! Routers and links, with traffic on the paths of least delay.

use std::{cmp::Reverse, collections::BinaryHeap};

use anyhow::Context as _;

use super::{Addresses, Network, Route, Server};

/// Added to every round trip for the hosts at its ends.
const HOST_SECONDS: f64 = 0.001;

#[derive(Debug, Clone, Copy)]
pub(super) struct Link {
    pub(super) capacity: f64,
    pub(super) delay_ms: f64,
    pub(super) wide_area: bool,
}

#[derive(Default)]
pub(super) struct Graph {
    /// For each router, its neighbours and the links that lead to them.
    exits: Vec<Vec<(usize, u32)>>,
    links: Vec<Link>,
}

impl Graph {
    pub(super) fn router(&mut self) -> usize {
        self.exits.push(Vec::new());
        self.exits.len() - 1
    }

    /// Adds a link each way. A second link between the same routers adds to the first's capacity.
    pub(super) fn join(&mut self, a: usize, b: usize, link: Link) {
        for (from, to) in [(a, b), (b, a)] {
            if let Some(&(_, known)) = self.exits[from].iter().find(|(next, _)| *next == to) {
                self.links[known as usize].capacity += link.capacity;
            } else {
                self.exits[from].push((to, self.links.len() as u32));
                self.links.push(link);
            }
        }
    }

    /// For each router, the router and link before it on the way from `start`.
    fn shortest_paths(&self, start: usize) -> Vec<Option<(usize, u32)>> {
        let (mut before, mut reached) =
            (vec![None; self.exits.len()], vec![false; self.exits.len()]);
        let mut frontier = BinaryHeap::from([Reverse((0u64, start, None))]);
        while let Some(Reverse((micros, router, by))) = frontier.pop() {
            if !std::mem::replace(&mut reached[router], true) {
                before[router] = by;
                frontier.extend(self.exits[router].iter().map(|&(next, link)| {
                    let delay = (self.links[link as usize].delay_ms * 1e3) as u64;
                    Reverse((micros + delay, next, Some((router, link))))
                }));
            }
        }
        before
    }

    /// The network with servers and clients at these routers.
    pub(super) fn network(
        &self,
        servers: &[(usize, Addresses)],
        homes: &[(usize, Addresses)],
        window: f64,
    ) -> anyhow::Result<Network> {
        let capacities: Vec<_> = self.links.iter().map(|link| link.capacity).collect();
        let server = |&(start, addresses): &(usize, Addresses)| {
            let before = self.shortest_paths(start);
            let route = |&(mut at, _): &(usize, Addresses)| {
                let mut links = Vec::new();
                while at != start {
                    let (router, link) = before[at]?;
                    links.push(link);
                    at = router;
                }
                let crossed = || links.iter().map(|&link| self.links[link as usize]);
                let rtt = HOST_SECONDS + crossed().map(|link| link.delay_ms).sum::<f64>() / 500.0;
                let wide_area = crossed().any(|link| link.wide_area);
                Some(Route::new(links, rtt, wide_area, window, &capacities))
            };
            let to_servers = servers.iter().map(route).collect::<Option<_>>()?;
            Some(Server {
                addresses,
                to_servers,
                to_homes: homes.iter().map(route).collect::<Option<_>>()?,
            })
        };
        let servers = servers.iter().map(server).collect::<Option<_>>();
        Ok(Network {
            servers: servers.context("its links do not join all its nodes")?,
            homes: homes.iter().map(|&(_, addresses)| addresses).collect(),
            capacities,
        })
    }
}
