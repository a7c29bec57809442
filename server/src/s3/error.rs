//! The one place where an operation's error becomes S3's.

use axum::response::{IntoResponse, Response};
use granary_protocol::Code;
use http::StatusCode;
use s3s::{S3Error, S3ErrorCode};

use super::amend::amend;
use crate::error::Error;

impl From<Error> for S3Error {
    fn from(error: Error) -> Self {
        error.log();
        let code = match error.code {
            Code::InvalidName | Code::InvalidRequest => S3ErrorCode::InvalidArgument,
            Code::BadDigest => S3ErrorCode::BadDigest,
            Code::IncompleteBody => S3ErrorCode::IncompleteBody,
            Code::Unauthenticated => {
                return Self::with_message(
                    S3ErrorCode::AccessDenied,
                    "this needs a signed request",
                );
            }
            Code::Forbidden => S3ErrorCode::AccessDenied,
            Code::NoSuchBucket => S3ErrorCode::NoSuchBucket,
            Code::NoSuchFile | Code::VersionGone => S3ErrorCode::NoSuchKey,
            // Besides buckets and files, uploads are all that this front looks for.
            Code::NotFound => S3ErrorCode::NoSuchUpload,
            Code::Stalled => S3ErrorCode::RequestTimeout,
            Code::NotEmpty => S3ErrorCode::BucketNotEmpty,
            Code::Conflict => S3ErrorCode::OperationAborted,
            Code::PreconditionFailed => S3ErrorCode::PreconditionFailed,
            Code::TooLarge => S3ErrorCode::EntityTooLarge,
            Code::RangeNotSatisfiable => S3ErrorCode::InvalidRange,
            Code::RateLimited => S3ErrorCode::SlowDown,
            Code::Unavailable | Code::NotEnoughCopies | Code::OutcomeUnknown => {
                S3ErrorCode::ServiceUnavailable
            }
            // With a status of 500 or more, clients would send the upload again and again.
            Code::QuotaExceeded => {
                return custom("QuotaExceeded", StatusCode::FORBIDDEN, &error.detail);
            }
            Code::DiskFull => {
                return custom(
                    "InsufficientStorage",
                    StatusCode::INSUFFICIENT_STORAGE,
                    &error.detail,
                );
            }
            _ => S3ErrorCode::InternalError,
        };
        Self::with_message(code, error.detail)
    }
}

/// An error whose code the library does not know.
pub(super) fn custom(code: &'static str, status: StatusCode, message: &str) -> S3Error {
    let mut error = S3Error::with_message(S3ErrorCode::Custom(code.into()), message.to_owned());
    error.set_status_code(status);
    error
}

pub(super) fn response(error: S3Error) -> Response {
    match error.to_http_response() {
        Ok(response) => amend(response),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
