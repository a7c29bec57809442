//! Plans blobs from the catalog's facts. `granary why` and the planner both come through here.

use std::sync::Arc;

use granary_catalog::{Bucket, Decision, Facts, Member};
use granary_policy::{Blob, Holding, Plan, Rules, Situation, Step, plan};
use granary_protocol::{PolicyName, PolicySettings, Timestamp};

use super::{nodes, requests::Rankings};
use crate::node::Node;

pub(crate) struct Planner<'a> {
    node: &'a Node,
    now: Timestamp,
    nodes: Vec<granary_policy::Node>,
    rankings: Arc<Rankings>,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(node: &'a Node, members: &[Member]) -> Self {
        let now = node.clock.now();
        let nodes = nodes(members, now);
        Self { node, now, rankings: node.requests.rankings(&nodes, now), nodes }
    }

    pub(crate) fn plan(&self, facts: &Facts) -> Plan {
        let holding = |replica: &granary_catalog::Replica| Holding {
            node: replica.node.clone(),
            state: replica.state,
            since: replica.since,
        };
        let copies: Vec<_> = facts.replicas.iter().map(holding).collect();
        let (bucket, plain) = (ruling_bucket(facts), PolicySettings::default());
        let topology = self.node.learner.topology();
        plan(&Situation {
            now: self.now,
            me: &self.node.name,
            blob: Blob {
                id: facts.part.blob,
                size: facts.part.size,
                created: facts.created,
                shared: facts.shared,
            },
            // What is only waiting out its grace keeps the minimum and no more.
            policy: bucket.map_or(PolicyName::Fixed, |bucket| bucket.policy),
            settings: bucket.map_or(&plain, |bucket| &bucket.settings),
            min_copies: facts
                .buckets
                .iter()
                .map(|(bucket, _)| bucket.min_copies)
                .max()
                .unwrap_or(1),
            nodes: &self.nodes,
            copies: &copies,
            demand: &self.node.requests.demand(),
            ranks: &self.rankings.cluster,
            own_ranks: &self.rankings.own,
            distances: &*topology,
        })
    }
}

/// Of the buckets that share a blob, the one whose policy counts: the one that pins its copies,
/// or else asks for the most.
pub(super) fn ruling_bucket(facts: &Facts) -> Option<&Bucket> {
    let in_use = facts.buckets.iter().filter(|(_, in_use)| *in_use).map(|(bucket, _)| bucket);
    in_use.max_by_key(|bucket| (!Rules::of(bucket.policy).evicts_listed, bucket.min_copies))
}

pub(crate) fn decision(facts: &Facts, plan: Plan) -> Decision {
    let step = |step| match step {
        Step::Add { node, reason, worth } => {
            granary_catalog::Step::List(node, reason, worth.map(|w| w.to_i64()))
        }
        Step::Retire { node, reason } => granary_catalog::Step::Unlist(node, reason),
    };
    let steps = plan.steps.into_iter().map(step).collect();
    Decision {
        blob: facts.part.blob,
        revision: facts.revision.clone(),
        steps,
        review: plan.recheck,
    }
}
