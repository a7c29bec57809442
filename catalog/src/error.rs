//! What can go wrong, named for what the caller does next.

use std::sync::Arc;

pub(crate) type Cause = Arc<dyn std::error::Error + Send + Sync>;

#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// A rule stood in the way, and nothing changed.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Nothing changed; try again later.
    #[error("the catalog cannot be reached: {0}")]
    Unavailable(Cause),
    /// A write was sent and no answer came. It may have been made. A background write may be made
    /// yet, for a few seconds; a user's write can no longer come after one that begins now.
    #[error("the catalog did not confirm a write: {0}")]
    Unconfirmed(Cause),
    /// Nothing changed; make room and try again.
    #[error("the database's disk is full")]
    Full,
    /// Trying again will not help until an operator has acted.
    #[error("the database cannot be used: {0}")]
    Unusable(Cause),
}

impl Error {
    pub(crate) fn unavailable(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Unavailable(cause.into().into())
    }

    pub(crate) fn unusable(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Unusable(cause.into().into())
    }

    pub fn is(&self, refusal: Refusal) -> bool {
        matches!(self, Self::Refused(actual) if *actual == refusal)
    }
}

/// A rule of the catalog that a write would have broken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no such bucket")]
    NoSuchBucket,
    #[error("there is no such user")]
    NoSuchUser,
    #[error("there is no such node")]
    NoSuchNode,
    #[error("there is no such upload; it may have been completed or aborted, or have expired")]
    NoSuchUpload,
    #[error("it has been done already")]
    AlreadyDone,
    #[error("someone else changed it meanwhile; try again")]
    Overtaken,
    #[error("the bucket still holds files; remove them first")]
    BucketNotEmpty,
    #[error("the user still owns buckets; remove them or give them another owner first")]
    OwnsBuckets,
    #[error("the node still holds copies; drain it first, or force the removal if it is lost")]
    HoldsCopies,
    #[error("no other node could take the copies")]
    LastNode,
    #[error("the file is not in the state that the request's condition names")]
    PreconditionFailed,
    #[error("the bucket's quota would be exceeded; remove files or ask an admin for more")]
    QuotaExceeded,
    #[error("too few nodes or sites hold the upload")]
    TooFewCopies,
    #[error("the bytes were cleared away before they could be committed")]
    BytesGone,
    #[error("the link has been used as often as it allows")]
    LinkUsedUp,
    #[error("the catalog is older than the nodes remember; run `granary catalog check`")]
    Suspect,
    #[error("the catalog no longer knows this node as it was")]
    Unseated,
    #[error("this node is being removed, or another process has joined under its name")]
    Displaced,
    #[error("the catalog belongs to another cluster than this data folder; check --catalog")]
    OtherCluster,
    #[error("the cluster secret is not the one that the other nodes use")]
    WrongSecret,
    #[error("the database holds a catalog already")]
    Occupied,
    #[error("this node was removed from the cluster; join with an empty data folder")]
    Removed,
}
