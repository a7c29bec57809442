//! Whether the files are safe now, and what the operator should see to.

use std::{collections::BTreeSet, time::Duration};

use granary_catalog::{Member, Replication, SafetyPage};
use granary_protocol::{
    Timestamp,
    api::{FileName, FilesAtRisk, Safety},
};
use tokio::time::{Instant, timeout};

use crate::{
    auth::Account,
    cluster::{is_live, twin_sites},
    error::{Error, Result},
    node::Node,
};

const WORST_SHOWN: usize = 20;
/// A count that takes longer than this is left to the background.
const QUICK: Duration = Duration::from_secs(2);

/// A walk over all files, a page at a time.
#[derive(Debug)]
pub(crate) struct Count {
    so_far: Safety,
    after: Option<FileName>,
    /// The time spent waiting for the catalog.
    pub(crate) cost: Duration,
}

impl Count {
    pub(crate) fn begin(node: &Node) -> Self {
        let mut so_far = Safety::default();
        so_far.counted = node.clock.now();
        Self { so_far, after: None, cost: Duration::ZERO }
    }

    /// Counts a page. After the last one, it leaves the result with the node and says so.
    pub(crate) async fn advance(&mut self, node: &Node) -> Result<bool> {
        let started = Instant::now();
        let SafetyPage { files, at_risk, next, .. } = page(node, self.after.as_ref()).await?;
        self.cost += started.elapsed();
        self.after = next;

        let safety = &mut self.so_far;
        safety.files += files;
        for file in at_risk {
            safety.one_copy += u64::from(file.copies == 1);
            safety.no_copy += u64::from(file.copies == 0);
            if file.below_minimum {
                safety.below_minimum += 1;
                safety.worst.push(file);
            }
        }
        safety.worst.sort_by_key(|file| file.copies);
        safety.worst.truncate(WORST_SHOWN);
        if self.after.is_none() {
            *node.telemetry.safety.lock() = Some((safety.clone(), self.cost));
        }
        Ok(self.after.is_none())
    }
}

/// Counted now if that is quick, and otherwise as last counted.
pub(super) async fn safety(node: &Node, members: &[Member]) -> Option<Safety> {
    if node.telemetry.safety.lock().as_ref().is_none_or(|(_, cost)| *cost < QUICK) {
        let mut count = Count::begin(node);
        let walk = async { while matches!(count.advance(node).await, Ok(false)) {} };
        let _ = timeout(QUICK, walk).await;
    }
    let (mut safety, _) = node.telemetry.safety.lock().clone()?;
    safety.repair_starts = repair_starts(node, members).filter(|_| safety.below_minimum > 0);
    Some(safety)
}

/// Every file that is below its minimum or has one copy, a page at a time.
pub(crate) async fn at_risk(
    node: &Node,
    account: &Account,
    after: Option<&str>,
) -> Result<FilesAtRisk> {
    account.require_admin("list the files at risk")?;
    let name = |text: &str| {
        let (bucket, key) = text.split_once('/')?;
        Some(FileName { bucket: bucket.parse().ok()?, key: key.parse().ok()? })
    };
    let invalid = || Error::invalid("`after` must be the `next` of an earlier page");
    let after = after.map(|text| name(text).ok_or_else(invalid)).transpose()?;
    node.lease.contact().await?;
    let found = page(node, after.as_ref()).await?;
    let mut answer = FilesAtRisk::default();
    answer.files = found.at_risk;
    answer.next = found.next.map(|FileName { bucket, key }| format!("{bucket}/{key}"));
    Ok(answer)
}

async fn page(node: &Node, after: Option<&FileName>) -> Result<SafetyPage> {
    Ok(node.catalog.safety(after, &node.name, &node.copies.damage.damaged()).await?)
}

fn repair_starts(node: &Node, members: &[Member]) -> Option<Timestamp> {
    let grace = node.settings.repair_grace.max(node.settings.lease);
    let now = node.clock.now();
    let awaited = members.iter().filter(|member| !member.lost && !is_live(member, now));
    awaited.map(|member| (member.seen + grace).max(now)).min()
}

pub(super) fn warnings(node: &Node, members: &[Member], safety: Option<&Safety>) -> Vec<String> {
    let mut warnings = twin_sites(members);
    warnings.extend(node.telemetry.replication.lock().into_iter().flat_map(replication_warnings));

    let worst = safety.map_or(&[][..], |safety| &safety.worst);
    let staying = || members.iter().filter(|member| !member.draining);
    let up: Vec<_> = staying().filter(|member| is_live(member, node.clock.now())).collect();
    let sites = staying().map(|member| &member.site).collect::<BTreeSet<_>>().len();
    let sites_up = up.iter().map(|member| &member.site).collect::<BTreeSet<_>>().len();
    let minimum = worst.iter().map(|file| file.minimum as usize).max().unwrap_or(0);
    if up.len() < minimum || sites_up < minimum.min(sites) {
        warnings.push(
            "too few nodes or sites are up for repair to finish; bring one back or add one".into(),
        );
    }
    if worst.iter().any(|file| file.copies == 0) {
        warnings.push(
            "repair cannot start for a file with no copy until a node that has one is back".into(),
        );
    }
    warnings
}

pub(crate) fn replication_warnings(replication: Replication) -> Vec<String> {
    let Replication { hosts, standbys, synchronous, .. } = replication;
    let mut warnings = Vec::new();
    if !synchronous {
        warnings.push(
            "the catalog has no synchronous standby, so losing its primary can lose acknowledged changes".into(),
        );
    }
    if standbys + 1 < hosts {
        warnings.push(format!(
            "the catalog has {hosts} hosts, and only {standbys} of the standbys are following its primary"
        ));
    }
    warnings
}
