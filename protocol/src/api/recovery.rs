use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::NodeName;

/// The body of `POST /api/v1/catalog/check`, for admins, which answers with a [`CheckStep`]. Each
/// call does a little; repeat it with the `next` of its answer until there is none.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Check {
    /// Refuse unless the catalog has lost something that the nodes remember.
    pub rebuild: bool,
    /// Trust the catalog again even though some nodes cannot be asked.
    pub force: bool,
    pub cursor: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct CheckStep {
    /// Of this step alone.
    pub findings: Findings,
    pub next: Option<String>,
}

/// What a check has found. Whatever could be mended is being mended.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Findings {
    /// Whole copies on the nodes' disks.
    pub copies: u64,
    /// Copies that were listed and are not there.
    pub missing: u64,
    /// Copies that are there and were not in the catalog.
    pub unlisted: u64,
    /// Versions and deletions that the nodes remembered and the catalog did not.
    pub adopted: u64,
    /// Copies that belong to no known file. They are left alone.
    pub nameless: u64,
    /// Nodes that could not be asked.
    pub absent: Vec<NodeName>,
    /// Some of the files, as `bucket/key`, that have no whole copy.
    pub lost: Vec<String>,
}

impl std::ops::AddAssign for Findings {
    fn add_assign(&mut self, other: Self) {
        self.copies += other.copies;
        self.missing += other.missing;
        self.unlisted += other.unlisted;
        self.adopted += other.adopted;
        self.nameless += other.nameless;
        self.absent.extend(other.absent);
        self.lost.extend(other.lost);
    }
}
