//! Uploads in parts, which may arrive at any node and in any order.
//!
//! Each part is a draft: a version that no name holds. So its bytes are kept and repaired like any
//! others, and go the way of any expired version once the upload has ended.

use std::{collections::BTreeMap, time::Duration};

use granary_protocol::{BucketName, Key, Timestamp, UserName, VersionId, api::ListQuery};
use serde::{Deserialize, Serialize};

use crate::{
    Bucket, Catalog, Commit, Committed, Error, Notice, Refusal, Version,
    listing::{BEYOND, PAGE, folder, followed_by},
    sql::{Batch, Json, Lock},
};

/// A draft ends with its upload, never by itself, so that a new part need not renew the others.
const NEVER: i64 = i64::MAX;
/// How many uploads one sweep ends. Each takes a lock.
const SWEEP: usize = 50;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Multipart {
    /// Also that of the version it becomes, so that completing it can be repeated.
    pub id: VersionId,
    pub key: Key,
    pub initiator: UserName,
    pub created: Timestamp,
    pub content_type: Option<String>,
    pub metadata: BTreeMap<String, String>,
    pub extra: BTreeMap<String, String>,
}

/// The place of a part in an upload.
#[derive(Debug, Clone, Copy)]
pub struct Slot {
    pub upload: VersionId,
    pub number: u32,
}

/// Open uploads, by key and then by id.
#[derive(Debug, Default)]
pub struct MultipartPage {
    pub uploads: Vec<Multipart>,
    pub prefixes: Vec<String>,
    /// The key or prefix, and the id, after which the next page starts, if there is one.
    pub next: Option<(String, Option<VersionId>)>,
}

impl Batch {
    fn require_open(&mut self, bucket: &BucketName, key: &Key, id: VersionId) {
        self.lock(Lock::Multipart(id));
        self.require(
            Refusal::NoSuchUpload,
            "EXISTS (SELECT 1 FROM multiparts WHERE id = $1 AND bucket = $2 AND key = $3 AND expires > $now)",
            &[&id, bucket, key],
        );
    }

    fn end_multipart(&mut self, id: VersionId) {
        self.lock(Lock::Multipart(id));
        for sql in [
            "UPDATE versions SET expires = $now WHERE id IN (SELECT version FROM drafts WHERE multipart = $1)",
            "DELETE FROM drafts WHERE multipart = $1",
            "DELETE FROM multiparts WHERE id = $1",
        ] {
            self.execute(sql, &[&id]);
        }
    }

    /// Renews an upload, and counts the new part against the quota in place of what its slot holds.
    fn reserve(&mut self, Commit { bucket, version, .. }: &Commit<'_>, slot: Slot, life: Duration) {
        self.execute(
            "UPDATE multiparts SET expires = $now + $4, bytes = bytes + $3 - coalesce(
                 (SELECT size FROM drafts JOIN versions ON versions.id = version
                  WHERE multipart = $1 AND number = $2), 0)
             WHERE id = $1",
            &[&slot.upload, &slot.number, &version.file.size, &life],
        );
        if bucket.quota.is_some() {
            self.lock(Lock::Bucket(&bucket.name));
            // As in a single upload, the file that it is to replace does not count.
            self.require(
                Refusal::QuotaExceeded,
                "(SELECT quota IS NULL OR quota >=
                        (SELECT coalesce(sum(bytes), 0) FROM usage WHERE bucket = $1)
                      + (SELECT sum(bytes) FROM multiparts WHERE bucket = $1)
                      - coalesce((SELECT size FROM files JOIN versions ON id = version
                                  WHERE files.bucket = $1 AND files.key = $2), 0)
                  FROM buckets WHERE name = $1)",
                &[&bucket.name, &version.file.key],
            );
        }
    }
}

impl Catalog {
    /// Opens an upload, which expires once no part has come for `life`.
    pub async fn begin_multipart(
        &self,
        bucket: &Bucket,
        upload: &Multipart,
        life: Duration,
    ) -> Result<(), Error> {
        let mut batch = Batch::trusted();
        batch.require_bucket(bucket);
        batch.execute(
            "INSERT INTO multiparts (id, bucket, key, record, bytes, expires) VALUES ($1, $2, $3, $4, 0, $now + $5)",
            &[&upload.id, &bucket.name, &upload.key, &Json(upload), &life],
        );
        self.db.run(batch.once()).await.map(drop)
    }

    /// An open upload, and up to `limit` of its parts with numbers above `after`, in order.
    pub async fn multipart(
        &self,
        bucket: &BucketName,
        key: &Key,
        id: VersionId,
        after: u32,
        limit: u32,
    ) -> Result<(Multipart, Vec<(u32, Version)>), Error> {
        let mut batch = Batch::read();
        // These come first: an upload that is open afterwards had not lost them.
        let drafts = batch.query(
            "SELECT number, bucket, file, parts, extra FROM drafts JOIN versions ON id = version
             WHERE multipart = $1 AND number > $2 ORDER BY number LIMIT $3",
            &[&id, &after, &limit],
        );
        let upload = batch.query(
            "SELECT record FROM multiparts WHERE id = $1 AND bucket = $2 AND key = $3 AND expires > $now",
            &[&id, bucket, key],
        );
        let mut output = self.db.run(batch).await?;
        let Json(upload) = output.optional(upload)?.ok_or(Refusal::NoSuchUpload)?;
        Ok((upload, output.take(drafts)?))
    }

