//! Plans blobs from the catalog's facts. The planner, `granary why` and the preview of a change all
//! come through here.

use std::{collections::HashMap, mem, sync::Arc};

use granary_catalog::{Bucket, Decision, Facts, Member};
use granary_policy::{
    Blob, Holding, Plan, Situation, Step, Survey, allocation::Histogram, backup_utility, plan_with,
    precedence,
};
use granary_protocol::{BucketName, NodeName, PolicyName, PolicySettings, Timestamp};

use super::{Briefing, Records, nodes, requests::Rankings};
use crate::node::Node;

pub(crate) struct Planner<'a> {
    node: &'a Node,
    pub(super) now: Timestamp,
    pub(super) nodes: Vec<granary_policy::Node>,
    pub(crate) records: Records,
    rankings: Arc<Rankings>,
    sizes: HashMap<BucketName, Histogram>,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(
        node: &'a Node,
        members: &[Member],
        Briefing { sizes, loads }: Briefing,
    ) -> Self {
        let now = node.clock.now();
        let (nodes, mut records) = (nodes(members, now), Records::measure(node, members));
        for (name, load) in loads {
            records.0.entry(name).and_modify(|record| record.load = load);
        }
        Self { node, now, rankings: node.requests.rankings(&nodes, now), nodes, records, sizes }
    }

    /// Puts the backups that are worst off before the other backups, so that they get the best
    /// offers. All other blobs keep their places.
    pub(crate) fn order(&self, facts: Vec<Facts>) -> Vec<Facts> {
        let (mut backups, mut places) = (Vec::new(), Vec::new());
        for facts in facts {
            if is_backup(&facts) {
                backups.push((self.ask(&facts, backup_utility), facts));
                places.push(None);
            } else {
                places.push(Some(facts));
            }
        }
        backups.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut backups = backups.into_iter().map(|(_, facts)| facts);
        places.into_iter().filter_map(|place| place.or_else(|| backups.next())).collect()
    }

    /// Plans a blob. Later plans take this one for carried out, and so do `facts.contracts`.
    pub(crate) fn plan(&mut self, facts: &mut Facts) -> Plan {
        let mut holders = listed(facts);
        self.contract(facts, &holders);
        let plan = self.ask(facts, plan_with);
        for step in &plan.steps {
            match step {
                Step::Add { node, .. } => holders.push(node.clone()),
                Step::Retire { node, .. } => holders.retain(|holder| holder != node),
            }
        }
        self.contract(facts, &holders);
        plan
    }

    /// Moves the blob's bytes to the loads of `holders`, or out of all loads if it is no backup.
    fn contract(&mut self, facts: &mut Facts, holders: &[NodeName]) {
        let (size, holders) = (facts.part.size, if is_backup(facts) { holders } else { &[] });
        for name in mem::replace(&mut facts.contracts, holders.to_vec()) {
            self.records
                .0
                .entry(name)
                .and_modify(|record| record.load = record.load.saturating_sub(size));
        }
        for name in holders {
            self.records.0.entry(name.clone()).and_modify(|record| record.load += size);
        }
    }

    fn ask<T>(&self, facts: &Facts, question: fn(&Situation<'_>, Survey<'_>) -> T) -> T {
        let holding = |replica: &granary_catalog::Replica| Holding {
            node: replica.node.clone(),
            state: replica.state,
            since: replica.since,
        };
        let copies: Vec<_> = facts.replicas.iter().map(holding).collect();
        let (bucket, plain) = (ruling_bucket(facts), PolicySettings::default());
        let topology = self.node.learner.topology();
        let situation = Situation {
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
        };
        let survey = Survey {
            records: Some(&self.records.0),
            sizes: bucket.and_then(|bucket| self.sizes.get(&bucket.name)),
            // Nothing can be near a node that has been removed.
            owner: facts.origin.as_ref().filter(|origin| self.records.0.contains_key(*origin)),
        };
        question(&situation, survey)
    }
}

pub(crate) fn is_backup(facts: &Facts) -> bool {
    ruling_bucket(facts).is_some_and(|bucket| bucket.policy == PolicyName::Backup)
}

fn listed(facts: &Facts) -> Vec<NodeName> {
    let listed = facts.replicas.iter().filter(|replica| replica.state.is_listed());
    listed.map(|replica| replica.node.clone()).collect()
}

/// Of the buckets that share a blob, the one whose policy counts.
pub(super) fn ruling_bucket(facts: &Facts) -> Option<&Bucket> {
    let in_use = facts.buckets.iter().filter(|(_, in_use)| *in_use).map(|(bucket, _)| bucket);
    in_use.max_by_key(|bucket| precedence(bucket.policy, &bucket.settings, bucket.min_copies))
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
