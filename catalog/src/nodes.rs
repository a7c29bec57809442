//! The members of the cluster.

use std::{collections::HashMap, time::Duration};

use granary_protocol::{NodeName, SiteName, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{
    Catalog, Error, Refusal,
    replicas::no_other_ready,
    sql::{Batch, FromRow, Json, Lock, Rows, Value},
};

/// A registered node, live or not.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: NodeName,
    pub site: SiteName,
    pub url: String,
    /// Grows with each renewal of its lease.
    pub beats: u64,
    pub lease: Duration,
    pub seen: Timestamp,
    pub draining: bool,
    /// Away for so long that its copies are being remade.
    pub lost: bool,
    pub status: NodeStatus,
    #[serde(default)]
    pub uptime: Uptime,
}

/// How long a node had a lease and how long it had none, in about the month until it was last seen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Uptime {
    pub up: Duration,
    pub down: Duration,
}

/// What a node says of itself in each heartbeat.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeStatus {
    pub capacity: u64,
    /// Bytes in copies of every state.
    pub used: u64,
    /// Bytes that it can take as it is, and if it evicts all that it may.
    pub free: u64,
    pub room: u64,
    /// The worth of the copy that it would evict first.
    pub floor: Option<i64>,
    /// It is about to close its port, so no client should be sent there.
    pub stopping: bool,
    /// Bytes that the scrub's present pass has yet to read.
    pub scrub_backlog: u64,
    /// Listed copies that it knows to be damaged.
    pub damaged: u64,
    /// The operator's cap on the bytes a second that it pulls in the background.
    pub background_rate: Option<u64>,
}

macro_rules! select_members {
    ($rest:literal) => {
        concat!(
            "SELECT name, site, url, beats, lease_ms, seen, draining, lost, status, up_ms, down_ms FROM nodes ",
            $rest
        )
    };
}
pub(crate) use select_members;

impl FromRow for Member {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (name, site, url, beats, lease) = FromRow::from_row(row)?;
        let (seen, draining, lost, Json(status)) = FromRow::from_row(row)?;
        let uptime = FromRow::from_row(row).map(|(up, down)| Uptime { up, down })?;
        Some(Self { name, site, url, beats, lease, seen, draining, lost, status, uptime })
    }
}

const EXISTS: &str = "EXISTS (SELECT 1 FROM nodes WHERE name = $1)";

/// Checks that a node may go, and keeps its folder from joining again.
fn removal(node: &NodeName, force: bool) -> Batch {
    let mut batch = Batch::write().once();
    batch.lock(Lock::Members);
    batch.require(Refusal::NoSuchNode, EXISTS, &[node]);
    batch.require(
        Refusal::LastNode,
        "EXISTS (SELECT 1 FROM nodes WHERE name <> $1 AND draining = 0)",
        &[node],
    );
    if !force {
        batch.require(
            Refusal::HoldsCopies,
            concat!(
                "NOT EXISTS (SELECT 1 FROM replicas own WHERE node = $1 AND (state = 'ready' OR ",
                no_other_ready!(),
                "))"
            ),
            &[node],
        );
    }
    batch.execute(
        "INSERT INTO removed_folders SELECT folder FROM nodes WHERE name = $1 ON CONFLICT DO NOTHING",
        &[node],
    );
    batch
}

impl Batch {
    /// For a batch that has changed a node's `run`, and so has ended its renewals.
    pub(crate) fn commit_and_ask_lease_left(&mut self, node: &NodeName) -> Rows<Duration> {
        self.commit();
        self.query("SELECT greatest(0, seen + lease_ms - $now) FROM nodes WHERE name = $1", &[node])
    }
}

impl Catalog {
    /// Every node, with the number of copies that it is listed for. For a draining node, an
    /// unlisted copy counts too while it is the last of its blob.
    pub async fn nodes(&self) -> Result<Vec<(Member, u64)>, Error> {
        let mut batch = Batch::read();
        let members = batch.query::<Member>(select_members!("ORDER BY site, name"), &[]);
        let counts = batch.query::<(NodeName, u64)>(
            concat!(
                "SELECT node, count(*) FROM replicas own WHERE state IN ('ready', 'pulling')
                 OR node IN (SELECT name FROM nodes WHERE draining = 1) AND ",
                no_other_ready!(),
                "GROUP BY node"
            ),
            &[],
        );
        let mut output = self.db.run(batch).await?;
        let counts: HashMap<_, _> = output.take(counts)?.into_iter().collect();
        let count = |member: &Member| counts.get(&member.name).copied().unwrap_or(0);
        Ok(output.take(members)?.into_iter().map(|m| (m.clone(), count(&m))).collect())
    }

    pub async fn set_draining(&self, node: &NodeName, draining: bool) -> Result<(), Error> {
        let mut batch = Batch::write().once();
        batch.lock(Lock::Members);
        batch.require(Refusal::NoSuchNode, EXISTS, &[node]);
        batch.execute("UPDATE nodes SET draining = $2 WHERE name = $1", &[node, &draining]);
        batch.require(Refusal::LastNode, "EXISTS (SELECT 1 FROM nodes WHERE draining = 0)", &[]);
        batch.survey_all();
        self.db.run(batch).await.map(drop)
    }

    /// Ends the renewals of a node that is to be removed, and says how long its lease may yet
    /// last. Until then, changes must go on reaching it.
    pub async fn bar_node(&self, node: &NodeName, force: bool) -> Result<Duration, Error> {
        let mut batch = removal(node, force);
        batch.execute("UPDATE nodes SET run = '' WHERE name = $1", &[node]);
        let left = batch.commit_and_ask_lease_left(node);
        Ok(self.db.run(batch).await?.optional(left)?.unwrap_or_default())
    }

    /// Unregisters a node for good. With `force`, the copies that it is listed for are written off.
    pub async fn remove_node(&self, node: &NodeName, force: bool) -> Result<(), Error> {
        let mut batch = removal(node, force);
        for sql in [
            "DELETE FROM nodes WHERE name = $1",
            "DELETE FROM replicas WHERE node = $1",
            "DELETE FROM orders WHERE node = $1",
            "DELETE FROM changes WHERE node = $1",
            "DELETE FROM reports WHERE node = $1",
        ] {
            batch.execute(sql, &[node]);
        }
        batch.survey_all();
        self.db.run(batch).await.map(drop)
    }

    /// Marks the nodes that have been away for `grace` as lost, and has their blobs reviewed.
    pub async fn mark_lost(&self, grace: Duration) -> Result<Vec<NodeName>, Error> {
        let mut batch = Batch::write();
        batch.lock(Lock::Surveys);
        batch.execute(
            "INSERT INTO surveys (kind, name)
             SELECT 'node', name FROM nodes WHERE lost = 0 AND seen < $now - $1
             ON CONFLICT (kind, name) DO UPDATE SET done = ''",
            &[&grace],
        );
        let lost = batch.query(
            "UPDATE nodes SET lost = 1 WHERE lost = 0 AND seen < $now - $1
             AND name IN (SELECT name FROM surveys WHERE kind = 'node') RETURNING name",
            &[&grace],
        );
        self.db.run(batch).await?.take(lost)
    }
}
