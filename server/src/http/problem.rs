//! The one place where an error becomes HTTP.

use axum::response::{IntoResponse, Response};
use granary_protocol::{Code, Problem};
use http::{
    HeaderValue, StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE},
};

use crate::error::Error;

impl Error {
    /// Logs what the caller is not told.
    pub(crate) fn log(&self) {
        match (self.code, &self.cause) {
            (Code::Internal, Some(cause)) => tracing::error!(cause, "a request failed"),
            (code, Some(cause)) => tracing::debug!(?code, cause, "a request failed"),
            (_, None) => {}
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        self.log();
        let (code, detail) = (self.code, self.detail.to_string());
        let status =
            StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let title = status.canonical_reason().unwrap_or_default().to_owned();
        let problem = Problem { status: status.as_u16(), code, title, detail };
        let mut response =
            (status, [(CONTENT_TYPE, "application/problem+json")], axum::Json(problem))
                .into_response();
        let advice = match code {
            Code::Unauthenticated => Some((WWW_AUTHENTICATE, "Bearer realm=\"granary\"")),
            Code::PasswordRequired => {
                Some((WWW_AUTHENTICATE, "Basic realm=\"link\", charset=\"UTF-8\""))
            }
            Code::Unavailable | Code::NotEnoughCopies => Some((RETRY_AFTER, "2")),
            Code::RateLimited => Some((RETRY_AFTER, "6")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        // For a browser, the web front makes a page of it.
        response.extensions_mut().insert(self);
        response
    }
}
