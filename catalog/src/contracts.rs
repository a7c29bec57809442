//! How many bytes of backups each node is listed for, kept as sums so that reading them is cheap.

use granary_protocol::{BlobId, NodeName};

use crate::{
    Catalog, Error,
    sql::{Batch, List, Lock},
};

/// Takes the contracts that meet a condition on `$1` out of the loads, and forgets them.
macro_rules! end_contracts {
    ($batch:expr, $condition:literal, $blobs:expr) => {
        $batch.lock(Lock::Contracts);
        $batch.execute(
            concat!(
                "UPDATE loads SET bytes = bytes - ended.size
                 FROM (SELECT node, sum(size) AS size FROM contracts WHERE ",
                $condition,
                " GROUP BY node) AS ended WHERE ended.node = loads.node"
            ),
            &[$blobs],
        );
        $batch.execute(concat!("DELETE FROM contracts WHERE ", $condition), &[$blobs]);
    };
}

impl Batch {
    pub(crate) fn end_contracts_of_gone(&mut self, blobs: &List) {
        end_contracts!(
            self,
            "blob IN (SELECT id FROM blobs WHERE id IN $1 AND gone IS NOT NULL)",
            blobs
        );
    }
}

impl Catalog {
    /// The bytes under contract with each node that has any.
    pub async fn loads(&self) -> Result<Vec<(NodeName, u64)>, Error> {
        self.db.select("SELECT node, bytes FROM loads WHERE bytes > 0 ORDER BY node", &[]).await
    }

    /// Makes the contracts of `backups` just their listed copies, and ends those of `others`.
    /// It may be repeated.
    pub async fn reconcile_contracts(
        &self,
        backups: &[BlobId],
        others: &[BlobId],
    ) -> Result<(), Error> {
        let (all, backups) = (List::of(backups.iter().chain(others)), List::of(backups));
        let mut batch = Batch::trusted();
        end_contracts!(batch, "blob IN $1", &all);
        batch.execute(
            "INSERT INTO contracts (blob, node, size)
             SELECT blob, node, size FROM replicas JOIN blobs ON id = blob
             WHERE blob IN $1 AND state IN ('ready', 'pulling') AND gone IS NULL",
            &[&backups],
        );
        batch.execute(
            "INSERT INTO loads (node, bytes)
             SELECT node, sum(size) FROM contracts WHERE blob IN $1 GROUP BY node
             ON CONFLICT (node) DO UPDATE SET bytes = loads.bytes + excluded.bytes",
            &[&backups],
        );
        self.db.run(batch).await.map(drop)
    }
}
