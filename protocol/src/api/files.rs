use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{Blake3, BlobId, CopyState, Key, Md5, NodeName, SiteName, Timestamp, VersionId};

/// One version of a file: an entry in a listing, and the answer to an upload.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct File {
    pub key: Key,
    pub version: VersionId,
    pub size: u64,
    /// Without its quotes.
    pub etag: String,
    /// Absent, like `blake3`, for a file that was uploaded in parts.
    pub md5: Option<Md5>,
    pub blake3: Option<Blake3>,
    pub modified: Timestamp,
    pub content_type: String,
    /// The user's own items, from `Granary-Meta-*` headers, by lowercase name.
    pub metadata: BTreeMap<String, String>,
}

/// A run of a file's bytes. The parts of a version, in order, are the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Part {
    pub blob: BlobId,
    pub size: u64,
    pub blake3: Blake3,
}

/// What one node has of a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Replica {
    pub node: NodeName,
    pub site: SiteName,
    pub state: CopyState,
    /// Why the copy is there, in words.
    pub reason: String,
    pub since: Timestamp,
}

/// `GET /api/v1/files/{bucket}/{key}`
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct FileInfo {
    #[serde(flatten)]
    pub file: File,
    pub parts: Vec<Part>,
    pub replicas: Vec<Replica>,
    /// The chance that a ready copy is on a node that is up, if nodes fail independently.
    pub availability: f64,
}

/// The query of `GET /api/v1/files/{bucket}`.
#[derive(Debug, Clone, Default, Serialize, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    pub prefix: String,
    /// Keys that hold this after the prefix are rolled up into `prefixes`. Empty means none.
    pub delimiter: String,
    /// Only entries that sort after this.
    pub after: String,
    /// Files and prefixes together; 1,000 by default and at most.
    pub limit: Option<u32>,
}

/// One page of a bucket, in byte order. A shared folder answers `GET /s/{id}` with one too, its
/// keys relative to the folder.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Listing {
    pub files: Vec<File>,
    pub prefixes: Vec<String>,
    /// The `after` of the next page, if there is one.
    pub next: Option<String>,
}
