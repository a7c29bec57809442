//! Choosing a server on behalf of a client that cannot.

use std::sync::Arc;

use granary_catalog::Member;
use granary_policy::{Offer, Route, Rules, route};
use granary_protocol::{CopyState, NodeName};
use granary_topology::{Prefix, Topology};

use crate::{copies, net::Caller, node::Node, ops::find::Found};

/// A node that would clearly serve `bytes` of this version better than this one.
pub(crate) async fn better_node(
    node: &Arc<Node>,
    found: &Found,
    bytes: u64,
    caller: &Caller,
) -> Option<Member> {
    let rules = Rules::of(found.bucket.policy);
    let near = caller.rtt().is_some_and(|rtt| rtt <= node.settings.local_rtt);
    // A near node that keeps what it relays is the best there will ever be.
    if (near && rules.keeps_relayed) || node.members.is_alone() || !node.lease.is_held() {
        return None;
    }
    if node.settings.hides_nodes() {
        return None;
    }
    Box::pin(compare(node, found, bytes, caller)).await
}

async fn compare(node: &Arc<Node>, found: &Found, bytes: u64, caller: &Caller) -> Option<Member> {
    let part = *found.version.parts.first()?;
    let holds = copies::open(node, &part).await.is_some();
    let replicas = match node.copies.locations.known(part.blob) {
        Some(replicas) => replicas,
        // A warm download does not wait for the catalog. The next one will know more.
        None if holds => {
            node.copies.locations.find_later(node, part.blob);
            return None;
        }
        None => node.copies.locations.find(node, part.blob).await?,
    };

    let (client, now) = (Prefix::from(caller.ip()), node.clock.now());
    let listed = |name: &NodeName| {
        replicas.iter().find(|replica| replica.node == *name).map(|replica| replica.state)
    };
    let mut others = node.members.open();
    others.retain(|member| member.name != node.name);
    let topology: &Topology = &node.learner.topology();
    let offers: Vec<_> = others
        .iter()
        .map(|m| Offer::to_client(topology, &m.name, client, listed(&m.name), now))
        .collect();
    let own = listed(&node.name)
        .filter(|state| holds || !state.is_whole())
        .or(holds.then_some(CopyState::Spare));
    let mut here = Offer::to_client(topology, &node.name, client, own, now);
    // This very connection is a better measure than anything remembered.
    here.distance_ms = caller.rtt().map_or(here.distance_ms, |rtt| rtt.as_secs_f64() * 1e3);

    match route(Rules::of(found.bucket.policy).scheme, here, &offers, bytes, &node.requests.tuning)
    {
        Route::Redirect(index) => {
            node.learner.saw(caller);
            others.get(index).cloned()
        }
        Route::Serve | Route::Relay => None,
    }
}
