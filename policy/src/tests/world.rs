//! A cluster with one blob, whose plans are carried out at once.

use std::{net::IpAddr, time::Duration};

use granary_protocol::{BlobId, CopyState, PolicyName, PolicySettings, Timestamp};
use granary_topology::{Prefix, Topology, Transfer};

use crate::{Blob, Demand, Download, Holding, Node, Plan, Ranks, Situation, Step, Tuning, plan};

pub(super) const HOUR: Duration = Duration::from_secs(3600);
pub(super) const SIZE: u64 = 1 << 20;

pub(super) struct World {
    pub(super) now: Timestamp,
    pub(super) policy: PolicyName,
    pub(super) settings: PolicySettings,
    pub(super) min_copies: u32,
    pub(super) nodes: Vec<Node>,
    pub(super) copies: Vec<Holding>,
    pub(super) blob: Blob,
    pub(super) demand: Demand,
    pub(super) topology: Topology,
    /// How many copies had to be pulled.
    pub(super) transfers: usize,
    prefixes: Vec<Prefix>,
}

impl World {
    /// Node `i` is in site `sites[i]`, and sites are 80 ms apart.
    pub(super) fn new(sites: &[u8], holders: &[usize]) -> Self {
        Self::with_paths(sites, holders, |site| [16 + 16 * site, 0, 0, 1], 80)
    }

    pub(super) fn on_loopback(sites: &[u8], holders: &[usize]) -> Self {
        Self::with_paths(sites, holders, |site| [127, 0, site + 1, 1], 0)
    }

    fn with_paths(
        sites: &[u8],
        holders: &[usize],
        address: fn(u8) -> [u8; 4],
        far_ms: u64,
    ) -> Self {
        let node = |(number, site): (usize, &u8)| {
            let (name, site) = (format!("n{number}"), format!("s{site}"));
            Node::new(name.parse().unwrap(), site.parse().unwrap(), 100 * SIZE)
        };
        let nodes: Vec<_> = sites.iter().enumerate().map(node).collect();
        let prefixes: Vec<Prefix> =
            sites.iter().map(|&s| IpAddr::from(address(s)).into()).collect();
        let (mut topology, start) = (Topology::default(), Timestamp::default());
        for (a, node) in nodes.iter().enumerate() {
            topology.locate(&node.name, prefixes[a]);
            for (b, peer) in nodes.iter().enumerate() {
                let ms = if sites[a] == sites[b] { 1 } else { far_ms };
                let ping = Transfer::ping(Duration::from_millis(ms), start);
                topology.record(&node.name, prefixes[b], &ping);
                topology.record_peer(&node.name, &peer.name, &ping);
            }
        }
        let mut world = Self {
            now: start,
            policy: PolicyName::Popularity,
            settings: PolicySettings::default(),
            min_copies: holders.len() as u32,
            nodes,
            copies: Vec::new(),
            blob: Blob {
                id: BlobId::from_bytes([7; 16]),
                size: SIZE,
                created: start,
                shared: None,
            },
            demand: Demand::new(Tuning::default()),
            topology,
            transfers: 0,
            prefixes,
        };
        holders.iter().for_each(|&node| world.set(node, CopyState::Ready));
        world.wait(24 * HOUR);
        world
    }

    pub(super) fn tuned(self, tuning: Tuning) -> Self {
        Self { demand: Demand::new(tuning), ..self }
    }

    pub(super) fn wait(&mut self, span: Duration) {
        self.now = self.now + span;
    }

    pub(super) fn set(&mut self, node: usize, state: CopyState) {
        let node = self.nodes[node].name.clone();
        self.copies.retain(|copy| copy.node != node);
        self.copies.push(Holding { node, state, since: self.now });
    }

    pub(super) fn with(&self, state: CopyState) -> Vec<usize> {
        let has = |node: &Node| self.copies.iter().any(|c| c.node == node.name && c.state == state);
        (0..self.nodes.len()).filter(|&node| has(&self.nodes[node])).collect()
    }

    pub(super) fn ready(&self) -> Vec<usize> {
        self.with(CopyState::Ready)
    }

    /// A client beside node `beside` downloads the blob from node `asked`.
    pub(super) fn download(&mut self, beside: usize, asked: usize, times: usize) {
        let client = self.prefixes[beside];
        let download = Download { blob: self.blob.id, size: SIZE, bytes: SIZE, client };
        for _ in 0..times {
            self.demand.record(&self.nodes[asked].name, download, self.now);
        }
    }

    pub(super) fn plan(&self, me: usize) -> Plan {
        let me = &self.nodes[me].name;
        plan(&Situation {
            now: self.now,
            me,
            blob: self.blob,
            policy: self.policy,
            settings: &self.settings,
            min_copies: self.min_copies,
            nodes: &self.nodes,
            copies: &self.copies,
            demand: &self.demand,
            ranks: &Ranks::of_cluster(&self.demand, &self.nodes, self.now),
            own_ranks: &Ranks::of_node(&self.demand, me, &self.nodes, self.now),
            distances: &self.topology,
        })
    }

    pub(super) fn apply(&mut self, step: &Step) {
        let (Step::Add { node, reason, .. } | Step::Retire { node, reason }) = step;
        assert!(!reason.is_empty());
        let node = self.nodes.iter().position(|known| known.name == *node).unwrap();
        if let Step::Add { .. } = step {
            self.transfers += usize::from(!self.with(CopyState::Spare).contains(&node));
            self.set(node, CopyState::Ready);
        } else if self.ready().contains(&node) {
            self.set(node, CopyState::Spare);
        } else {
            self.set(node, CopyState::Partial);
        }
    }

    /// Lets every node plan, for long enough that new copies have settled.
    pub(super) fn settle(&mut self) {
        for _ in 0..4 {
            for me in 0..self.nodes.len() {
                self.plan(me).steps.iter().for_each(|step| self.apply(step));
            }
            self.wait(self.demand.tuning().settle());
        }
    }
}