    /// Puts a version in a slot, in place of any that was there, and gives the upload a new `life`.
    /// After [`Error::Unconfirmed`] it is safe to call again.
    pub async fn add_draft(
        &self,
        commit: &Commit<'_>,
        slot: Slot,
        life: Duration,
    ) -> Result<Committed, Error> {
        let Commit { bucket, version, stored, review, .. } = *commit;
        let (id, Slot { upload, number }) = (version.file.version, slot);
        let mut batch = Batch::trusted();
        batch.require(
            Refusal::AlreadyDone,
            "NOT EXISTS (SELECT 1 FROM versions WHERE id = $1)",
            &[&id],
        );
        batch.require_bucket(bucket);
        batch.require_open(&bucket.name, &version.file.key, upload);
        batch.reserve(commit, slot, life);
        let replaced = batch.query::<bool>(
            "UPDATE versions SET expires = $now
             WHERE id = (SELECT version FROM drafts WHERE multipart = $1 AND number = $2) RETURNING 1",
            &[&upload, &number],
        );
        batch.insert_version(version, stored, review);
        batch.execute("UPDATE versions SET expires = $2 WHERE id = $1", &[&id, &NEVER]);
        batch.execute(
            "INSERT INTO drafts (multipart, number, version) VALUES ($1, $2, $3)
             ON CONFLICT (multipart, number) DO UPDATE SET version = $3",
            &[&upload, &number, &id],
        );
        match self.db.run(batch.once()).await {
            Err(error) if error.is(Refusal::AlreadyDone) => self.confirm(version).await,
            outcome => {
                let replaced = outcome?.optional(replaced)?.is_some();
                Ok(Committed { replaced, notice: Notice::default() })
            }
        }
    }

    /// Commits the version that has an open upload's id, and ends that upload. It can be repeated
    /// for as long as the version is kept.
    pub async fn complete_multipart(&self, commit: &Commit<'_>) -> Result<Committed, Error> {
        let file = &commit.version.file;
        let mut batch = Batch::trusted();
        batch.require(
            Refusal::NoSuchUpload,
            "EXISTS (SELECT 1 FROM multiparts WHERE id = $1 AND expires > $now)
             OR EXISTS (SELECT 1 FROM versions WHERE id = $1 AND etag = $2)",
            &[&file.version, &file.etag],
        );
        batch.end_multipart(file.version);
        self.commit_with(batch, commit).await
    }

    pub async fn abort_multipart(
        &self,
        bucket: &Bucket,
        key: &Key,
        id: VersionId,
    ) -> Result<(), Error> {
        let mut batch = Batch::trusted();
        batch.require_bucket(bucket);
        batch.require_open(&bucket.name, key, id);
        batch.end_multipart(id);
        self.db.run(batch.once()).await.map(drop)
    }

    /// Ends a page of abandoned uploads. Two round trips when there is any.
    pub async fn expire_multiparts(&self) -> Result<(), Error> {
        let sql = "SELECT id, bucket FROM multiparts WHERE expires <= $now LIMIT $1";
        let due: Vec<(VersionId, BucketName)> = self.db.select(sql, &[&SWEEP]).await?;
        if due.is_empty() {
            return Ok(());
        }
        let mut batch = Batch::trusted();
        for (id, bucket) in &due {
            batch.lock_shared(Lock::Bucket(bucket));
            batch.end_multipart(*id);
        }
        self.db.run(batch).await.map(drop)
    }

    /// With `after_id`, the page starts among the uploads of the key `query.after`.
    pub async fn multiparts(
        &self,
        bucket: &BucketName,
        query: &ListQuery,
        after_id: Option<VersionId>,
    ) -> Result<MultipartPage, Error> {
        let limit = query.limit.unwrap_or(PAGE).min(PAGE) as usize;
        let (after, after_id) = match folder(query, &query.after) {
            Some(folder) => (followed_by(folder, BEYOND), None),
            None => (query.after.clone().into_bytes(), after_id),
        };
        let (from, to) = (query.prefix.clone().into_bytes(), followed_by(&query.prefix, BEYOND));
        let sql = "SELECT record FROM multiparts
                   WHERE bucket = $1 AND key >= $2 AND key < $3 AND (key > $4 OR key = $4 AND id > $5)
                   AND expires > $now ORDER BY key, id LIMIT $6";
        let rows: Vec<Json<Multipart>> =
            self.db.select(sql, &[bucket, &from, &to, &after, &after_id, &(limit + 1)]).await?;

        let mut page = MultipartPage::default();
        let truncated = rows.len() > limit;
        for Json(upload) in rows.into_iter().take(limit) {
            if let Some(folder) = folder(query, upload.key.as_str()) {
                page.next = truncated.then(|| (folder.to_owned(), None));
                page.prefixes.push(folder.to_owned());
            } else {
                page.next = truncated.then(|| (upload.key.to_string(), Some(upload.id)));
                page.uploads.push(upload);
            }
        }
        page.prefixes.dedup();
        Ok(page)
    }
}
