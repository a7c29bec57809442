use std::sync::Arc;

use axum::{Json, extract::State, response::IntoResponse};
use granary_protocol::api::Status;
use http::header;

use crate::{auth::Account, error::Result, node::Node, ops};

/// The cluster at a glance, for admins.
#[utoipa::path(
    get, path = "/api/v1/status", operation_id = "status", tag = "cluster",
    responses((status = 200, body = Status)),
)]
pub(super) async fn show(State(node): State<Arc<Node>>, account: Account) -> Result<Json<Status>> {
    ops::status::status(&node, &account).await.map(Json)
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
