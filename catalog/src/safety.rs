//! How many copies of each file can be reached.

use granary_protocol::{
    BlobId, BucketName, Key, NodeName,
    api::{FileAtRisk, FileName},
};

use crate::{
    Catalog, Error,
    sql::{Batch, List},
};

const PAGE: usize = 5_000;

/// The files after `($1, $2)`, `$3` at most.
macro_rules! with_page {
    ($rest:literal) => {
        concat!(
            "WITH page AS (SELECT bucket, key, version FROM files WHERE (bucket, key) > ($1, $2)
                           ORDER BY bucket, key LIMIT $3) ",
            $rest
        )
    };
}

/// A file has as many copies as its worst part. A spare counts, since it stays while it is needed.
const WITH_FEW_COPIES: &str = with_page!(
    ", held AS (
         SELECT page.bucket, page.key, count(name) AS copies, count(DISTINCT site) AS sites
         FROM page JOIN parts ON parts.version = page.version
         LEFT JOIN replicas ON replicas.blob = parts.blob AND state IN ('ready', 'spare')
             AND NOT (node = $4 AND replicas.blob IN $5)
         LEFT JOIN nodes ON name = node AND (seen > $now - lease_ms OR name = $4)
         GROUP BY page.bucket, page.key, parts.blob
     ), wanted AS (
         SELECT name, greatest(1, least(min_copies, copies)) AS copies, least(min_copies, sites) AS sites
         FROM buckets, (SELECT count(*) AS copies, count(DISTINCT site) AS sites
                        FROM nodes WHERE draining = 0) AS possible
     )
     SELECT bucket, key, min(held.copies), wanted.copies,
         min(held.copies) < wanted.copies OR min(held.sites) < wanted.sites
     FROM held JOIN wanted ON name = bucket GROUP BY bucket, key, wanted.copies, wanted.sites
     HAVING min(held.copies) < greatest(2, wanted.copies) OR min(held.sites) < wanted.sites
     ORDER BY bucket, key"
);

/// One step of a walk over all current files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SafetyPage {
    /// How many files were looked at.
    pub files: u64,
    /// Those that are below their minimum, or have only one copy.
    pub at_risk: Vec<FileAtRisk>,
    /// Where the next page starts, if there may be one.
    pub next: Option<FileName>,
}

impl Catalog {
    /// Counts the copies on live nodes, less those that `asker` knows to be `damaged` on its disk.
    pub async fn safety(
        &self,
        after: Option<&FileName>,
        asker: &NodeName,
        damaged: &[BlobId],
    ) -> Result<SafetyPage, Error> {
        let bucket = after.map_or("", |name| name.bucket.as_str());
        let key: Vec<u8> = after.map_or("", |name| name.key.as_str()).into();
        let mut batch = Batch::read();
        let last = batch.query::<(BucketName, Key, usize)>(
            with_page!(
                "SELECT bucket, key, count(*) OVER () FROM page ORDER BY bucket DESC, key DESC LIMIT 1"
            ),
            &[&bucket, &key, &PAGE],
        );
        let few = batch.query(WITH_FEW_COPIES, &[&bucket, &key, &PAGE, asker, &List::of(damaged)]);
        let mut output = self.db.run(batch).await?;
        let Some((bucket, key, files)) = output.optional(last)? else {
            return Ok(SafetyPage::default());
        };
        let at_risk = |(bucket, key, copies, minimum, below_minimum)| {
            FileAtRisk::new(FileName { bucket, key }, copies, minimum, below_minimum)
        };
        Ok(SafetyPage {
            files: files as u64,
            at_risk: output.take(few)?.into_iter().map(at_risk).collect(),
            next: (files == PAGE).then_some(FileName { bucket, key }),
        })
    }
}
