use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, de::IgnoredAny};
use utoipa::ToSchema;

use crate::{BucketName, PolicyName, PolicySettings, Timestamp, UserName};

/// The body of `PUT /api/v1/buckets/{bucket}`, which answers with a [`Bucket`]. A field left out
/// stays as it is. With `If-None-Match: *` the request only creates, with `If-Match: *` it only
/// changes.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct BucketChange {
    pub public: Option<bool>,
    pub policy: Option<PolicyName>,
    pub min_copies: Option<u32>,
    /// `null` lifts the quota.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>)]
    pub quota: Option<Option<u64>>,
    /// Only an admin may name someone else.
    pub owner: Option<UserName>,
    #[serde(flatten)]
    pub settings: PolicySettings,
    /// Fields that nothing above took, kept so that a misspelling can be refused by name.
    #[serde(flatten, skip_serializing)]
    #[schema(ignore, value_type = Object)]
    pub unknown: BTreeMap<String, IgnoredAny>,
}

fn present<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Option<u64>>, D::Error> {
    Option::deserialize(input).map(Some)
}

/// `GET /api/v1/buckets/{bucket}`. `DELETE` removes an empty one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Bucket {
    pub name: BucketName,
    pub owner: UserName,
    pub public: bool,
    pub policy: PolicyName,
    pub min_copies: u32,
    pub quota: Option<u64>,
    pub created: Timestamp,
    /// The size of the current versions, each counted once however many copies it has.
    pub used: u64,
    pub files: u64,
    #[serde(flatten)]
    pub settings: PolicySettings,
}

/// `GET /api/v1/buckets`: the caller's, or everyone's for an admin.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Buckets {
    pub buckets: Vec<Bucket>,
}

/// `POST /api/v1/buckets/{bucket}/preview` takes what `PUT` takes, changes nothing, and says where
/// the change would lead.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Preview {
    /// The bucket as it would be.
    pub bucket: Bucket,
    /// The bytes that nodes would pull.
    pub bytes_to_copy: u64,
    /// The bytes of the copies that would become spares.
    pub bytes_to_release: u64,
    pub before: Standing,
    pub after: Standing,
    /// How many files were planned. If that is not all of them, the figures are estimates.
    pub files_planned: u64,
}

/// How a bucket's files are kept.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Standing {
    /// The bytes of all ready copies.
    pub stored: u64,
    /// The mean of the files' expected availability; absent if there are none.
    pub availability: Option<f64>,
}
