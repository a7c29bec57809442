//! Gives each request its id, and counts its answer.

use std::{convert::Infallible, sync::Arc, time::Instant};

use axum::{extract::Request, response::Response};
use futures_util::TryFutureExt;
use granary_protocol::VersionId;
use tower::Service;
use tracing::Level;

use super::{Count, RequestId, Timings};
use crate::{http::browser::root, node::Node};

/// The part of the interface that a request is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Front {
    Files,
    Links,
    Api,
    Uploads,
    Peer,
    S3,
    Other,
}

pub(super) const FRONTS: [&str; 7] = ["files", "links", "api", "uploads", "peer", "s3", "other"];
pub(super) const CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];

impl Front {
    fn of(path: &str) -> Self {
        match path.split('/').nth(1) {
            Some("files") => Self::Files,
            Some("s") => Self::Links,
            Some("api") => Self::Api,
            Some("uploads") => Self::Uploads,
            Some("peer") => Self::Peer,
            _ => Self::Other,
        }
    }
}

#[derive(Debug)]
pub(super) struct Requests {
    /// Ids count up from a random start.
    first_id: u128,
    begun: Count,
    pub(super) answers: [[Count; CLASSES.len()]; FRONTS.len()],
    pub(super) timings: [Timings; FRONTS.len()],
}

impl Requests {
    pub(super) fn new() -> Self {
        let (begun, answers, timings) = Default::default();
        Self {
            first_id: u128::from_be_bytes(*VersionId::random().as_bytes()),
            begun,
            answers,
            timings,
        }
    }

    fn next_id(&self) -> RequestId {
        RequestId(self.first_id.wrapping_add(self.begun.add(1).into()).to_be_bytes())
    }
}

/// Wraps a listener's service, which must be always ready. Without a `front`, the path tells it.
pub(crate) fn observed<S>(
    node: &Arc<Node>,
    front: Option<Front>,
    mut service: S,
) -> impl Service<Request, Response = Response, Error = Infallible, Future: Send>
+ Clone
+ Send
+ Sync
+ use<S>
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send>
        + Clone
        + Send
        + Sync,
{
    let node = node.clone();
    tower::service_fn(move |request: Request| {
        let (node, started, path) = (node.clone(), Instant::now(), request.uri().path());
        let inner = path.strip_prefix(root(&node)).filter(|inner| inner.starts_with('/'));
        let front = front.unwrap_or_else(|| Front::of(inner.unwrap_or(path)));
        let id =
            RequestId::read(request.headers()).unwrap_or_else(|| node.telemetry.requests.next_id());
        // Never the path or the query, either of which may be a secret.
        let method = tracing::enabled!(Level::DEBUG).then(|| request.method().clone());
        let answer = service.call(request).map_ok(move |mut response| {
            let (requests, front) = (&node.telemetry.requests, front as usize);
            let (status, elapsed) = (response.status().as_u16(), started.elapsed());
            requests.answers[front][usize::from(status / 100).clamp(2, 5) - 2].add(1);
            requests.timings[front].observe(elapsed);
            if let Some(method) = method {
                tracing::debug!(front = FRONTS[front], %method, status, ?elapsed, "answered");
            }
            if let Some((name, value)) = id.header() {
                response.headers_mut().insert(name, value);
            }
            response
        });
        RequestId::scope(Some(id), answer)
    })
}
