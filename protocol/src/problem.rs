//! Errors on the wire: RFC 9457 problem documents.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The stable name of what went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    InvalidName,
    InvalidRequest,
    BadDigest,
    IncompleteBody,
    Unauthenticated,
    PasswordRequired,
    Forbidden,
    NoSuchBucket,
    NoSuchFile,
    NotFound,
    MethodNotAllowed,
    /// The client stopped sending.
    Stalled,
    AlreadyExists,
    NotEmpty,
    Conflict,
    VersionGone,
    LinkExpired,
    LinkUsedUp,
    LinkRevoked,
    PreconditionFailed,
    TooLarge,
    RangeNotSatisfiable,
    RateLimited,
    Internal,
    /// Nothing changed; another try or another node may work.
    Unavailable,
    /// Too few nodes could store the upload; nothing changed.
    NotEnoughCopies,
    /// The change may or may not have been made.
    OutcomeUnknown,
    QuotaExceeded,
    DiskFull,
    /// A code from a later release.
    #[serde(other)]
    Unknown,
}

impl Code {
    /// The HTTP status that goes with this code.
    pub const fn status(self) -> u16 {
        match self {
            Self::InvalidName | Self::InvalidRequest | Self::BadDigest | Self::IncompleteBody => {
                400
            }
            Self::Unauthenticated | Self::PasswordRequired => 401,
            Self::Forbidden => 403,
            Self::NoSuchBucket | Self::NoSuchFile | Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::Stalled => 408,
            Self::AlreadyExists | Self::NotEmpty | Self::Conflict => 409,
            Self::VersionGone | Self::LinkExpired | Self::LinkUsedUp | Self::LinkRevoked => 410,
            Self::PreconditionFailed => 412,
            Self::TooLarge => 413,
            Self::RangeNotSatisfiable => 416,
            Self::RateLimited => 429,
            Self::Internal | Self::Unknown => 500,
            Self::Unavailable | Self::NotEnoughCopies | Self::OutcomeUnknown => 503,
            Self::QuotaExceeded | Self::DiskFull => 507,
        }
    }
}

/// The body of every error answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    pub status: u16,
    pub code: Code,
    pub title: String,
    /// What happened and what to do next. It may quote users' text.
    pub detail: String,
}
