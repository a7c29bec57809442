//! A node takes its seat in the catalog, and finds out whether it is the catalog it remembers.

use std::{ops::ControlFlow, time::Duration};

use granary_protocol::{Blake3, BlobId, ClusterId, NodeName, SiteName};
use serde::{Deserialize, Serialize};

use crate::{
    Catalog, Error, NodeStatus, Refusal, Stamp, Subject,
    replicas::no_other_ready,
    sql::{Batch, Json, Lock, Secret},
};

/// What all nodes of a cluster have in common.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cluster {
    pub id: ClusterId,
    /// A secret from which keys are derived.
    pub seed: Stamp,
}

impl Cluster {
    pub fn random() -> Self {
        Self { id: ClusterId::random(), seed: Stamp::random() }
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Cluster({})", self.id)
    }
}

/// One run of one node.
#[derive(Debug, Clone)]
pub struct Seat {
    pub node: NodeName,
    pub run: Stamp,
    /// The highest count of heartbeats that the catalog has confirmed to this data folder.
    pub beats: u64,
}

/// A node that asks to join, or to come back.
#[derive(Debug, Clone)]
pub struct Applicant {
    pub seat: Seat,
    pub site: SiteName,
    pub url: String,
    pub folder: Stamp,
    pub lease: Duration,
    pub status: NodeStatus,
    /// The cluster that its data folder belongs to, if any.
    pub cluster: Option<Cluster>,
    /// Shows which cluster secret it has, without revealing it.
    pub secret_check: Option<Blake3>,
}

/// What the catalog has under a node's name, before that node joins.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Registration {
    /// Whether the catalog belongs to a cluster yet.
    pub founded: bool,
    /// Absent if the name is new.
    pub site: Option<SiteName>,
    run: Stamp,
}

/// What becomes of the copies that are listed for a name when it comes back with another folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteOff {
    /// The node is refused with [`Refusal::HoldsCopies`] if any of them is the last of its blob.
    ReplicatedOnly,
    All,
}

/// The whole copies of the node `$1` that are the last of their blobs.
macro_rules! last_copies {
    ($rest:literal) => {
        concat!(
            "SELECT blob FROM replicas own WHERE node = $1 AND state IN ('ready', 'spare') AND ",
            no_other_ready!(),
            $rest
        )
    };
}

/// Whether the name `$1` is free of any process that might run beside one with the folder `$2` and
/// the URL `$3`. One with the same of both is dead, since the folder is locked.
const NO_RIVAL: &str = "NOT EXISTS (SELECT 1 FROM nodes WHERE name = $1
    AND (folder <> $2 OR url <> $3) AND seen + lease_ms > $now)";

impl Catalog {
    pub async fn registration(&self, node: &NodeName) -> Result<Registration, Error> {
        let sql = "SELECT site, coalesce(run, '') FROM cluster LEFT JOIN nodes ON name = $1";
        let found = self.db.select(sql, &[node]).await?.pop();
        Ok(found.map(|(site, run)| Registration { founded: true, site, run }).unwrap_or_default())
    }

    /// A page of the blobs that would have no copy left without this node's, in order of id.
    pub async fn last_copies(
        &self,
        node: &NodeName,
        after: Option<BlobId>,
    ) -> Result<Vec<BlobId>, Error> {
        let sql = last_copies!("AND blob > coalesce($2, '') ORDER BY blob LIMIT 1000");
        self.db.select(sql, &[node, &after]).await
    }

    /// Registers a node at once, whatever it displaces. Servers use [`admit`](Self::admit).
    pub async fn join(&self, applicant: &Applicant) -> Result<Cluster, Error> {
        let seen = self.registration(&applicant.seat.node).await?;
        self.register(claim(applicant, &seen), applicant).await
    }

    /// Registers a node. An empty catalog becomes that of the node's cluster.
    ///
    /// If the node remembers heartbeats that the catalog does not, the catalog was emptied or
    /// restored. It is then marked suspect, and nothing is written or removed until it is checked.
    ///
    /// If another process has the name and may still hold a lease, changes must go on reaching it.
    /// Then this only ends its renewals, and says how long to wait before asking again. It fails
    /// with [`Refusal::Overtaken`] if the name has changed hands since `seen` was read.
    pub async fn admit(
        &self,
        applicant: &Applicant,
        seen: &Registration,
        write_off: WriteOff,
    ) -> Result<ControlFlow<Cluster, Duration>, Error> {
        let Applicant { seat: Seat { node, run, .. }, folder, url, .. } = applicant;
        let checked = || {
            let mut batch = claim(applicant, seen);
            // So that a late message from an earlier start cannot take the name back.
            batch.require(
                Refusal::Overtaken,
                "NOT EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND run <> $2 AND run <> $3)",
                &[node, &seen.run, run],
            );
            // This waits for a renewal that is under way, so what follows sees its lease.
            batch.execute("UPDATE nodes SET run = $2 WHERE name = $1", &[node, run]);
            if write_off == WriteOff::ReplicatedOnly {
                batch.require(
                    Refusal::HoldsCopies,
                    concat!(
                        "EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND folder = $2) OR NOT EXISTS (",
                        last_copies!(")")
                    ),
                    &[node, folder],
                );
            }
            batch
        };
        let mut batch = checked();
        if self.is_shared() {
            batch.require(Refusal::Displaced, NO_RIVAL, &[node, folder, url]);
        }
        match self.register(batch, applicant).await {
            Err(error) if error.is(Refusal::Displaced) => {
                let mut batch = checked();
                let left = batch.commit_and_ask_lease_left(node);
                let left = self.db.run(batch).await?.optional(left)?;
                Ok(ControlFlow::Continue(left.unwrap_or_default()))
            }
            outcome => outcome.map(ControlFlow::Break),
        }
    }

