//! The parts of a request, checked. Each refuses with a problem document.

use std::sync::Arc;

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::{FromRequest, FromRequestParts, Path, Query, Request},
};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use granary_protocol::{Code, Token};
use http::{
    HeaderMap,
    header::{AUTHORIZATION, HOST},
    request::Parts,
    uri::Authority,
};
use serde::de::DeserializeOwned;

use super::browser::{Cookie, SameOrigin};
use crate::{
    auth::{Account, Actor, authenticate, session},
    error::{Error, Result},
    net::{Caller, Stalled},
    node::Node,
};

const MAX_JSON_BYTES: usize = 64 << 10;

/// The names in the path.
pub(crate) struct Names<T>(pub(crate) T);

impl<T: DeserializeOwned + Send, S: Sync + Send> FromRequestParts<S> for Names<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(names)| Self(names))
            .map_err(|error| Error::new(Code::InvalidName, error.body_text()))
    }
}

/// The query.
pub(crate) struct Params<T>(pub(crate) T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Query::try_from_uri(&parts.uri)
            .map(|Query(query)| Self(query))
            .map_err(|error| Error::invalid(error.body_text()))
    }
}

/// A JSON body, whatever its content type says: `curl -d` calls it a form. None at all means `{}`.
pub(super) struct Document<T>(pub(super) T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Document<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let body = to_bytes(request.into_body(), MAX_JSON_BYTES).await.map_err(|error| {
            if std::error::Error::source(&error)
                .is_some_and(|cause| cause.is::<http_body_util::LengthLimitError>())
            {
                Error::new(
                    Code::TooLarge,
                    format!("a JSON body may have {MAX_JSON_BYTES} bytes at most"),
                )
            } else {
                broken_body(&error)
            }
        })?;
        let json = axum::Json::from_bytes(if body.is_empty() { b"{}" } else { &body });
        json.map(|axum::Json(value)| Self(value)).map_err(|error| Error::invalid(error.body_text()))
    }
}

/// A body's length, where it is declared, and its bytes.
pub(crate) fn incoming(body: Body) -> (Option<u64>, BoxStream<'static, Result<Bytes>>) {
    (body.size_hint().exact(), body.into_data_stream().map_err(|error| broken_body(&error)).boxed())
}

fn broken_body(error: &axum::Error) -> Error {
    if Stalled::caused(error) {
        Error::new(Code::Stalled, "the body stopped coming; nothing was stored")
    } else {
        Error::new(Code::IncompleteBody, "the body was cut short; nothing was stored")
    }
}

/// The credentials of one scheme in `Authorization`.
pub(super) fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, credentials) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}

impl FromRequestParts<Arc<Node>> for Actor {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        if !parts.headers.contains_key(AUTHORIZATION) {
            let Some(session) = Cookie::SESSION.read(&parts.headers).map(str::to_owned) else {
                return Ok(Self::Nobody);
            };
            // A browser sends its cookie with whatever any page makes it ask.
            if !parts.method.is_safe() {
                SameOrigin::from_request_parts(parts, node).await?;
                node.lease.contact().await?;
            }
            return Ok(session::resume(node, &session).await?.map_or(Self::Nobody, Self::User));
        }
        let token =
            credentials(&parts.headers, "Bearer").and_then(|token| token.parse::<Token>().ok());
        let malformed =
            || Error::new(Code::Unauthenticated, "send a token as `Authorization: Bearer TOKEN`");
        let token = token.ok_or_else(malformed)?;
        if !parts.method.is_safe() {
            node.lease.contact().await?;
        }
        let caller = Caller::from_request_parts(parts, node).await?;
        authenticate(node, &token, &caller).await.map(Self::User)
    }
}

impl FromRequestParts<Arc<Node>> for Account {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        Actor::from_request_parts(parts, node).await?.account().cloned()
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().cloned().ok_or_else(|| Error::internal("a request has no caller"))
    }
}

/// The URL by which the client reaches this site, with no slash at its end.
pub(crate) struct Base(pub(crate) String);

impl FromRequestParts<Arc<Node>> for Base {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        let scheme =
            if Caller::from_request_parts(parts, node).await?.is_tls() { "https" } else { "http" };
        let host =
            parts.headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        Ok(Self(match (&node.settings.public_url, host) {
            (Some(public), _) => public.as_str().trim_end_matches('/').to_owned(),
            (None, Some(host)) => format!("{scheme}://{host}"),
            (None, None) => node.url.clone(),
        }))
    }
}
