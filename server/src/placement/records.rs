//! How each node has done so far, and what that makes of a file's copies.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use granary_catalog::{Member, Replica};
use granary_policy::Record;
use granary_protocol::{BlobId, CopyState, NodeName, Timestamp};

use crate::node::Node;

#[derive(Debug, Clone)]
pub(crate) struct Records(pub(super) BTreeMap<NodeName, Record>);

impl Records {
    /// Availability and bandwidth. The loads start at nothing.
    pub(crate) fn measure(node: &Node, members: &[Member]) -> Self {
        let (topology, now) = (node.learner.topology(), node.clock.now());
        // A slow path may be the other end's fault, so a node goes by its best.
        let best_rate = |member: &Member| {
            let rate = |peer: &Member| topology.peer_rate(&member.name, &peer.name, now);
            members.iter().filter_map(rate).reduce(f64::max)
        };
        let rates: Vec<_> = members.iter().map(best_rate).collect();
        // A node that is taken for slow until it is measured would get nothing to be measured by.
        let unmeasured = rates.iter().flatten().copied().reduce(f64::max);
        let record = |(member, rate): (&Member, &Option<f64>)| {
            let rate = rate.or(unmeasured).unwrap_or(Record::default().bandwidth);
            let cap = member.status.background_rate.map_or(f64::INFINITY, |cap| cap as f64);
            let availability = availability(member, now, node.settings.window);
            (member.name.clone(), Record { availability, bandwidth: rate.min(cap), load: 0 })
        };
        Self(members.iter().zip(&rates).map(record).collect())
    }

    pub(crate) fn of(&self, node: &NodeName) -> Record {
        self.0.get(node).copied().unwrap_or_default()
    }

    /// The chance that each of a file's blobs has a ready copy on a node that is up.
    ///
    /// Blobs on the same nodes fail together. Others are taken to fail independently, which errs
    /// on the low side where they have a node in common.
    pub(crate) fn availability<'a>(
        &self,
        blobs: impl IntoIterator<Item = BlobId>,
        replicas: impl IntoIterator<Item = &'a Replica>,
    ) -> f64 {
        let mut holders: BTreeMap<_, _> =
            blobs.into_iter().map(|blob| (blob, BTreeSet::new())).collect();
        for replica in replicas.into_iter().filter(|replica| replica.state == CopyState::Ready) {
            holders.entry(replica.blob).or_default().insert(&replica.node);
        }
        let any_up = |nodes: &BTreeSet<&NodeName>| {
            1.0 - nodes.iter().map(|node| 1.0 - self.of(node).availability).product::<f64>()
        };
        holders.values().collect::<BTreeSet<_>>().into_iter().map(any_up).product()
    }
}

/// The part of the time that a node has had a lease. A short history is padded with `assumed` of an
/// ordinary one, so that a newcomer's first good minutes do not draw every copy to it.
fn availability(member: &Member, now: Timestamp, assumed: Duration) -> f64 {
    let absence = now.since(member.seen).saturating_sub(member.lease);
    let [up, down, absence, assumed] =
        [member.uptime.up, member.uptime.down, absence, assumed].map(|span| span.as_secs_f64());
    (up + assumed * Record::default().availability) / (up + down + absence + assumed)
}

#[cfg(test)]
mod tests {
    use granary_catalog::Replica;
    use granary_policy::Record;
    use granary_protocol::{
        BlobId,
        CopyState::{Ready, Spare},
    };

    use super::Records;

    #[test]
    fn a_file_needs_a_ready_copy_of_every_part() {
        let half =
            |name: &str| (name.parse().unwrap(), Record { availability: 0.5, ..Record::default() });
        let records = Records(["a", "b", "c"].map(half).into());
        let blobs = [1, 2].map(|byte| BlobId::from_bytes([byte; 16]));
        let with_second_part = |copies: &[(&str, _)]| {
            let first = [("a", Ready), ("b", Ready)].map(|copy| (blobs[0], copy));
            let all = first.into_iter().chain(copies.iter().map(|copy| (blobs[1], *copy)));
            let replica = |(blob, (node, state)): (_, (&str, _))| {
                let (reason, since) = Default::default();
                Replica { blob, node: node.parse().unwrap(), state, reason, since }
            };
            records.availability(blobs, &all.map(replica).collect::<Vec<_>>())
        };
        assert_eq!(with_second_part(&[("b", Ready), ("a", Ready)]), 0.75);
        assert_eq!(with_second_part(&[("c", Ready)]), 0.375);
        assert_eq!(with_second_part(&[("c", Spare)]), 0.0);
    }
}