    async fn register(&self, mut batch: Batch, applicant: &Applicant) -> Result<Cluster, Error> {
        let Applicant { seat: Seat { node, run, beats }, folder, .. } = applicant;
        batch.execute(
            "UPDATE cluster SET suspect = 1
             WHERE $2 > coalesce((SELECT beats FROM nodes WHERE name = $1), 0)",
            &[node, beats],
        );
        // A name that comes back with another folder no longer has the copies it was listed for.
        batch.lock(Lock::Surveys);
        batch.execute(
            "INSERT INTO surveys (kind, name) SELECT 'all', ''
             WHERE NOT EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND folder = $2 AND site = $3)
             ON CONFLICT (kind, name) DO UPDATE SET done = ''",
            &[node, folder, &applicant.site],
        );
        batch.execute(
            "DELETE FROM replicas
             WHERE node = $1 AND EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND folder <> $2)",
            &[node, folder],
        );
        // Changes were posted to this name only while it was registered, and with this folder. A
        // folder from a backup has missed those that a later state of it cleared away.
        batch.execute(
            "INSERT INTO changes (node, stamp, subject) SELECT $1, $3, $4
             WHERE NOT EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND folder = $2 AND cleared <= $5)",
            &[node, folder, &Stamp::random(), &Subject::Everything, beats],
        );
        batch.resume_plans_for(node);
        batch.book_uptime(node);
        let Applicant { site, url, lease, status, .. } = applicant;
        // A wiped folder comes back under a new name. Waiting for the old one would only delay repair.
        batch.execute(
            "UPDATE nodes SET lost = 1, seen = least(seen, $now - lease_ms)
             WHERE url = $2 AND name <> $1 AND NOT EXISTS (SELECT 1 FROM nodes WHERE name = $1)",
            &[node, url],
        );
        batch.execute(
            "INSERT INTO nodes (name, site, url, folder, run, beats, lease_ms, seen, status)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $now, $8)
             ON CONFLICT (name) DO UPDATE SET site = $2, url = $3, folder = $4, run = $5,
                 beats = greatest(nodes.beats, $6), lease_ms = $7, seen = $now, status = $8",
            &[node, site, url, folder, run, beats, lease, &Json(status)],
        );
        let cluster = batch.query("SELECT id, seed FROM cluster", &[]);
        let (id, seed) = self.db.run(batch).await?.one(cluster)?;
        Ok(Cluster { id, seed })
    }
}

/// Makes the cluster if there is none, and checks that the applicant belongs in it.
fn claim(applicant: &Applicant, seen: &Registration) -> Batch {
    let mut batch = Batch::write();
    batch.lock(Lock::Members);
    let Cluster { id, seed } = applicant.cluster.clone().unwrap_or_else(Cluster::random);
    if !seen.founded {
        batch.execute(
            "INSERT INTO cluster (id, seed, suspect) SELECT $1, $2, 0
             WHERE NOT EXISTS (SELECT 1 FROM cluster)",
            &[&id, &Secret(seed)],
        );
    }
    batch.execute("INSERT INTO users VALUES ('admin', 1, $now) ON CONFLICT DO NOTHING", &[]);
    if applicant.cluster.is_some() {
        batch.require(Refusal::OtherCluster, "(SELECT id FROM cluster) = $1", &[&id]);
    }
    if let Some(check) = &applicant.secret_check {
        // The secret is changed by stopping every node and starting them with the new one.
        batch.execute(
            "UPDATE cluster SET secret_check = $1 WHERE secret_check IS NULL
             OR NOT EXISTS (SELECT 1 FROM nodes WHERE seen > $now - 12 * lease_ms)",
            &[check],
        );
        batch.require(Refusal::WrongSecret, "(SELECT secret_check FROM cluster) = $1", &[check]);
    }
    batch.require(
        Refusal::Removed,
        "NOT EXISTS (SELECT 1 FROM removed_folders WHERE folder = $1)",
        &[&applicant.folder],
    );
    batch
}
