//! Which committed versions this node's blobs belong to, and which of those have ended.

use std::time::Duration;

use granary_protocol::VersionId;

use super::Ledger;
use crate::{
    Error, Named, Order, Subject,
    sql::{Batch, Json, List},
};

/// A tombstone outlives the bytes, in case a holder that was away still has the version.
const TOMBSTONE_LIFE: Duration = Duration::from_hours(30 * 24);

impl Batch {
    /// Forgets the names that only these blobs had here. Tombstones stay.
    pub(super) fn release_names(&mut self, blobs: &List) {
        self.execute(
            "DELETE FROM names WHERE ended IS NULL
             AND version IN (SELECT version FROM uses WHERE blob IN $1)
             AND NOT EXISTS (SELECT 1 FROM uses WHERE version = names.version AND NOT blob IN $1)",
            &[blobs],
        );
        self.execute("DELETE FROM uses WHERE blob IN $1", &[blobs]);
    }
}

impl Ledger {
    /// Records what the catalog said of the blobs in `orders`. A version that it no longer names
    /// for a blob has ended.
    pub async fn record_names(&self, orders: &[&Order], names: &[Named]) -> Result<(), Error> {
        let mut batch = Batch::write();
        for Order { blob, versions, .. } in orders {
            let versions = List::of(versions);
            batch.execute(
                "UPDATE names SET ended = $now WHERE ended IS NULL
                 AND version IN (SELECT version FROM uses WHERE blob = $1) AND NOT version IN $2",
                &[blob, &versions],
            );
            batch.execute("DELETE FROM uses WHERE blob = $1", &[blob]);
            batch.execute("INSERT INTO uses SELECT $1, value FROM $2", &[blob, &versions]);
        }
        let wanted: std::collections::HashSet<_> =
            orders.iter().flat_map(|order| &order.versions).collect();
        for Named { version, ordinal, current } in names {
            if wanted.contains(&version.file.version) {
                let subject = Subject::File(version.bucket.clone(), version.file.key.clone());
                batch.execute(
                    "REPLACE INTO names (version, subject, ordinal, record, ended)
                     VALUES ($1, $2, $3, $4, CASE WHEN $5 = 0 THEN $now END)",
                    &[&version.file.version, &subject, ordinal, &Json(version), current],
                );
            }
        }
        self.db.run(batch).await.map(drop)
    }

    /// A page of the recorded versions, tombstones included, in the order of their ids.
    pub async fn names_after(
        &self,
        after: Option<VersionId>,
        limit: usize,
    ) -> Result<Vec<Named>, Error> {
        let sql = "SELECT record, ordinal, ended IS NULL FROM names
                   WHERE version > coalesce($1, '') ORDER BY version LIMIT $2";
        let rows = self.db.select(sql, &[&after, &limit]).await?;
        Ok(rows
            .into_iter()
            .map(|(Json(version), ordinal, current)| Named { version, ordinal, current })
            .collect())
    }

    /// Those of `subjects` that name a file of which this node holds a live version.
    pub async fn held_names(&self, subjects: &[Subject]) -> Result<Vec<Subject>, Error> {
        let mut batch = Batch::read();
        let sql = "SELECT subject FROM names WHERE subject = $1 AND ended IS NULL LIMIT 1";
        let queries: Vec<_> = subjects.iter().map(|subject| batch.query(sql, &[subject])).collect();
        let mut output = self.db.run(batch).await?;
        queries.into_iter().filter_map(|rows| output.optional(rows).transpose()).collect()
    }

    /// The names of live versions held here that the saved view has no record of.
    pub async fn unrecorded_names(&self, limit: usize) -> Result<Vec<Subject>, Error> {
        self.unrecorded_names_after(None, limit).await
    }

    /// A page of the same, in byte order.
    pub async fn unrecorded_names_after(
        &self,
        after: Option<&Subject>,
        limit: usize,
    ) -> Result<Vec<Subject>, Error> {
        let sql = "SELECT DISTINCT subject FROM names WHERE subject > coalesce($1, x'') AND ended IS NULL
                   AND NOT EXISTS (SELECT 1 FROM records WHERE subject = names.subject AND saved > 0)
                   ORDER BY subject LIMIT $2";
        self.db.select(sql, &[&after.cloned(), &limit]).await
    }

    pub async fn forget_old_tombstones(&self) -> Result<(), Error> {
        self.db.execute("DELETE FROM names WHERE ended < $now - $1", &[&TOMBSTONE_LIFE]).await
    }
}
