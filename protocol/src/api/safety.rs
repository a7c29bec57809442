use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{FileName, Status};
use crate::Timestamp;

/// `GET /api/v1/status`: the [`Status`], and whether the files are safe.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct StatusReport {
    #[serde(flatten)]
    pub status: Status,
    /// Absent while the answering node cannot reach the catalog, or has yet to count.
    #[serde(default)]
    pub safety: Option<Safety>,
    /// What the operator should see to, each as a sentence.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// The current files, by their whole copies on nodes that are up.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Safety {
    /// When the count began.
    pub counted: Timestamp,
    pub files: u64,
    /// Files with fewer copies than their minimum, or in fewer sites.
    pub below_minimum: u64,
    pub one_copy: u64,
    pub no_copy: u64,
    /// Some of the files below their minimum, those with the fewest copies first.
    pub worst: Vec<FileAtRisk>,
    /// When the copies on a node that is away will be made again. Absent if none is waited for.
    pub repair_starts: Option<Timestamp>,
}

/// A file that is below its minimum, or has only one copy.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FileAtRisk {
    pub file: FileName,
    pub copies: u32,
    /// The bucket's `min_copies`, or the number of nodes if that is less.
    pub minimum: u32,
    /// Also true of enough copies in too few sites.
    pub below_minimum: bool,
}

/// `GET /api/v1/at-risk`, for admins: a page of such files, by bucket and key. It may be empty
/// without being the last.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FilesAtRisk {
    pub files: Vec<FileAtRisk>,
    /// The `after` of the next page, if there is one.
    pub next: Option<String>,
}

impl StatusReport {
    pub fn new(status: Status, safety: Option<Safety>, warnings: Vec<String>) -> Self {
        Self { status, safety, warnings }
    }
}

impl FileAtRisk {
    pub fn new(file: FileName, copies: u32, minimum: u32, below_minimum: bool) -> Self {
        Self { file, copies, minimum, below_minimum }
    }
}

impl Safety {
    /// The answer to "are my files safe now?", as the CLI and the web page give it.
    pub fn verdict(&self) -> String {
        let Self { files, below_minimum, one_copy, no_copy, .. } = self;
        match (files, below_minimum, one_copy) {
            (0, ..) => "no files yet".to_owned(),
            (_, 0, 0) => format!("safe: {files} of {files} have their minimum of copies"),
            (_, 0, _) => {
                format!("{one_copy} of {files} have only one copy, which is their minimum")
            }
            _ => format!(
                "AT RISK: {below_minimum} of {files} below their minimum, \
                 {one_copy} with one copy, {no_copy} with none in reach"
            ),
        }
    }
}
