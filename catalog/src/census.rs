//! Walking over one bucket's blobs, and keeping what was counted for all planners to share.

use granary_protocol::{BlobId, BucketName, Key};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Catalog, Error, Usage,
    sql::{Batch, Json, List},
};

/// A current file, and the size of each of its blobs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub key: Key,
    pub blobs: Vec<(BlobId, u64)>,
}

impl Catalog {
    /// Up to `limit` files of a bucket, in byte order.
    pub async fn entries(
        &self,
        bucket: &BucketName,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<Entry>, Error> {
        let after: Vec<u8> = after.map_or("", Key::as_str).into();
        let sql = "SELECT page.key, blobs.id, blobs.size
                   FROM (SELECT key, version FROM files WHERE bucket = $1 AND key > $2 ORDER BY key LIMIT $3) AS page
                   JOIN parts ON parts.version = page.version JOIN blobs ON blobs.id = parts.blob
                   ORDER BY page.key";
        let rows: Vec<(Key, (BlobId, u64))> =
            self.db.select(sql, &[bucket, &after, &limit]).await?;
        let entry = |rows: &[(Key, _)]| Entry {
            key: rows[0].0.clone(),
            blobs: rows.iter().map(|(_, blob)| *blob).collect(),
        };
        Ok(rows.chunk_by(|a, b| a.0 == b.0).map(entry).collect())
    }

    /// The last census of each of these buckets, and what it holds now. A census that cannot be
    /// read counts as none.
    pub async fn censuses<T: DeserializeOwned>(
        &self,
        buckets: &[BucketName],
    ) -> Result<Vec<(BucketName, Option<T>, Usage)>, Error> {
        let sql = "SELECT name, census, CAST(coalesce(sum(bytes), 0) AS BIGINT), CAST(coalesce(sum(files), 0) AS BIGINT)
                   FROM buckets LEFT JOIN usage ON bucket = name WHERE name IN $1 GROUP BY name, census";
        let rows = self.db.select(sql, &[&List::of(buckets)]).await?;
        let read = |(name, census, bytes, files): (_, Option<String>, _, _)| {
            (name, census.and_then(|json| serde_json::from_str(&json).ok()), Usage { bytes, files })
        };
        Ok(rows.into_iter().map(read).collect())
    }

    pub async fn save_census(
        &self,
        bucket: &BucketName,
        census: &(impl Serialize + Sync),
    ) -> Result<(), Error> {
        self.db
            .execute("UPDATE buckets SET census = $2 WHERE name = $1", &[bucket, &Json(census)])
            .await
    }

    /// Makes these blobs due for review. Plans that are under way fail.
    pub async fn review(&self, blobs: &[BlobId]) -> Result<(), Error> {
        let (mut batch, blobs) = (Batch::trusted(), List::of(blobs));
        batch.revise(&blobs);
        batch.execute(
            "UPDATE blobs SET review = least(coalesce(review, $now), $now) WHERE id IN $1 AND gone IS NULL",
            &[&blobs],
        );
        self.db.run(batch).await.map(drop)
    }
}
