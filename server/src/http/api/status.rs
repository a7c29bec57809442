use std::sync::Arc;

use axum::{Json, extract::State, response::IntoResponse};
use granary_protocol::api::{FilesAtRisk, StatusReport};
use http::header;
use serde::Deserialize;

use crate::{auth::Account, error::Result, http::Params, node::Node, ops};

/// The cluster at a glance, for admins.
#[utoipa::path(
    get, path = "/api/v1/status", operation_id = "status", tag = "cluster",
    responses((status = 200, body = StatusReport)),
)]
pub(super) async fn show(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<StatusReport>> {
    ops::status::status(&node, &account).await.map(Json)
}

#[derive(Debug, Deserialize)]
pub(super) struct Cursor {
    after: Option<String>,
}

/// The files that are below their minimum or have only one copy, for admins.
#[utoipa::path(
    get, path = "/api/v1/at-risk", tag = "cluster",
    params(("after" = Option<String>, Query)),
    responses((status = 200, body = FilesAtRisk)),
)]
pub(super) async fn at_risk(
    State(node): State<Arc<Node>>,
    account: Account,
    Params(Cursor { after }): Params<Cursor>,
) -> Result<Json<FilesAtRisk>> {
    ops::status::safety::at_risk(&node, &account, after.as_deref()).await.map(Json)
}

/// Recent downloads as `time,client,object,size`, for admins.
#[utoipa::path(
    get, path = "/api/v1/transfers.csv", tag = "cluster",
    responses((status = 200, body = String, content_type = "text/csv")),
)]
pub(super) async fn transfers(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<impl IntoResponse> {
    let headers = [
        (header::CONTENT_TYPE, "text/csv"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"transfers.csv\""),
        (header::CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, ops::transfers::export(&node, &account).await?))
}
