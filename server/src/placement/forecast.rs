//! Where a blob's copies would end up, found by carrying out its plans on paper.

use std::time::Duration;

use granary_catalog::{Facts, Replica};
use granary_policy::Step;
use granary_protocol::{CopyState, NodeName};

use super::Planner;

/// A move takes two plans, so this is enough for any sane number of copies to move.
const ROUNDS: usize = 32;
/// Longer than any policy waits before it touches a new copy.
const AGES: Duration = Duration::from_hours(20 * 365 * 24);

impl Planner<'_> {
    /// Changes `facts` to what they will be once every pull has ended and every wait is over, and
    /// returns the bytes that are pulled on the way.
    pub(crate) fn forecast(&mut self, facts: &mut Facts) -> u64 {
        let mut pulled = 0;
        facts.replicas.iter_mut().for_each(|replica| replica.since = replica.since - AGES);
        for _ in 0..ROUNDS {
            let steps = self.plan(facts).steps;
            let mut changed = !steps.is_empty();
            for step in steps {
                match step {
                    Step::Add { node, reason, .. } => self.add(facts, node, reason),
                    Step::Retire { node, .. } => retire(facts, &node),
                }
            }
            for pull in facts.replicas.iter_mut().filter(|copy| copy.state == CopyState::Pulling) {
                (pull.state, changed) = (CopyState::Ready, true);
                pulled += facts.part.size;
            }
            if !changed {
                break;
            }
        }
        pulled
    }

    fn add(&mut self, facts: &mut Facts, node: NodeName, reason: String) {
        let had = facts.replicas.extract_if(.., |replica| replica.node == node).next();
        let recycled = had.is_some_and(|replica| replica.state.is_whole());
        if let Some(taker) = self.nodes.iter_mut().find(|taker| taker.name == node) {
            taker.room = taker.room.saturating_sub(facts.part.size);
            taker.free = taker.free.saturating_sub(if recycled { 0 } else { facts.part.size });
        }
        let state = if recycled { CopyState::Ready } else { CopyState::Pulling };
        let (blob, since) = (facts.part.blob, self.now - AGES);
        facts.replicas.push(Replica { blob, node, state, reason, since });
    }
}

fn retire(facts: &mut Facts, node: &NodeName) {
    for replica in facts.replicas.iter_mut().filter(|replica| replica.node == *node) {
        replica.state =
            if replica.state.is_whole() { CopyState::Spare } else { CopyState::Partial };
    }
}
