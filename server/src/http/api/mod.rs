//! `/api/v1`: JSON in, one operation, JSON out.

mod accounts;
mod buckets;
mod cluster;
mod files;
mod shares;
mod status;

use std::sync::Arc;

use utoipa_axum::{router::OpenApiRouter, routes};

use crate::node::Node;

pub(super) fn routes() -> OpenApiRouter<Arc<Node>> {
    OpenApiRouter::new()
        .routes(routes!(accounts::session))
        .routes(routes!(accounts::list_users))
        .routes(routes!(accounts::save_user, accounts::remove_user))
        .routes(routes!(accounts::list_tokens, accounts::issue_token))
        .routes(routes!(accounts::revoke_token))
        .routes(routes!(buckets::list))
        .routes(routes!(buckets::show, buckets::save, buckets::remove))
        .routes(routes!(buckets::preview))
        .routes(routes!(files::list))
        .routes(routes!(files::stat))
        .routes(routes!(files::why))
        .routes(routes!(shares::list, shares::create))
        .routes(routes!(shares::revoke))
        .routes(routes!(cluster::check))
        .routes(routes!(cluster::probe))
        .routes(routes!(cluster::upload_candidates))
        .routes(routes!(cluster::download_candidates))
        .routes(routes!(cluster::list_nodes))
        .routes(routes!(cluster::remove_node))
        .routes(routes!(cluster::drain, cluster::undrain))
        .routes(routes!(status::show))
        .routes(routes!(status::at_risk))
        .routes(routes!(status::transfers))
}
