//! Decides which copies to make and which to let go. Every node does; the catalog lets one win.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use granary_catalog::{Decision, Step};
use granary_protocol::BlobId;
use tokio::{sync::Notify, task::spawn_blocking};

use super::Worker;
use crate::{
    error::Result,
    node::Node,
    placement::{Briefing, Moves, Planner, decision, is_backup},
    telemetry::Decided,
};

const PAGE: usize = 200;

/// Plans the blobs whose demand has changed here.
#[derive(Debug)]
pub(super) struct DemandPlanner;

/// Plans the blobs that the catalog has marked: new ones, those on a lost or draining node, and
/// those whose last plan asked for another look.
#[derive(Debug)]
pub(super) struct Reviewer;

impl Worker for DemandPlanner {
    const NAME: &str = "planner";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let started = Instant::now();
        let (due, worths) =
            (node.requests.take_due(PAGE), node.requests.take_worths(node.clock.now()));
        if node.members.is_alone() {
            node.telemetry.planning.observe(started.elapsed());
            return Ok(node.settings.plan_interval);
        }
        node.ledger.raise_worth(&worths).await?;
        if !due.is_empty() && node.lease.is_held() {
            plan(node, &due, |decision| !decision.steps.is_empty() || decision.review.is_some())
                .await?;
        }
        node.telemetry.planning.observe(started.elapsed());
        Ok(if due.len() == PAGE { Self::PACE } else { node.settings.plan_interval })
    }
}

impl Worker for Reviewer {
    const NAME: &str = "reviewer";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if !node.lease.is_held() {
            return Ok(node.settings.lease);
        }
        let (due, surveying) = node.catalog.take_reviews(PAGE).await?;
        if !due.is_empty() {
            plan(node, &due, |_| true).await?;
        }
        Ok(if surveying || due.len() == PAGE { Self::PACE } else { Duration::from_secs(60) })
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.wake.reviewer)
    }
}

async fn plan(node: &Arc<Node>, blobs: &[BlobId], matters: fn(&Decision) -> bool) -> Result<()> {
    let (facts, members) = node.catalog.facts(blobs).await?;
    let moves = Moves::among(&facts);
    let briefing = Briefing::fetch(node, &facts).await?;
    let (mut backups, mut former) = (Vec::new(), Vec::new());
    for facts in &facts {
        if is_backup(facts) {
            backups.push(facts.part.blob);
        } else if !facts.contracts.is_empty() {
            former.push(facts.part.blob);
        }
    }
    let planning = node.clone();
    let decisions: Vec<_> = spawn_blocking(move || {
        let mut planner = Planner::new(&planning, &members, briefing);
        let ordered = planner.order(facts);
        let decide = |mut facts| {
            let plan = planner.plan(&mut facts);
            decision(&facts, plan)
        };
        ordered.into_iter().map(decide).filter(matters).collect()
    })
    .await?;
    moves.follow(&decisions, &node.requests);
    if decisions.is_empty() {
        return Ok(());
    }

    let won = node.catalog.decide(&decisions).await?;
    let mut concerned = BTreeSet::new();
    for Decision { blob, steps, .. } in
        decisions.iter().filter(|decision| won.contains(&decision.blob))
    {
        for step in steps {
            let (Step::List(on, reason, _) | Step::Unlist(on, reason)) = step;
            let added = matches!(step, Step::List(..));
            tracing::debug!(%blob, node = %on, add = added, reason, "placement");
            let made = Decided { blob: *blob, node: on.clone(), added, reason: reason.clone() };
            node.telemetry.decisions.push(node.clock.now(), made);
            concerned.insert(on);
        }
    }
    super::hurry(node, concerned);
    if !(backups.is_empty() && former.is_empty()) {
        node.catalog.reconcile_contracts(&backups, &former).await?;
    }
    Ok(())
}
