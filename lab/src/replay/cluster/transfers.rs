//! Downloads and pulls.

use std::time::Duration;

use granary_policy::{Download, Offer, Scheme, Worth, choose};
use granary_protocol::CopyState;
use granary_topology::{Prefix, Transfer};

use super::{Cluster, blob, disks::Held, knowledge::Answers};
use crate::replay::{Contender, network::Route, workload::Request};

/// How many of its nearest servers a client considers besides the holders.
const NEAR_CANDIDATES: usize = 2;

#[derive(Debug, Clone, Copy)]
pub(super) enum Job {
    Download(Delivery),
    Pull { file: usize, server: usize, source: usize, started: f64 },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Delivery {
    file: usize,
    server: usize,
    client: Prefix,
    started: f64,
    ceiling: f64,
    /// Whether the server was still pulling the file, so that the rate is not its path's.
    relayed: bool,
}

fn offer(answers: &Answers, server: usize, copy: Option<CopyState>) -> Offer {
    Offer::new(answers.distances[server], answers.rates[server], copy)
}

impl<'a> Cluster<'a> {
    pub(super) fn serve(&mut self, request: Request, seed: u64) {
        let (network, now) = (self.setup.network, self.now());
        let (file, (home, client)) = (request.file as usize, network.place(request.client));
        let size = self.setup.workload.sizes[file];
        let server = self.choose_server(file, home, client, seed);
        let download = Download { blob: blob(file), size, bytes: size, client };

        if self.disks.get(file, server).is_none() && !self.arriving.contains_key(&(file, server)) {
            self.relay(file, server, download);
        } else if self.rules.evicts_by_recency {
            self.disks.raise(file, server, Worth::last_used(now));
        }
        let route = &network.servers[server].to_homes[home];
        let (relayed, ceiling) = (self.arriving.contains_key(&(file, server)), route.ceiling);
        self.outcome.local += u64::from(!relayed && !route.wide_area);
        let delivery = Delivery { file, server, client, started: self.time, ceiling, relayed };
        self.send(route, size, Job::Download(delivery));
        if self.setup.contender.follows_demand() {
            self.agenda.downloads.push((file, server, download));
        }
    }

    fn choose_server(&mut self, file: usize, home: usize, client: Prefix, seed: u64) -> usize {
        let now = self.now();
        let answers = self.knowledge.probe(self.setup.network, home, client, now);
        if self.setup.contender == Contender::Cache {
            return answers.nearest[0];
        }
        let copies = &self.disks.copies[file];
        let state = |copy: &Held| match copy.state {
            CopyState::Partial => CopyState::Pulling,
            state => state,
        };
        let near = answers.nearest.iter().take(NEAR_CANDIDATES);
        let others = near.filter(|&&server| copies.iter().all(|copy| copy.server != server));
        let candidates = copies.iter().map(|copy| (copy.server, Some(state(copy))));
        let (servers, offers): (Vec<_>, Vec<_>) = candidates
            .chain(others.map(|&server| (server, None)))
            .map(|(server, copy)| (server, offer(answers, server, copy)))
            .unzip();
        servers[choose(self.rules.scheme, &offers, seed).unwrap_or(0)]
    }

    fn relay(&mut self, file: usize, server: usize, download: Download) {
        if self.rules.keeps_relayed {
            let (policy, name) = (self.setup.contender.policy(), &self.nodes[server].name);
            let worth = if self.rules.evicts_by_recency {
                Worth::last_used(self.now())
            } else {
                self.demand.worth_after(policy, name, download, self.now())
            };
            // LRU never refuses the newcomer, not even for a file used in the same millisecond.
            let bar = Some(worth).filter(|_| !self.rules.evicts_by_recency);
            if self.disks.admit(file, server, CopyState::Partial, self.now(), bar) {
                self.disks.raise(file, server, worth);
            }
        }
        self.pull(file, server);
    }

    /// Starts a pull, unless the server has one of that file already.
    pub(super) fn pull(&mut self, file: usize, server: usize) {
        if self.arriving.contains_key(&(file, server)) {
            return;
        }
        // Caches do not know what the others hold, but do go to the better of the stored copies.
        let (scheme, spares) = match (self.setup.contender, self.rules.scheme) {
            (Contender::Cache, scheme) => (scheme, false),
            (_, Scheme::Hybrid) => (Scheme::HybridAmongHolders, true),
            (_, scheme) => (scheme, true),
        };
        let usable = |copy: &&Held| copy.state.is_whole() && (spares || copy.state.is_listed());
        let (sources, offers): (Vec<_>, Vec<_>) = (self.disks.copies[file].iter().filter(usable))
            .map(|copy| {
                (copy.server, offer(&self.knowledge.peers[server], copy.server, Some(copy.state)))
            })
            .unzip();
        let source = sources[choose(scheme, &offers, file as u64).unwrap_or(0)];
        let size = self.setup.workload.sizes[file];
        self.arriving.insert((file, server), Vec::new());
        self.outcome.pulled_bytes += size;
        let route = &self.setup.network.servers[source].to_servers[server];
        self.send(route, size, Job::Pull { file, server, source, started: self.time });
    }

    fn send(&mut self, route: &'a Route, size: u64, job: Job) {
        self.outcome.wan_bytes += if route.wide_area { size } else { 0 };
        self.flows.start(self.time, route, size, job);
    }

    pub(super) fn finish_transfers(&mut self, deadline: f64) {
        while let Some((time, job)) = self.flows.finish_by(deadline) {
            self.time = time;
            match job {
                Job::Download(delivery) => {
                    match self.arriving.get_mut(&(delivery.file, delivery.server)) {
                        Some(waiting) if delivery.relayed => waiting.push(delivery),
                        _ => self.deliver(delivery),
                    }
                }
                Job::Pull { file, server, source, started } => {
                    self.knowledge.pulled(server, source, &self.logged(file, started));
                    let waiting = self.arriving.remove(&(file, server));
                    waiting.into_iter().flatten().for_each(|delivery| self.deliver(delivery));
                    self.arrived(file, server);
                }
            }
        }
    }

    fn arrived(&mut self, file: usize, server: usize) {
        match self.disks.get(file, server).map(|copy| copy.state) {
            Some(CopyState::Pulling) => {
                self.disks.set_state(file, server, CopyState::Ready, self.now());
                self.agenda.replan(file, server);
            }
            Some(_) => self.disks.set_state(file, server, CopyState::Spare, self.now()),
            None => {}
        }
    }

    fn logged(&self, file: usize, started: f64) -> Transfer {
        let (bytes, elapsed) = (self.setup.workload.sizes[file], self.time - started);
        Transfer {
            bytes,
            elapsed: Duration::from_secs_f64(elapsed),
            rtt: None,
            finished: self.now(),
        }
    }

    fn deliver(&mut self, delivery: Delivery) {
        let Delivery { file, server, client, started, ceiling, relayed } = delivery;
        let (size, seconds) = (self.setup.workload.sizes[file] as f64, self.time - started);
        // The clock's rounding shows in the rate of a very short transfer.
        self.outcome.rates.push((size / seconds).min(ceiling) as f32);
        self.outcome.seconds += seconds;
        if !relayed && self.setup.contender != Contender::Cache {
            self.knowledge.sent_to_client(server, client, &self.logged(file, started));
        }
    }
}
