//! Renews the lease, and applies the changes that come with each renewal.

use std::{sync::Arc, time::Duration};

use granary_catalog::{Beat, NodeStatus, Refusal, Stamp};
use granary_protocol::Code;
use tokio::sync::Notify;

use super::Worker;
use crate::{
    cluster::{Memory, Moment},
    error::Result,
    node::Node,
};

pub(crate) const RENEWALS_PER_LEASE: u32 = 5;
/// After a restart, answers are marked up to this much staler than they are.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(crate) struct Heartbeat {
    seated: bool,
    suspect: bool,
    /// The disk has failed. The node lets its lease lapse, so that its copies are made elsewhere.
    unwritable: bool,
    applied: Vec<Stamp>,
    saved: Option<Moment>,
}

impl Heartbeat {
    /// For a node that has joined in this run.
    pub(crate) fn seated() -> Self {
        Self { seated: true, ..Self::default() }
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
            node.catalog
                .join(&node.identity.applicant(&node.settings, &node.url, status.clone()))
                .await?;
            self.seated = true;
        }

        let beat =
            Beat { status, applied: self.applied.clone(), sending: node.copies.sending.versions() };
        let sent = Moment::now();
        let pulse = match node.catalog.heartbeat(&node.identity.seat(), &beat).await {
            Ok(pulse) => pulse,
            Err(error) => {
                self.seated = !error.is(Refusal::Unseated);
                // A catalog on this disk changes only through this node, renewed or not.
                let full = matches!(error, granary_catalog::Error::Full);
                if full && !node.catalog.is_shared() && !self.suspect {
                    node.lease.renew(sent);
                }
                return Err(error.into());
            }
        };
        node.clock.correct(pulse.now, sent);
        let known = node.members.all();
        let roster = |members: &[granary_catalog::Member]| -> Vec<_> {
            members.iter().map(|member| (member.name.clone(), member.url.clone())).collect()
        };
        let members_changed = roster(&known) != roster(&pulse.members);
        node.members.update(pulse.members, pulse.now);
        let pause = || (node.settings.lease / RENEWALS_PER_LEASE).saturating_sub(sent.elapsed());
        if !std::mem::replace(&mut self.suspect, pulse.suspect) && pulse.suspect {
            tracing::error!("{}", Refusal::Suspect);
        }
        if pulse.suspect {
            node.lease.withhold();
            return Ok(pause());
        }
        node.identity.confirm(pulse.beats);

        let (stamps, subjects): (Vec<_>, Vec<_>) =
            pulse.changes.into_iter().map(|change| (change.stamp, change.subject)).unzip();
        if !subjects.is_empty() {
            node.view.forget(&subjects).await;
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
