use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{BucketName, Key, ShareId, Timestamp, UserName};

/// The body of `POST /api/v1/shares`, which answers with a [`Share`].
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewShare {
    pub bucket: BucketName,
    /// Give either this or `prefix`.
    pub key: Option<Key>,
    /// A folder; empty for the whole bucket.
    pub prefix: Option<String>,
    /// Seconds.
    pub expires_in: Option<u64>,
    pub password: Option<String>,
    pub max_downloads: Option<u32>,
}

/// A link to whatever a name holds when it is followed. `DELETE /api/v1/shares/{id}` revokes it.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Share {
    pub id: ShareId,
    pub url: String,
    pub bucket: BucketName,
    pub key: Option<Key>,
    pub prefix: Option<String>,
    pub owner: UserName,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    pub has_password: bool,
    pub max_downloads: Option<u32>,
    /// Counted only for a link with a cap.
    pub downloads: u32,
}

/// `GET /api/v1/shares`: the caller's unrevoked links, or everyone's for an admin.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Shares {
    pub shares: Vec<Share>,
}
