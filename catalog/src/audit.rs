//! Comparing the lists with what a node's disk holds.

use std::collections::HashMap;

use granary_protocol::{BlobId, BucketName, CopyState, Key, NodeName, api::Part};

use crate::{
    Catalog, Error, Fate,
    sql::{Batch, List},
};

const LOST_SHOWN: usize = 100;

/// What the catalog says of a blob and a node, and whether any version refers to the blob.
pub type Said = HashMap<BlobId, (Fate, bool)>;

impl Catalog {
    /// What is said of `held`, and of every blob from `first` to `last` that the node is listed for.
    pub async fn audit(
        &self,
        node: &NodeName,
        first: BlobId,
        last: BlobId,
        held: &[BlobId],
    ) -> Result<Said, Error> {
        let sql = "SELECT id, size, blake3, gone IS NOT NULL, state, EXISTS (SELECT 1 FROM parts WHERE parts.blob = id)
                   FROM blobs LEFT JOIN replicas ON replicas.blob = id AND node = $1
                   WHERE id IN (SELECT id FROM blobs WHERE id IN $4
                                UNION SELECT blob FROM replicas WHERE node = $1 AND blob BETWEEN $2 AND $3)";
        let rows = self
            .db
            .select::<(Part, bool, Option<CopyState>, bool)>(
                sql,
                &[node, &first, &last, &List::of(held)],
            )
            .await?;
        let said = |(part, gone, state, named): (Part, _, _, _)| {
            (part.blob, (if gone { Fate::Gone } else { Fate::Live(part, state) }, named))
        };
        Ok(rows.into_iter().map(said).collect())
    }

    /// Has a node look at these blobs.
    pub async fn order_each(&self, node: &NodeName, blobs: &[BlobId]) -> Result<(), Error> {
        let mut batch = Batch::write();
        blobs.iter().for_each(|blob| batch.order(node, *blob));
        self.db.run(batch).await.map(drop)
    }

    /// Some of the files that have a part of which no node has a whole copy. It reads every blob.
    pub async fn lost_files(&self) -> Result<Vec<(BucketName, Key)>, Error> {
        let sql = "SELECT DISTINCT bucket, key FROM parts JOIN versions ON id = version WHERE expires IS NULL
                   AND NOT EXISTS (SELECT 1 FROM replicas WHERE blob = parts.blob AND state IN ('ready', 'spare'))
                   LIMIT $1";
        self.db.select(sql, &[&LOST_SHOWN]).await
    }
}
