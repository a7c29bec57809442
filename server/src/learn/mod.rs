//! What this node learns of the network from its own traffic and from the other nodes.
//!
//! Requests only leave a note in an inbox. [`Learner::step`] folds the notes into the topology and
//! looks up new clients' names.

mod dns;
mod inbox;
mod names;
#[cfg(test)]
mod tests;

use std::{net::IpAddr, ops::Deref, sync::Arc, time::Duration};

use granary_protocol::{NodeName, SiteName, Timestamp, api::Probe};
use granary_topology::{MEASURABLE_BYTES, Prefix, Summary, Topology, Transfer};
use parking_lot::{Mutex, RwLock};

use self::{
    inbox::{Inbox, Sample},
    names::Names,
};
use crate::{net::Caller, settings::Settings};

/// Forgetting walks every tree, so it is not done at every step.
const FORGET_INTERVAL: Duration = Duration::from_secs(30);

/// The node's live [`Topology`]. Clones share it.
#[derive(Clone)]
pub(crate) struct Learner(Arc<Shared>);

struct Shared {
    node: NodeName,
    site: SiteName,
    window: Duration,
    inbox: Mutex<Inbox>,
    topology: RwLock<Topology>,
    upkeep: Mutex<Upkeep>,
}

/// What only the background step needs.
struct Upkeep {
    names: Names,
    address: Option<IpAddr>,
    forgot: Timestamp,
}

impl Learner {
    pub(crate) fn new(node: NodeName, settings: &Settings) -> Self {
        let upkeep =
            Upkeep { names: Names::new(settings), address: None, forgot: Timestamp::default() };
        Self(Arc::new(Shared {
            node,
            site: settings.site.clone(),
            window: settings.window,
            inbox: Mutex::default(),
            topology: RwLock::default(),
            upkeep: Mutex::new(upkeep),
        }))
    }

    /// Finds the node's own place in the trees, from the URL at which others reach it.
    pub(crate) async fn locate(&self, node_url: &str) {
        let Some(address) = dns::address_of(node_url).await else {
            return tracing::warn!(node_url, "cannot resolve this node's own address");
        };
        self.0.upkeep.lock().address = Some(address);
        self.0.topology.write().locate(&self.0.node, address.into());
    }

    /// Notes a request that shows the path's length but not its rate, such as a relayed download.
    pub(crate) fn saw(&self, caller: &Caller) {
        self.received(caller, 0, Duration::ZERO);
    }

    /// Notes an upload.
    pub(crate) fn received(&self, caller: &Caller, bytes: u64, elapsed: Duration) {
        self.observe(caller.ip(), Sample::new(bytes, elapsed, caller.rtt()));
    }

    /// Notes a download of so many bytes that is about to start, and later the rate it reached.
    pub(crate) fn sending(&self, caller: &Caller, bytes: u64) {
        self.saw(caller);
        if bytes >= MEASURABLE_BYTES {
            let (learner, ip) = (self.clone(), caller.ip());
            caller.measure_delivery(move |sent| {
                learner.observe(ip, Sample::new(sent.bytes, sent.elapsed, sent.rtt));
            });
        }
    }

    fn observe(&self, client: IpAddr, sample: Sample) {
        self.0.inbox.lock().add_client(client, sample);
    }

    /// Notes an exchange with another node. `bytes` is zero if it says nothing of the path's rate.
    pub(crate) fn observe_peer(
        &self,
        peer: &NodeName,
        bytes: u64,
        elapsed: Duration,
        rtt: Option<Duration>,
    ) {
        self.0.inbox.lock().add_peer(peer, Sample::new(bytes, elapsed, rtt));
    }

    /// Answers a client's probe.
    pub(crate) fn probe(&self, caller: &Caller, now: Timestamp) -> Probe {
        let Shared { node, site, topology, .. } = &*self.0;
        let client = Prefix::from(caller.ip());
        self.saw(caller);
        // The client is choosing a server now, and cannot wait for the next step.
        if let Some(rtt) = caller.rtt() {
            topology.write().record(node, client, &Transfer::ping(rtt, now));
        }
        topology.read().probe(node, site, client, now)
    }

    /// Takes in what was noted or resolved since the last step, and forgets what has left the
    /// window. It waits for nothing, but starts look-ups, so it must run on the runtime.
    pub(crate) fn step(&self, now: Timestamp) {
        let Shared { node, window, .. } = &*self.0;
        let Inbox { clients, peers } = std::mem::take(&mut *self.0.inbox.lock());
        let Upkeep { names, address, forgot } = &mut *self.0.upkeep.lock();
        let resolved = names.resolved(now);
        for host in address.iter().chain(clients.values().map(|(host, _)| host)) {
            names.look_up(*host, now);
        }

        let mut topology = self.0.topology.write();
        for (prefix, (_, sample)) in clients {
            topology.record(node, prefix, &sample.at(now));
        }
        for (peer, sample) in peers {
            topology.record_peer(node, &peer, &sample.at(now));
        }
        for (prefix, domain) in resolved {
            topology.name(prefix, domain);
        }
        if now < *forgot || now.since(*forgot) >= FORGET_INTERVAL.min(*window / 8) {
            *forgot = now;
            topology.forget_before(now - *window);
            names.forget(now);
        }
    }

    /// Distances and rates for every node. Probes and steps wait while this is held.
    pub(crate) fn topology(&self) -> impl Deref<Target = Topology> {
        self.0.topology.read()
    }

    /// What this node has measured of its peers, and of the clients seen since then.
    pub(crate) fn summary(&self, since: Timestamp) -> Summary {
        self.topology().summary(&self.0.node, since)
    }

    /// Takes in a summary: another node's, or this one's from before a restart.
    pub(crate) fn absorb(&self, summary: Summary) {
        self.0.topology.write().absorb(summary);
    }

    /// Forgets the nodes that have left the cluster.
    pub(crate) fn retain_nodes(&self, is_member: impl Fn(&NodeName) -> bool) {
        self.0.topology.write().retain_nodes(|node| *node == self.0.node || is_member(node));
    }
}
