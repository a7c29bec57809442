//! Mending a suspect catalog from what the nodes remember.
//!
//! Evidence can come in any order and any number of times. A version is current when no node has
//! its tombstone and no version of its key was committed later.

use std::{collections::HashMap, time::Duration};

use granary_protocol::{BlobId, NodeName, VersionId, api::Part};

use crate::{
    Bucket, Catalog, Error, Named, Notice, Refusal, Subject, Version,
    commit::shard,
    sql::{Batch, Json, List, Lock},
};

impl Catalog {
    pub async fn is_suspect(&self) -> Result<bool, Error> {
        Ok(self.db.select::<bool>("SELECT suspect FROM cluster", &[]).await?.contains(&true))
    }

    /// Stops all writes and removals until the catalog has been checked.
    pub async fn suspect(&self) -> Result<(), Error> {
        self.db.execute("UPDATE cluster SET suspect = 1", &[]).await
    }

    /// Ends the suspicion. The nodes forget their views, and every blob is reviewed.
    pub async fn trust(&self) -> Result<Notice, Error> {
        let mut batch = Batch::write();
        batch.execute("UPDATE cluster SET suspect = 0", &[]);
        batch.survey_all();
        self.change(batch, Subject::Everything).await
    }

    /// Takes in the versions and tombstones that are news, and returns how many were. A bucket
    /// that is missing is made by `blank`. Two round trips.
    pub async fn adopt_names(
        &self,
        names: &[Named],
        grace: Duration,
        blank: impl Fn(&Version) -> Bucket,
    ) -> Result<usize, Error> {
        let ids = List::of(names.iter().map(|named| named.version.file.version));
        let sql = "SELECT id, retired IS NULL FROM versions WHERE id IN $1";
        let known: HashMap<VersionId, bool> =
            self.db.select(sql, &[&ids]).await?.into_iter().collect();
        let is_news = |named: &&Named| {
            known.get(&named.version.file.version).is_none_or(|current| *current && !named.current)
        };

        let mut batch = Batch::suspected();
        let mut news = Vec::new();
        for named in names.iter().filter(is_news) {
            if named.current {
                let bucket = Bucket { revision: 1, ..blank(&named.version) };
                batch.execute(
                    "INSERT INTO buckets (name, owner, created, revision, min_copies, record)
                     VALUES ($1, $2, $3, 1, $4, $5) ON CONFLICT DO NOTHING",
                    &[
                        &bucket.name,
                        &bucket.owner,
                        &bucket.created,
                        &bucket.min_copies,
                        &Json(&bucket),
                    ],
                );
            }
            batch.adopt_version(named, grace);
            batch.elect_current(named, grace);
            // An old tombstone for a version that the catalog has rightly purged is no news.
            let was_known = known.contains_key(&named.version.file.version);
            news.push(batch.query::<bool>(
                "SELECT 1 FROM versions WHERE id = $1 AND (expires IS NULL OR $2 = 1)",
                &[&named.version.file.version, &was_known],
            ));
        }
        let mut output = self.db.run(batch).await?;
        news.into_iter().try_fold(0, |count, rows| Ok(count + output.take(rows)?.len()))
    }

    /// Makes a node's list agree with its disk: it is listed for `ready`, and not for `missing`.
    pub async fn adopt_copies(
        &self,
        node: &NodeName,
        ready: &[Part],
        missing: &[BlobId],
    ) -> Result<(), Error> {
        let mut batch = Batch::suspected();
        ready.iter().for_each(|part| batch.adopt_blob(part));
        batch.execute(
            "INSERT INTO replicas (blob, node, state, reason, since)
             SELECT id, $1, 'ready', 'found by a check', $now FROM blobs WHERE id IN $2 AND gone IS NULL
             ON CONFLICT (blob, node) DO UPDATE SET state = 'ready'",
            &[node, &List::of(ready.iter().map(|part| part.blob))],
        );
        batch.execute(
            "DELETE FROM replicas WHERE node = $1 AND blob IN $2",
            &[node, &List::of(missing)],
        );
        self.db.run(batch).await.map(drop)
    }
}

impl Batch {
    /// A write that is safe only while no other can happen.
    fn suspected() -> Self {
        let mut batch = Self::write();
        batch.lock(Lock::References);
        batch.require(Refusal::AlreadyDone, "(SELECT suspect FROM cluster) = 1", &[]);
        batch
    }

    fn adopt_blob(&mut self, Part { blob, size, blake3 }: &Part) {
        self.execute(
            "INSERT INTO blobs (id, size, blake3, created) VALUES ($1, $2, $3, $now) ON CONFLICT DO NOTHING",
            &[blob, size, blake3],
        );
    }

    /// A version whose bytes the catalog has declared gone was deleted, whatever the node thinks.
    fn adopt_version(&mut self, Named { version, ordinal, current }: &Named, grace: Duration) {
        let Version { bucket, file, parts, extra } = version;
        let blobs = List::of(parts.iter().map(|part| part.blob));
        self.execute(
            "INSERT INTO versions (id, bucket, key, ordinal, size, etag, file, parts, extra)
             SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9
             WHERE NOT EXISTS (SELECT 1 FROM blobs WHERE id IN $10 AND gone IS NOT NULL)
             ON CONFLICT DO NOTHING",
            &[
                &file.version,
                bucket,
                &file.key,
                ordinal,
                &file.size,
                &file.etag,
                &Json(file),
                &Json(parts),
                &Json(extra),
                &blobs,
            ],
        );
        parts.iter().for_each(|part| self.adopt_blob(part));
        self.execute(
            "INSERT INTO parts (version, blob) SELECT versions.id, blobs.id FROM versions, blobs
             WHERE versions.id = $1 AND blobs.id IN $2 ON CONFLICT DO NOTHING",
            &[&file.version, &blobs],
        );
        if !current {
            self.execute(
                "UPDATE versions SET retired = $now, expires = $now + $2 WHERE id = $1 AND retired IS NULL",
                &[&file.version, &grace],
            );
        }
    }

    /// Points the name at its newest version, or frees it if that one has ended.
    fn elect_current(&mut self, Named { version, .. }: &Named, grace: Duration) {
        let (bucket, key) = (&version.bucket, &version.file.key);
        let shard = shard(bucket, key);
        let count = "INSERT INTO usage (bucket, shard, bytes, files)
                     SELECT $1, $3, $4 * size, $4 FROM files JOIN versions ON id = version
                     WHERE files.bucket = $1 AND files.key = $2
                     ON CONFLICT (bucket, shard)
                     DO UPDATE SET bytes = usage.bytes + excluded.bytes, files = usage.files + excluded.files";
        self.execute(count, &[bucket, key, &shard, &-1_i64]);
        self.execute(
            "UPDATE versions SET retired = $now, expires = $now + $3
             WHERE bucket = $1 AND key = $2 AND expires IS NULL AND ordinal < (
                 SELECT max(ordinal) FROM versions
                 WHERE bucket = $1 AND key = $2 AND (expires IS NULL OR retired IS NOT NULL))",
            &[bucket, key, &grace],
        );
        self.execute("DELETE FROM files WHERE bucket = $1 AND key = $2", &[bucket, key]);
        self.execute(
            "INSERT INTO files (bucket, key, version) SELECT bucket, key, id FROM versions
             WHERE bucket = $1 AND key = $2 AND expires IS NULL ORDER BY id LIMIT 1",
            &[bucket, key],
        );
        self.execute(count, &[bucket, key, &shard, &1_i64]);
    }
}
