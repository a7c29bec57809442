use std::sync::Arc;

use axum::{Json, extract::State};
use granary_protocol::{
    ShareId,
    api::{NewShare, Share, Shares},
};
use http::StatusCode;

use crate::{
    auth::Account,
    error::Result,
    http::{
        Names,
        extract::{Base, Document},
    },
    node::Node,
    ops::shares,
};

/// Lists unrevoked links.
#[utoipa::path(
    get, path = "/api/v1/shares", operation_id = "list_shares", tag = "shares",
    responses((status = 200, body = Shares)),
)]
pub(super) async fn list(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
) -> Result<Json<Shares>> {
    Ok(Json(Shares { shares: shares::list(&node, &account, &base).await? }))
}

/// Makes a link to a file or a folder.
#[utoipa::path(
    post, path = "/api/v1/shares", operation_id = "create_share", tag = "shares",
    request_body = NewShare,
    responses((status = 201, body = Share)),
)]
pub(super) async fn create(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
    Document(request): Document<NewShare>,
) -> Result<(StatusCode, Json<Share>)> {
    Ok((StatusCode::CREATED, Json(shares::create(&node, &account, request, &base).await?)))
}

/// Revokes a link.
#[utoipa::path(
    delete, path = "/api/v1/shares/{id}", operation_id = "revoke_share", tag = "shares",
    responses((status = 204)),
)]
pub(super) async fn revoke(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<ShareId>,
) -> Result<StatusCode> {
    shares::revoke(&node, &account, id).await.map(|()| StatusCode::NO_CONTENT)
}
