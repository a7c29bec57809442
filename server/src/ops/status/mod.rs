//! The operator's picture: the catalog's facts, what each node reports, and what this one has learnt.
//!
//! It is wanted most when something is broken, so it makes do with whoever answers.

mod files;
mod network;
pub(crate) mod safety;

use std::{cmp::Reverse, iter::zip, sync::Arc, time::Duration};

use futures_util::future::{OptionFuture, join_all};
use granary_catalog::Member;
use granary_protocol::api::{self, Health, NodeReport, Served, Status, StatusReport};
use tokio::{task::spawn_blocking, time::timeout};

use super::nodes::describe;
use crate::{
    auth::Account,
    error::Result,
    node::Node,
    telemetry::{DECISIONS_KEPT, Report},
};

const PATIENCE: Duration = Duration::from_secs(3);

pub(crate) async fn status(node: &Arc<Node>, account: &Account) -> Result<StatusReport> {
    account.require_admin("see the cluster's status")?;
    let listed = if node.lease.is_held() { node.catalog.nodes().await.ok() } else { None };
    let connected = listed.is_some();
    let members = listed
        .unwrap_or_else(|| node.members.all().iter().map(|member| (member.clone(), 0)).collect());
    let roll: Vec<_> = members.iter().map(|(member, _)| member.clone()).collect();
    let reports = join_all(roll.iter().map(|member| report(node, member)));
    let safety = OptionFuture::from(connected.then(|| safety::safety(node, &roll)));
    let (reports, safety) = tokio::join!(reports, safety);
    let safety = safety.flatten();
    let warnings = safety::warnings(node, &roll, safety.as_ref());

    let mut decisions: Vec<_> =
        reports.iter().flatten().flat_map(|report| report.decisions.clone()).collect();
    decisions.sort_by_key(|(time, _)| Reverse(*time));
    decisions.truncate(DECISIONS_KEPT);
    let (repair, popular, placements) = files::survey(node, decisions, connected).await?;

    let served =
        reports.iter().flatten().fold(Served::default(), |sum, Report { served, .. }| Served {
            local: sum.local + served.local,
            remote: sum.remote + served.remote,
            relayed: sum.relayed + served.relayed,
            unmeasured: sum.unmeasured + served.unmeasured,
        });
    let measured = served.local + served.remote + served.relayed;
    let pulled: u64 = reports.iter().flatten().flat_map(|report| report.pulled.values()).sum();

    let nodes: Vec<_> = zip(describe(node, members.clone()), zip(&members, &reports))
        .map(|(described, ((member, _), report))| assess(node, described, member, report.as_ref()))
        .collect();
    let node = node.clone();
    let status = spawn_blocking(move || {
        let links = network::links(&node, &nodes, &reports);
        Status {
            served,
            local_share: (measured > 0).then(|| served.local as f64 / measured as f64),
            // With one site there is no wide area.
            wide_area_saved: if links.is_empty() { 0 } else { served.local.saturating_sub(pulled) },
            clusters: network::clusters(&node, &nodes),
            nodes,
            links,
            repair,
            popular,
            placements,
        }
    });
    Ok(StatusReport::new(status.await?, safety, warnings))
}

async fn report(node: &Node, member: &Member) -> Option<Report> {
    if member.name == node.name {
        return Some(Report::of(node));
    }
    timeout(PATIENCE, node.peers.call(member, "/peer/v1/report", &())).await.ok()?.ok()
}

fn assess(
    node: &Node,
    described: api::Node,
    member: &Member,
    report: Option<&Report>,
) -> NodeReport {
    let (scrub_backlog, damaged) = (member.status.scrub_backlog, member.status.damaged);
    let health = match report {
        Some(Report { leased: true, .. }) => Health::Healthy,
        Some(_) => Health::CutOff,
        // Without the catalog, this node cannot tell whether the other still renews its lease.
        None if described.live || !node.lease.is_held() => Health::Unreachable,
        None => Health::Down,
    };
    NodeReport { node: described, health, scrub_backlog, damaged }
}
