//! Why an operation failed, in the terms that every front passes on.

use std::borrow::Cow;

use granary_catalog::Refusal;
use granary_protocol::{Code, Invalid};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}{}", cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default())]
pub(crate) struct Error {
    pub(crate) code: Code,
    /// For the caller.
    pub(crate) detail: Cow<'static, str>,
    /// For the log alone: it may name hosts and paths.
    pub(crate) cause: Option<String>,
}

impl Error {
    pub(crate) fn new(code: Code, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { code, detail: detail.into(), cause: None }
    }

    pub(crate) fn invalid(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Code::InvalidRequest, detail)
    }

    pub(crate) fn internal(cause: impl ToString) -> Self {
        Self::new(Code::Internal, "the server failed; its log says why").because(cause)
    }

    pub(crate) fn disk_full() -> Self {
        Self::new(Code::DiskFull, "there is no room; delete files or add capacity")
    }

    pub(crate) fn because(self, cause: impl ToString) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::new(Code::InvalidName, invalid.to_string())
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::NoSuchBucket => Code::NoSuchBucket,
            Refusal::NoSuchUser | Refusal::NoSuchNode | Refusal::NoSuchUpload => Code::NotFound,
            Refusal::BucketNotEmpty | Refusal::OwnsBuckets | Refusal::HoldsCopies => Code::NotEmpty,
            Refusal::AlreadyDone | Refusal::Occupied | Refusal::Overtaken | Refusal::LastNode => {
                Code::Conflict
            }
            Refusal::PreconditionFailed => Code::PreconditionFailed,
            Refusal::QuotaExceeded => Code::QuotaExceeded,
            Refusal::LinkUsedUp => Code::LinkUsedUp,
            Refusal::TooFewCopies => Code::NotEnoughCopies,
            Refusal::BytesGone
            | Refusal::Suspect
            | Refusal::Unseated
            | Refusal::Displaced
            | Refusal::OtherCluster
            | Refusal::WrongSecret
            | Refusal::Removed => Code::Unavailable,
        };
        Self::new(code, refusal.to_string())
    }
}

impl From<granary_catalog::Error> for Error {
    fn from(error: granary_catalog::Error) -> Self {
        use granary_catalog::Error as Catalog;
        match error {
            Catalog::Refused(refusal) => refusal.into(),
            Catalog::Unavailable(_) => {
                Self::new(Code::Unavailable, "the catalog cannot be reached").because(error)
            }
            Catalog::Unconfirmed(_) => {
                let detail = "the catalog did not answer, so the change may or may not be made";
                Self::new(Code::OutcomeUnknown, detail).because(error)
            }
            Catalog::Full => Self::disk_full().because(error),
            Catalog::Unusable(_) => Self::internal(error),
        }
    }
}

impl From<granary_store::Error> for Error {
    fn from(error: granary_store::Error) -> Self {
        use granary_store::Error as Store;
        match error {
            Store::Full => Self::disk_full(),
            Store::Damaged(_)
            | Store::Missing
            | Store::Unavailable(_)
            | Store::Cancelled
            | Store::Busy => {
                Self::new(Code::Unavailable, "no sound copy can be reached just now").because(error)
            }
            Store::OutOfRange => Self::new(Code::RangeNotSatisfiable, error.to_string()),
            Store::Locked(_) | Store::NewerFormat(_) | Store::Io(_) => Self::internal(error),
        }
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(error)
    }
}
