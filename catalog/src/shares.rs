//! Share links, and the downloads that count against their caps.

use std::time::Duration;

use granary_protocol::{Blake3, BucketName, Key, ShareId, Timestamp, UserName};
use serde::{Deserialize, Serialize};

use crate::{
    Bucket, Catalog, Error, Notice, Refusal, Stamp, Subject,
    sql::{Batch, FromRow, Json, Lock, Secret, Value},
};

/// How long a client may come back to a download that it has claimed.
pub(crate) const RESUME_WINDOW: Duration = Duration::from_hours(24);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Share {
    pub id: ShareId,
    pub owner: UserName,
    pub bucket: BucketName,
    /// When that bucket was created; the link does not reach into a later one of the same name.
    pub bucket_created: Timestamp,
    pub target: Target,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    /// As a PHC string.
    pub password_hash: Option<String>,
    pub max_downloads: Option<u32>,
    pub revoked: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    File(Key),
    /// Empty, or ending in a slash.
    Folder(String),
}

impl FromRow for Share {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (Json(share), revoked) = FromRow::from_row(row)?;
        Some(Self { revoked, ..share })
    }
}

/// One client's download of one file through a link with a cap.
#[derive(Debug, Clone, Copy)]
pub struct Claim {
    pub share: ShareId,
    /// Stands for the client and the file.
    pub client: Blake3,
}

impl Catalog {
    pub async fn add_share(&self, bucket: &Bucket, share: &Share) -> Result<Notice, Error> {
        let mut batch = Batch::trusted();
        batch.require_bucket(bucket);
        batch.require_user(&share.owner);
        batch.execute(
            "INSERT INTO shares (id, owner, bucket, record, ends) VALUES ($1, $2, $3, $4, $5)",
            &[
                &Secret(share.id.to_string()),
                &share.owner,
                &share.bucket,
                &Secret(Json(share)),
                &share.expires,
            ],
        );
        if let Target::File(key) = &share.target {
            // A link foretells downloads.
            batch.execute(
                "UPDATE blobs SET shared = $now, review = $now, revision = $3 WHERE id IN (
                     SELECT blob FROM files JOIN parts USING (version) WHERE bucket = $1 AND key = $2)",
                &[&share.bucket, key, &Stamp::random()],
            );
        }
        self.change(batch, Subject::Share(share.id)).await
    }

    /// The unrevoked links that a user made or that lead into their buckets, or everyone's, with
    /// their counts of downloads.
    pub async fn shares(&self, user: Option<&UserName>) -> Result<Vec<(Share, u32)>, Error> {
        let sql = "SELECT record, revoked, downloads FROM shares WHERE revoked = 0
                   AND (owner = coalesce($1, owner) OR bucket IN (SELECT name FROM buckets WHERE owner = $1))";
        let mut shares: Vec<(Share, u32)> = self.db.select(sql, &[&user.cloned()]).await?;
        shares.sort_by_key(|(share, _)| (share.created, share.id));
        Ok(shares)
    }

    pub async fn revoke_share(&self, id: ShareId) -> Result<Notice, Error> {
        let mut batch = Batch::write();
        batch.execute("UPDATE shares SET revoked = 1, ends = $now WHERE id = $1", &[&id]);
        self.change(batch, Subject::Share(id)).await
    }

    /// Whether a new download by this client would be let through. It counts nothing.
    pub async fn may_claim(&self, claim: Claim, cap: u32) -> Result<bool, Error> {
        let sql = "SELECT downloads < $3 OR EXISTS (SELECT 1 FROM claims
                       WHERE share = $1 AND client = $2 AND made > $now - $4 AND finished = 0)
                   FROM shares WHERE id = $1";
        let rows: Vec<bool> =
            self.db.select(sql, &[&claim.share, &claim.client, &cap, &RESUME_WINDOW]).await?;
        Ok(rows == [true])
    }

    /// Counts a download, unless it continues one. A client that was sent the last byte may still
    /// resume, since that byte may have died in a buffer; it may not start over.
    pub async fn claim(
        &self,
        Claim { share, client }: Claim,
        cap: u32,
        resumes: bool,
    ) -> Result<(), Error> {
        let mut batch = Batch::trusted();
        batch.lock(Lock::Share(share));
        batch.execute(
            "DELETE FROM claims WHERE share = $1 AND client = $2
             AND (made <= $now - $3 OR finished = 1 AND $4 = 0)",
            &[&share, &client, &RESUME_WINDOW, &resumes],
        );
        batch.execute(
            "UPDATE shares SET downloads = downloads + 1
             WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM claims WHERE share = $1 AND client = $2)",
            &[&share, &client],
        );
        batch.require(
            Refusal::LinkUsedUp,
            "(SELECT downloads FROM shares WHERE id = $1) <= $2",
            &[&share, &cap],
        );
        batch.execute(
            "INSERT INTO claims (share, client, finished, made) VALUES ($1, $2, 0, $now)
             ON CONFLICT DO NOTHING",
            &[&share, &client],
        );
        self.db.run(batch.once()).await.map(drop)
    }

    pub async fn finish_claim(&self, Claim { share, client }: Claim) -> Result<(), Error> {
        let mut batch = Batch::write().once();
        batch.execute(
            "UPDATE claims SET finished = 1 WHERE share = $1 AND client = $2",
            &[&share, &client],
        );
        self.db.run(batch).await.map(drop)
    }
}
