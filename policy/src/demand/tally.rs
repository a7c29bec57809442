//! One node's downloads of one blob.

use granary_protocol::{NodeName, Timestamp};
use granary_topology::Prefix;
use serde::{Deserialize, Serialize};

use super::count::Count;
use crate::Tuning;

pub(super) const MAX_CLIENTS: usize = 16;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) node: NodeName,
    /// Over the tuning's memory.
    pub(super) lasting: Count,
    /// Over the window.
    pub(super) clients: Vec<(Prefix, Count)>,
}

impl Tally {
    pub(super) fn new(node: NodeName) -> Self {
        Self { node, lasting: Count::default(), clients: Vec::with_capacity(1) }
    }

    pub(super) fn add(&mut self, client: Prefix, amount: f64, now: Timestamp, tuning: &Tuning) {
        self.lasting.add(amount, now, tuning.memory());
        self.expire(now, tuning);
        let known = self.clients.iter().position(|(prefix, _)| *prefix == client);
        let slot = known.unwrap_or_else(|| self.slot_for(client, now, tuning));
        self.clients[slot].1.add(amount, now, tuning.window);
    }

    /// When all slots are taken, the newcomer inherits the least count, so the total stays right
    /// and the heaviest clients stay.
    fn slot_for(&mut self, client: Prefix, now: Timestamp, tuning: &Tuning) -> usize {
        let counts = self.clients.iter().map(|(_, count)| count.at(now, tuning.window));
        let full = self.clients.len() >= MAX_CLIENTS;
        match counts.enumerate().take_while(|_| full).min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((least, _)) => {
                self.clients[least].0 = client;
                least
            }
            None => {
                self.clients.push((client, Count::default()));
                self.clients.len() - 1
            }
        }
    }

    pub(super) fn expire(&mut self, now: Timestamp, tuning: &Tuning) {
        let cutoff = now - tuning.window;
        self.clients.retain(|(_, count)| count.updated > cutoff);
    }

    /// The clients within the window, with their downloads.
    pub(super) fn recent(
        &self,
        now: Timestamp,
        tuning: &Tuning,
    ) -> impl Iterator<Item = (Prefix, f64)> {
        let (cutoff, window) = (now - tuning.window, tuning.window);
        let within = self.clients.iter().filter(move |(_, count)| count.updated > cutoff);
        within.map(move |(client, count)| (*client, count.at(now, window)))
    }
}
