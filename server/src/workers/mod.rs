//! The background loops. Each is a bounded step and a wait.

mod auditor;
mod census;
mod gossip;
mod heartbeat;
mod orders;
mod planner;
mod pulls;
mod reconciler;
mod safety;
mod scrubber;
mod sweeper;
mod viewer;

use std::{sync::Arc, time::Duration};

use granary_protocol::{Code, NodeName};
pub(crate) use heartbeat::{Heartbeat, RENEWALS_PER_LEASE};
use tokio::{sync::Notify, task::JoinSet, time::sleep};

use crate::{error::Result, node::Node};

const RETRY: Duration = Duration::from_secs(1);

pub(crate) trait Worker: Send + 'static {
    const NAME: &str;
    /// The least time between two steps, however often it is woken. Work piles up into batches.
    const PACE: Duration = Duration::from_millis(20);

    /// Does a bounded amount of work, and says how long to wait before the next.
    fn step(&mut self, node: &Arc<Node>) -> impl Future<Output = Result<Duration>> + Send;

    /// What cuts the wait short.
    fn alarm(_node: &Node) -> Option<&Notify> {
        None
    }
}

/// Starts every worker. They stop when the set is dropped: a step may be cut short anywhere, as it
/// would be by a crash.
pub(crate) fn start(node: &Arc<Node>, heartbeat: Heartbeat) -> JoinSet<()> {
    let mut workers = JoinSet::new();
    workers.spawn(run(node.clone(), heartbeat));
    workers.spawn(run(node.clone(), reconciler::Reconciler::default()));
    workers.spawn(run(node.clone(), planner::DemandPlanner));
    workers.spawn(run(node.clone(), planner::Reviewer));
    workers.spawn(run(node.clone(), census::CensusTaker::default()));
    workers.spawn(run(node.clone(), gossip::Gossip::default()));
    workers.spawn(run(node.clone(), viewer::Viewer));
    workers.spawn(run(node.clone(), sweeper::Sweeper::default()));
    workers.spawn(run(node.clone(), crate::tus::Expirer));
    workers.spawn(run(node.clone(), auditor::Auditor::default()));
    workers.spawn(run(node.clone(), scrubber::Scrubber::default()));
    workers.spawn(run(node.clone(), scrubber::Rechecker::default()));
    workers.spawn(run(node.clone(), safety::SafetyCounter::default()));
    workers
}

async fn run<W: Worker>(node: Arc<Node>, mut worker: W) {
    let mut failing = false;
    loop {
        let outcome = worker.step(&node).await;
        // One line when it starts to fail and one when it recovers, however long that takes.
        match (&outcome, std::mem::replace(&mut failing, outcome.is_err())) {
            (Err(error), false) => {
                node.telemetry.failing_workers.add(1);
                tracing::warn!(worker = W::NAME, %error, "failing");
            }
            (Ok(_), true) => {
                node.telemetry.failing_workers.subtract(1);
                tracing::info!(worker = W::NAME, "working again");
            }
            _ => {}
        }
        // Even carrying out a delete takes room in the ledger first.
        if outcome.as_ref().is_err_and(|error| error.code == Code::DiskFull) {
            let _ = node.store.release_ballast().await;
        }
        let wait = outcome.unwrap_or(RETRY);
        sleep(W::PACE.min(wait)).await;
        let rest = sleep(wait.saturating_sub(W::PACE));
        match W::alarm(&node) {
            Some(alarm) => tokio::select! { () = rest => {}, () = alarm.notified() => {} },
            None => rest.await,
        }
    }
}

/// Tells nodes that the catalog has work for them.
pub(crate) fn hurry<'a>(node: &Node, names: impl IntoIterator<Item = &'a NodeName>) {
    for name in names {
        if *name == node.name {
            node.wake.reconciler.notify_one();
        } else if let Some(member) = node.members.get(name) {
            node.peers.hurry(member);
        }
    }
}
