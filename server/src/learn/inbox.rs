//! What requests have noted since the last step.
//!
//! Each prefix has one entry, however much it sends, so a busy client crowds out no other.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use granary_protocol::{NodeName, Timestamp};
use granary_topology::{MEASURABLE_BYTES, Prefix, Transfer};

/// Notes on further prefixes or peers are dropped until the next step.
pub(super) const MOST_ENTRIES: usize = 4096;

/// One exchange, or the sum of several over one path.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sample {
    bytes: u64,
    elapsed: Duration,
    rtt: Option<Duration>,
}

impl Sample {
    pub(super) fn new(bytes: u64, elapsed: Duration, rtt: Option<Duration>) -> Self {
        // Many short transfers must not add up to one that seems long enough to show a rate.
        if bytes >= MEASURABLE_BYTES {
            Self { bytes, elapsed, rtt }
        } else {
            Self { rtt, ..Self::default() }
        }
    }

    fn add(&mut self, other: Self) {
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.elapsed = self.elapsed.saturating_add(other.elapsed);
        self.rtt = self.rtt.into_iter().chain(other.rtt).min();
    }

    pub(super) fn at(self, finished: Timestamp) -> Transfer {
        Transfer { bytes: self.bytes, elapsed: self.elapsed, rtt: self.rtt, finished }
    }
}

#[derive(Default)]
pub(super) struct Inbox {
    /// With one host of the prefix, whose name stands for all.
    pub(super) clients: HashMap<Prefix, (IpAddr, Sample)>,
    pub(super) peers: HashMap<NodeName, Sample>,
}

impl Inbox {
    pub(super) fn add_client(&mut self, host: IpAddr, sample: Sample) {
        let prefix = Prefix::from(host);
        if self.clients.len() < MOST_ENTRIES || self.clients.contains_key(&prefix) {
            self.clients.entry(prefix).or_insert((host, Sample::default())).1.add(sample);
        }
    }

    pub(super) fn add_peer(&mut self, peer: &NodeName, sample: Sample) {
        if self.peers.len() < MOST_ENTRIES || self.peers.contains_key(peer) {
            self.peers.entry(peer.clone()).or_default().add(sample);
        }
    }
}
