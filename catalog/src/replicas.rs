//! The lists of copies, and the one rule for when a copy can be spared.

use granary_protocol::{BlobId, CopyState, NodeName, Timestamp};

use crate::{
    Catalog, Error, Stamp,
    sql::{Batch, FromRow, List, Lock, Rows, Value},
};

/// What the catalog says that one node has of one blob.
#[derive(Debug, Clone, PartialEq)]
pub struct Replica {
    pub blob: BlobId,
    pub node: NodeName,
    pub state: CopyState,
    pub reason: String,
    pub since: Timestamp,
}

macro_rules! select_replicas {
    ($blobs:literal) => {
        concat!(
            "SELECT blob, node, state, reason, since FROM replicas WHERE blob IN ",
            $blobs,
            " ORDER BY blob, since, node"
        )
    };
}
pub(crate) use select_replicas;

impl FromRow for Replica {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (blob, node, state, reason, since) = FromRow::from_row(row)?;
        Some(Self { blob, node, state, reason, since })
    }
}

/// Whether a blob can do without the copy on the node `$2`. The others must be as many as the most
/// demanding bucket wants, in as many sites, each capped by what is registered and not draining.
/// Only ready copies on nodes that hold a lease count.
macro_rules! others_suffice {
    ($blob:literal) => {
        concat!(
            "EXISTS (SELECT 1 FROM
                (SELECT count(*) AS copies, count(DISTINCT site) AS sites
                 FROM replicas other JOIN nodes ON name = other.node
                 WHERE other.blob = ",
            $blob,
            " AND name <> $2 AND other.state = 'ready'
                 AND draining = 0 AND seen > $now - lease_ms) AS others,
                (SELECT count(*) AS copies, count(DISTINCT site) AS sites
                 FROM nodes WHERE draining = 0) AS possible,
                (SELECT coalesce(max(min_copies), 1) AS copies
                 FROM parts JOIN versions ON versions.id = version JOIN buckets ON name = bucket
                 WHERE parts.blob = ",
            $blob,
            ") AS wanted
            WHERE others.copies >= greatest(1, least(wanted.copies, possible.copies))
            AND others.sites >= least(wanted.copies, possible.sites))"
        )
    };
}

/// Whether the row `own` of `replicas` may be all that is left of its blob.
macro_rules! no_other_ready {
    () => {
        "NOT EXISTS (SELECT 1 FROM replicas other JOIN nodes ON name = other.node
             WHERE other.blob = own.blob AND name <> own.node AND other.state = 'ready' AND lost = 0) "
    };
}
pub(crate) use no_other_ready;

const UNLIST: &str = concat!(
    "UPDATE replicas SET state = 'spare', reason = $4, since = $now
     WHERE blob = $1 AND node = $2 AND state = 'ready'
     AND (SELECT revision FROM blobs WHERE id = $1) = $3 AND ",
    others_suffice!("$1"),
    " RETURNING blob"
);

const NEEDED: &str = concat!(
    "SELECT id FROM blobs WHERE id IN $1 AND gone IS NULL AND NOT ",
    others_suffice!("blobs.id")
);

impl Batch {
    /// Takes the blobs' rows, so that changes to their lists happen one after another and plans
    /// made before this one fail.
    pub(crate) fn revise(&mut self, blobs: &List) -> Stamp {
        let revision = Stamp::random();
        self.execute("UPDATE blobs SET revision = $2 WHERE id IN $1", &[blobs, &revision]);
        revision
    }

    /// Does nothing unless this batch has given the blob `revision`.
    pub(crate) fn unlist(
        &mut self,
        blob: BlobId,
        node: &NodeName,
        revision: &Stamp,
        reason: &str,
    ) -> Rows<BlobId> {
        self.lock_shared(Lock::Members);
        self.query(UNLIST, &[&blob, node, revision, &reason])
    }
}

impl Catalog {
    pub async fn replicas(&self, blobs: &[BlobId]) -> Result<Vec<Replica>, Error> {
        self.db.select(select_replicas!("$1"), &[&List::of(blobs)]).await
    }

    /// Those of `blobs` that are in use and would be short of copies without this node's, whatever
    /// state that is in.
    pub async fn needed(&self, node: &NodeName, blobs: &[BlobId]) -> Result<Vec<BlobId>, Error> {
        let mut batch = Batch::read();
        batch.require_trust();
        let needed = batch.query(NEEDED, &[&List::of(blobs), node]);
        self.db.run(batch).await?.take(needed)
    }

    /// Turns into spares those of a node's ready copies that are not needed, and returns them.
    pub async fn give_way(
        &self,
        node: &NodeName,
        blobs: &[BlobId],
        reason: &str,
    ) -> Result<Vec<BlobId>, Error> {
        let mut batch = Batch::trusted();
        let list = List::of(blobs);
        let revision = batch.revise(&list);
        let unlisted: Vec<_> =
            blobs.iter().map(|blob| batch.unlist(*blob, node, &revision, reason)).collect();
        // The bucket's policy may have changed to one that wants the copy back.
        batch.execute(
            "UPDATE blobs SET review = least(coalesce(review, $now + 5000), $now + 5000)
             WHERE id IN $1 AND gone IS NULL",
            &[&list],
        );
        // Should the answer be lost, the node still learns what happened.
        batch.execute(
            "INSERT INTO orders (node, blob, stamp)
             SELECT node, blob, $3 FROM replicas WHERE node = $1 AND blob IN $2 AND state = 'spare'
             ON CONFLICT (node, blob) DO UPDATE SET stamp = $3",
            &[node, &list, &revision],
        );
        let mut output = self.db.run(batch).await?;
        unlisted.into_iter().filter_map(|rows| output.optional(rows).transpose()).collect()
    }
}
