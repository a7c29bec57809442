//! The web front: pages made on the server, which work without JavaScript except to upload.
//!
//! A handler that fails just returns its error; `explain` makes a page of it for a browser.

mod assets;
mod explain;
mod form;
mod frame;
pub(crate) mod link;
mod sign_in;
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
        .route("/assets/{name}", get(assets::serve))
        .route(sign_in::PATH, post(sign_in::sign_in))
        .route("/ui/sign-out", post(sign_in::sign_out))
}
