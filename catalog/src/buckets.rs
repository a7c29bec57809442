//! Buckets, and how much they hold.

use std::collections::BTreeMap;

use granary_protocol::{BucketName, PolicyName, PolicySettings, Timestamp, UserName};
use serde::{Deserialize, Serialize};

use crate::{
    Catalog, Error, Notice, Refusal, Subject,
    sql::{Batch, Json, Lock},
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    pub name: BucketName,
    pub owner: UserName,
    /// Also tells this bucket from an earlier one of the same name.
    pub created: Timestamp,
    /// Zero until it is first saved.
    pub revision: u64,
    pub public: bool,
    pub quota: Option<u64>,
    pub min_copies: u32,
    pub policy: PolicyName,
    pub settings: PolicySettings,
    /// What a front keeps with a bucket and the others need not understand.
    #[serde(default)]
    pub extra: BTreeMap<String, String>,
}

/// The current versions of a bucket, each counted once.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    pub bytes: u64,
    pub files: u64,
}

impl Batch {
    /// Holds the bucket in place, and checks that it is still the one that the caller saw.
    pub(crate) fn require_bucket(&mut self, bucket: &Bucket) {
        self.lock_shared(Lock::Bucket(&bucket.name));
        self.require(
            Refusal::NoSuchBucket,
            "EXISTS (SELECT 1 FROM buckets WHERE name = $1 AND created = $2)",
            &[&bucket.name, &bucket.created],
        );
    }
}

impl Catalog {
    /// The buckets of one owner, or of all; with `name`, only that one.
    pub async fn buckets(
        &self,
        owner: Option<&UserName>,
        name: Option<&BucketName>,
    ) -> Result<Vec<(Bucket, Usage)>, Error> {
        let sql = "SELECT record, CAST(coalesce(sum(bytes), 0) AS BIGINT), CAST(coalesce(sum(files), 0) AS BIGINT)
                   FROM buckets LEFT JOIN usage ON bucket = name
                   WHERE owner = coalesce($1, owner) AND name = coalesce($2, name)
                   GROUP BY name, record ORDER BY name";
        let rows = self.db.select(sql, &[&owner.cloned(), &name.cloned()]).await?;
        Ok(rows
            .into_iter()
            .map(|(Json(bucket), bytes, files)| (bucket, Usage { bytes, files }))
            .collect())
    }

    /// Saves a new or changed bucket, unless someone has saved it since it was read. With `replan`
    /// the copies of all its files are reviewed.
    pub async fn save_bucket(&self, bucket: &mut Bucket, replan: bool) -> Result<Notice, Error> {
        let saved = Bucket { revision: bucket.revision + 1, ..bucket.clone() };
        let Bucket { name, owner, created, revision, quota, min_copies, .. } = &saved;
        let mut batch = Batch::trusted();
        batch.lock(Lock::Bucket(name));
        batch.require_user(owner);
        if bucket.revision > 0 {
            batch.require_bucket(bucket);
        }
        batch.require(
            Refusal::Overtaken,
            "coalesce((SELECT revision FROM buckets WHERE name = $1), 0) = $2",
            &[name, &bucket.revision],
        );
        batch.execute(
            "INSERT INTO buckets (name, owner, created, revision, quota, min_copies, record)
             VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (name) DO UPDATE
             SET owner = $2, revision = $4, quota = $5, min_copies = $6, record = $7",
            &[name, owner, created, revision, quota, min_copies, &Json(&saved)],
        );
        if replan {
            batch.survey_bucket(name);
        }
        let notice = self.change(batch, Subject::Bucket(name.clone())).await?;
        *bucket = saved;
        Ok(notice)
    }

    /// Removes an empty bucket with its links and unfinished uploads. Its old versions lose their
    /// grace, so that a new owner of the name cannot read them.
    pub async fn remove_bucket(&self, bucket: &Bucket) -> Result<Notice, Error> {
        let name = &bucket.name;
        let mut batch = Batch::trusted();
        batch.lock(Lock::Bucket(name));
        batch.require_bucket(bucket);
        batch.require(
            Refusal::BucketNotEmpty,
            "NOT EXISTS (SELECT 1 FROM files WHERE bucket = $1)",
            &[name],
        );
        for sql in [
            "DELETE FROM buckets WHERE name = $1",
            "DELETE FROM usage WHERE bucket = $1",
            "DELETE FROM shares WHERE bucket = $1",
            "DELETE FROM drafts WHERE multipart IN (SELECT id FROM multiparts WHERE bucket = $1)",
            "DELETE FROM multiparts WHERE bucket = $1",
            "UPDATE versions SET expires = $now WHERE bucket = $1 AND expires > $now",
        ] {
            batch.execute(sql, &[name]);
        }
        self.change(batch, Subject::Bucket(name.clone())).await
    }
}
