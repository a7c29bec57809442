use std::sync::Arc;

use axum::{Json, extract::State};
use granary_protocol::{
    BucketName, Key, VersionId,
    api::{Explanation, FileInfo, ListQuery, Listing},
};
use serde::Deserialize;

use crate::{
    auth::{Actor, Need},
    error::Result,
    http::{Names, Params},
    node::Node,
    ops,
};

#[derive(Debug, Deserialize)]
pub(super) struct Named {
    version: Option<VersionId>,
}

/// One page of a bucket.
#[utoipa::path(
    get, path = "/api/v1/files/{bucket}", operation_id = "list_files", tag = "files",
    security((), ("token" = [])),
    params(ListQuery),
    responses((status = 200, body = Listing)),
)]
pub(super) async fn list(
    State(node): State<Arc<Node>>,
    actor: Actor,
    Names(bucket): Names<BucketName>,
    Params(query): Params<ListQuery>,
) -> Result<Json<Listing>> {
    let bucket = actor.bucket(&node, &bucket, Need::Read).await?;
    ops::list::list(&node, &bucket, &query).await.map(Json)
}

/// A file and its copies.
#[utoipa::path(
    get, path = "/api/v1/files/{bucket}/{*key}", tag = "files",
    security((), ("token" = [])),
    params(("version" = Option<String>, Query)),
    responses((status = 200, body = FileInfo)),
)]
pub(super) async fn stat(
    State(node): State<Arc<Node>>,
    actor: Actor,
    Names((bucket, key)): Names<(BucketName, Key)>,
    Params(Named { version }): Params<Named>,
) -> Result<Json<FileInfo>> {
    let bucket = actor.bucket(&node, &bucket, Need::Read).await?;
    ops::stat::stat(&node, &bucket, &key, version).await.map(Json)
}

/// Why a file has the copies that it has.
///
/// Where a file's demand comes from is for its owner alone to see.
#[utoipa::path(
    get, path = "/api/v1/why/{bucket}/{*key}", tag = "files",
    security((), ("token" = [])),
    responses((status = 200, body = Explanation)),
)]
pub(super) async fn why(
    State(node): State<Arc<Node>>,
    actor: Actor,
    Names((bucket, key)): Names<(BucketName, Key)>,
) -> Result<Json<Explanation>> {
    let bucket = actor.bucket(&node, &bucket, Need::Read).await?;
    let mut explanation = ops::stat::why(&node, &bucket, &key).await?;
    if !actor.account().is_ok_and(|account| account.acts_for(&bucket.owner)) {
        explanation.demand.clear();
    }
    Ok(Json(explanation))
}
