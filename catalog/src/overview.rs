//! What an operator's picture needs beyond the nodes.

use std::collections::HashMap;

use granary_protocol::{
    BlobId,
    api::{FileName, Repair},
};

use crate::{
    Catalog, Error,
    sql::{Batch, List},
};

impl Catalog {
    /// The work that is waiting, and a name for each of `blobs` that is part of a current file.
    pub async fn overview(
        &self,
        blobs: &[BlobId],
    ) -> Result<(Repair, HashMap<BlobId, FileName>), Error> {
        let mut batch = Batch::read();
        let pulls = batch.query(
            "SELECT count(*), CAST(coalesce(sum(size), 0) AS BIGINT)
             FROM replicas JOIN blobs ON id = blob WHERE state = 'pulling'",
            &[],
        );
        let reviews = batch.query("SELECT count(*) FROM blobs WHERE review <= $now", &[]);
        let names = batch.query(
            "SELECT blob, versions.bucket, versions.key FROM parts JOIN versions ON id = parts.version
             JOIN files ON files.bucket = versions.bucket AND files.key = versions.key AND files.version = id
             WHERE blob IN $1 LIMIT 10000",
            &[&List::of(blobs)],
        );
        let mut output = self.db.run(batch).await?;
        let (pulling, pulling_bytes) = output.one(pulls)?;
        let repair = Repair { pulling, pulling_bytes, reviews: output.one(reviews)? };
        let name = |(blob, bucket, key)| (blob, FileName { bucket, key });
        Ok((repair, output.take(names)?.into_iter().map(name).collect()))
    }
}
