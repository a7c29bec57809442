//! What supervisors and Prometheus ask. None of it needs a token, or names a user, file or client.

use std::sync::Arc;

use axum::{extract::State, response::IntoResponse};
use granary_protocol::Code;
use http::header::CONTENT_TYPE;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    cluster::Standing,
    error::{Error, Result},
    node::Node,
    telemetry,
};

pub(super) fn routes() -> OpenApiRouter<Arc<Node>> {
    OpenApiRouter::new().routes(routes!(alive)).routes(routes!(ready)).routes(routes!(metrics))
}

/// Whether the process runs.
#[utoipa::path(get, path = "/healthz", tag = "node", security(()), responses((status = 200, body = String)))]
async fn alive() -> &'static str {
    "alive\n"
}

/// Whether the node holds a lease, so that its answers are current.
#[utoipa::path(get, path = "/readyz", tag = "node", security(()), responses((status = 200, body = String)))]
async fn ready(State(node): State<Arc<Node>>) -> Result<&'static str> {
    match node.lease.standing() {
        _ if node.stopping.is_cancelled() => {
            Err(Error::new(Code::Unavailable, "this node is stopping"))
        }
        Standing::Current => Ok("ready\n"),
        Standing::Stale(_) => Err(Error::new(
            Code::Unavailable,
            "this node holds no lease, so its answers may be stale",
        )),
    }
}

/// This node's figures, for Prometheus.
#[utoipa::path(get, path = "/metrics", tag = "node", security(()), responses((status = 200, body = String)))]
async fn metrics(State(node): State<Arc<Node>>) -> Result<impl IntoResponse> {
    let kind = "text/plain; version=0.0.4; charset=utf-8";
    Ok(([(CONTENT_TYPE, kind)], telemetry::expose(node)?))
}
