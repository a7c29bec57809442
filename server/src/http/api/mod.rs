//! `/api/v1`: JSON in, one operation, JSON out.

mod accounts;
mod buckets;
mod cluster;
mod files;
mod shares;

use std::sync::Arc;

use axum::{
    Router,
    routing::{delete, get, post, put},
};

use crate::node::Node;

pub(super) fn routes() -> Router<Arc<Node>> {
    Router::new()
        .route("/api/v1/session", get(accounts::session))
        .route("/api/v1/users", get(accounts::list_users))
        .route("/api/v1/users/{name}", put(accounts::save_user).delete(accounts::remove_user))
        .route("/api/v1/tokens", get(accounts::list_tokens).post(accounts::issue_token))
        .route("/api/v1/tokens/{id}", delete(accounts::revoke_token))
        .route("/api/v1/buckets", get(buckets::list))
        .route(
            "/api/v1/buckets/{bucket}",
            get(buckets::show).put(buckets::save).delete(buckets::remove),
        )
        .route("/api/v1/buckets/{bucket}/preview", post(buckets::preview))
        .route("/api/v1/files/{bucket}", get(files::list))
        .route("/api/v1/files/{bucket}/{*key}", get(files::stat))
        .route("/api/v1/why/{bucket}/{*key}", get(files::why))
        .route("/api/v1/shares", get(shares::list).post(shares::create))
        .route("/api/v1/shares/{id}", delete(shares::revoke))
        .route("/api/v1/catalog/check", post(cluster::check))
        .route("/api/v1/probe", get(cluster::probe))
        .route("/api/v1/candidates/{bucket}", get(cluster::upload_candidates))
        .route("/api/v1/candidates/{bucket}/{*key}", get(cluster::download_candidates))
        .route("/api/v1/nodes", get(cluster::list_nodes))
        .route("/api/v1/nodes/{name}", delete(cluster::remove_node))
        .route("/api/v1/nodes/{name}/drain", put(cluster::drain).delete(cluster::undrain))
}
