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

pub(super) async fn list(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
) -> Result<Json<Shares>> {
    Ok(Json(Shares { shares: shares::list(&node, &account, &base).await? }))
}

pub(super) async fn create(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
    Document(request): Document<NewShare>,
) -> Result<(StatusCode, Json<Share>)> {
    Ok((StatusCode::CREATED, Json(shares::create(&node, &account, request, &base).await?)))
}

pub(super) async fn revoke(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<ShareId>,
) -> Result<StatusCode> {
    shares::revoke(&node, &account, id).await.map(|()| StatusCode::NO_CONTENT)
}
