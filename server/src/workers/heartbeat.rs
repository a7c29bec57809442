//! Renews the lease, and applies the changes that come with each renewal.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use granary_catalog::{Beat, Member, NodeStatus, Primary, Refusal, Stamp, Subject};
use granary_protocol::{Code, Timestamp};
use tokio::sync::Notify;

use super::Worker;
use crate::{
    cluster::{Joiner, Memory, Moment, twin_sites},
    error::{Error, Result},
    node::Node,
};

pub(crate) const RENEWALS_PER_LEASE: u32 = 5;
/// After a restart, answers are marked up to this much staler than they are.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) struct Heartbeat {
    joiner: Joiner,
    seated: bool,
    /// The one that the view was read from.
    primary: Option<Primary>,
    suspect: bool,
    /// The disk has failed. The node lets its lease lapse, so that its copies are made elsewhere.
    unwritable: bool,
    applied: Vec<Stamp>,
    saved: Option<Moment>,
}

impl Heartbeat {
    /// A node is `seated` if it has joined in this run.
    pub(crate) fn new(joiner: Joiner, seated: bool) -> Self {
        let (primary, suspect, unwritable, applied, saved) = Default::default();
        Self { joiner, seated, primary, suspect, unwritable, applied, saved }
    }

    async fn remember(&mut self, node: &Node, at_once: bool) -> Result<()> {
        let interval = SAVE_INTERVAL.min(node.settings.max_stale / 8);
        if at_once || self.saved.is_none_or(|saved| saved.elapsed() >= interval) {
            self.saved = Some(Moment::now());
            let saved = Memory::save(node).await;
            self.unwritable = saved.as_ref().is_err_and(|error| error.code != Code::DiskFull);
            saved?;
        }
        Ok(())
    }
}

impl Worker for Heartbeat {
    const NAME: &str = "heartbeat";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if self.unwritable {
            self.remember(node, true).await?;
        }
        node.copies.room.set_space(node.store.free_space().await?);
        let status = NodeStatus {
            stopping: node.stopping.is_cancelled(),
            damaged: node.copies.damage.count(),
            ..node.copies.room.status()
        };
        if !self.seated {
            let mut applicant = node.identity.applicant(&node.settings, &node.url, status.clone());
            let joined = self.joiner.join(&mut applicant).await;
            let refused = |error| Error::new(Code::Unavailable, format!("cannot join: {error}"));
            if let ControlFlow::Continue(wait) = joined.map_err(refused)? {
                return Ok(wait);
            }
            self.seated = true;
        }

        let beat =
            Beat { status, applied: self.applied.clone(), sending: node.copies.sending.versions() };
        let sent = Moment::now();
        let pulse = match node.catalog.heartbeat(&node.identity.seat(), &beat).await {
            Ok(pulse) => pulse,
            Err(error) => {
                self.seated = !error.is(Refusal::Unseated);
                if error.is(Refusal::Displaced) {
                    node.lease.give_up();
                }
                // A catalog on this disk changes only through this node, renewed or not.
                let full = matches!(error, granary_catalog::Error::Full);
                if full && !node.catalog.is_shared() && !self.suspect {
                    node.lease.renew(sent);
                }
                return Err(error.into());
            }
        };
        node.clock.correct(pulse.now, sent);
        let members_changed = update_members(node, pulse.members, pulse.now);
        let pause = || (node.settings.lease / RENEWALS_PER_LEASE).saturating_sub(sent.elapsed());
        if !std::mem::replace(&mut self.suspect, pulse.suspect) && pulse.suspect {
            tracing::error!("{}", Refusal::Suspect);
        }
        if pulse.suspect {
            node.lease.withhold();
            return Ok(pause());
        }
        node.identity.confirm(pulse.beats);

        let (stamps, mut subjects): (Vec<_>, Vec<_>) =
            pulse.changes.into_iter().map(|change| (change.stamp, change.subject)).unzip();
        let primary = node.catalog.primary();
        if primary != self.primary && primary.is_some_and(|new| node.failover.has_led_to(new)) {
            subjects.push(Subject::Everything);
        }
        if !subjects.is_empty() {
            node.view.forget(&subjects).await;
        }
        self.primary = primary;
        if let Some(primary) = primary.filter(|_| node.view.is_durable()) {
            node.failover.settle(primary, node.members.longest_lease());
        }
        // What the disk has not taken in stays in the inbox, for after a restart.
        self.applied = if node.view.is_durable() { stamps } else { Vec::new() };
        if !pulse.complete {
            return Ok(if self.applied.is_empty() { pause() } else { Duration::ZERO });
        }
        node.lease.renew(sent);
        if pulse.has_work {
            node.wake.reconciler.notify_one();
        }
        if pulse.has_reviews {
            node.wake.reviewer.notify_one();
        }
        // Unless the folder knows of this beat, it would look like a backup after a crash.
        self.remember(node, members_changed || !beat.applied.is_empty()).await?;
        Ok(pause())
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.wake.heartbeat)
    }
}

/// Says whether the members' names, sites or addresses have changed.
fn update_members(node: &Node, members: Vec<Member>, now: Timestamp) -> bool {
    let roster = |members: &[Member]| -> Vec<_> {
        members.iter().map(|it| (it.name.clone(), it.site.clone(), it.url.clone())).collect()
    };
    let changed = roster(&node.members.all()) != roster(&members);
    if changed {
        twin_sites(&members).iter().for_each(|warning| tracing::warn!("{warning}"));
    }
    let live = roster(&node.members.live());
    node.members.update(members, now);
    if live != roster(&node.members.live()) {
        node.wake.safety.notify_one();
    }
    changed
}
