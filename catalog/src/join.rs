//! A node takes its seat in the catalog, and finds out whether it is the catalog it remembers.

use std::time::Duration;

use granary_protocol::{Blake3, ClusterId, NodeName, SiteName};
use serde::{Deserialize, Serialize};

use crate::{
    Catalog, Error, NodeStatus, Refusal, Stamp, Subject,
    sql::{Batch, Json, Lock},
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

impl Catalog {
    /// Registers a node. An empty catalog becomes that of the node's cluster.
    ///
    /// If the node remembers heartbeats that the catalog does not, the catalog was emptied or
    /// restored. It is then marked suspect, and nothing is written or removed until it is checked.
    pub async fn join(&self, applicant: &Applicant) -> Result<Cluster, Error> {
        let Applicant { seat: Seat { node, run, beats }, folder, .. } = applicant;
        let mut batch = Batch::write();
        batch.lock(Lock::Members);
        found(&mut batch, applicant);
        batch.require(
            Refusal::Removed,
            "NOT EXISTS (SELECT 1 FROM removed_folders WHERE folder = $1)",
            &[folder],
        );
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
fn found(batch: &mut Batch, applicant: &Applicant) {
    let Cluster { id, seed } = applicant.cluster.clone().unwrap_or_else(Cluster::random);
    batch.execute(
        "INSERT INTO cluster (id, seed, suspect) SELECT $1, $2, 0
         WHERE NOT EXISTS (SELECT 1 FROM cluster)",
        &[&id, &seed],
    );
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
}
