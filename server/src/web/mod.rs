//! The web front: pages made on the server, which work without JavaScript except to upload.
//!
//! A handler that fails just returns its error; `explain` makes a page of it for a browser.

mod assets;
mod buckets;
mod cluster;
mod explain;
mod files;
mod form;
mod frame;
pub(crate) mod link;
mod map;
mod shares;
mod sign_in;
mod users;
mod words;

use std::sync::Arc;

use axum::{
    Router,
    routing::{get, post},
};
pub(crate) use explain::Visit;

use crate::node::Node;

pub(crate) fn routes() -> Router<Arc<Node>> {
    Router::new()
        .route("/", get(buckets::home))
        .route("/assets/{name}", get(assets::serve))
        .route(sign_in::PATH, get(buckets::home).post(sign_in::sign_in))
        .route("/ui/sign-out", post(sign_in::sign_out))
        .route("/ui/buckets", post(buckets::create))
        .route("/ui/buckets/{bucket}/remove", post(buckets::remove))
        .route("/ui/files/{bucket}", get(files::folder))
        .route("/ui/file/{bucket}", get(files::file))
        .route("/ui/delete/{bucket}", post(files::delete))
        .route("/ui/share/{bucket}", get(shares::compose).post(shares::create))
        .route("/ui/links", get(shares::list))
        .route("/ui/links/{id}", get(shares::show))
        .route("/ui/links/{id}/revoke", post(shares::revoke))
        .route("/ui/cluster", get(cluster::show))
        .route("/ui/nodes/{name}/drain", post(cluster::drain))
        .route("/ui/users", get(users::list).post(users::save))
        .route("/ui/users/{name}/remove", post(users::remove))
        .route("/ui/users/{name}/token", post(users::issue_token))
        .route("/ui/tokens/{id}/revoke", post(users::revoke_token))
}
