use std::sync::Arc;

use axum::{Json, extract::State, response::IntoResponse};
use granary_protocol::{
    BucketName, Key, NodeName, VersionId,
    api::{Candidates, Check, CheckStep, Nodes, Probe},
};
use http::{StatusCode, header};
use serde::Deserialize;

use crate::{
    auth::{Account, Actor, Need},
    error::Result,
    http::{Names, Params, extract::Document},
    net::Caller,
    node::Node,
    ops::{self, candidates, find::find, nodes},
};

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Options {
    size: u64,
    version: Option<VersionId>,
    quick: bool,
    force: bool,
}

/// What this node knows of its path to the caller.
///
/// Pages from any node may ask, since that is how a browser finds its nearest.
#[utoipa::path(
    get, path = "/api/v1/probe", tag = "cluster",
    security(()),
    responses((status = 200, body = Probe)),
)]
pub(super) async fn probe(State(node): State<Arc<Node>>, caller: Caller) -> impl IntoResponse {
    let headers = [(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (header::CACHE_CONTROL, "no-store")];
    (headers, Json(node.learner.probe(&caller, node.clock.now())))
}

/// The nodes with room for an upload.
#[utoipa::path(
    get, path = "/api/v1/candidates/{bucket}", tag = "cluster",
    params(("size" = Option<u64>, Query)),
    responses((status = 200, body = Candidates)),
)]
pub(super) async fn upload_candidates(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(bucket): Names<BucketName>,
    Params(options): Params<Options>,
) -> Result<Json<Candidates>> {
    let bucket = account.bucket(&node, &bucket, Need::Own).await?;
    Ok(Json(candidates::for_upload(&node, &bucket, options.size)))
}

/// The nodes that could serve a file.
#[utoipa::path(
    get, path = "/api/v1/candidates/{bucket}/{*key}", tag = "cluster",
    security((), ("token" = [])),
    params(("version" = Option<String>, Query), ("quick" = Option<bool>, Query)),
    responses((status = 200, body = Candidates)),
)]
pub(super) async fn download_candidates(
    State(node): State<Arc<Node>>,
    actor: Actor,
    caller: Caller,
    Names((bucket, key)): Names<(BucketName, Key)>,
    Params(options): Params<Options>,
) -> Result<Json<Candidates>> {
    let found =
        find(&node, actor.bucket(&node, &bucket, Need::Read).await?, &key, options.version).await?;
    Ok(Json(candidates::for_download(&node, &found, options.quick.then_some(&caller)).await))
}

/// Lists the nodes, for admins.
#[utoipa::path(
    get, path = "/api/v1/nodes", tag = "cluster",
    responses((status = 200, body = Nodes)),
)]
pub(super) async fn list_nodes(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Nodes>> {
    Ok(Json(Nodes { nodes: nodes::list(&node, &account).await? }))
}

/// Starts moving a node's copies to the others, for admins.
#[utoipa::path(
    put, path = "/api/v1/nodes/{name}/drain", tag = "cluster",
    responses((status = 204)),
)]
pub(super) async fn drain(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
) -> Result<StatusCode> {
    nodes::drain(&node, &account, &name, true).await.map(|()| StatusCode::NO_CONTENT)
}

/// Lets a node take copies again, for admins.
#[utoipa::path(
    delete, path = "/api/v1/nodes/{name}/drain", tag = "cluster",
    responses((status = 204)),
)]
pub(super) async fn undrain(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
) -> Result<StatusCode> {
    nodes::drain(&node, &account, &name, false).await.map(|()| StatusCode::NO_CONTENT)
}

/// Forgets a drained node, or with `force` a lost one, for admins.
#[utoipa::path(
    delete, path = "/api/v1/nodes/{name}", tag = "cluster",
    params(("force" = Option<bool>, Query)),
    responses((status = 204)),
)]
pub(super) async fn remove_node(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
    Params(options): Params<Options>,
) -> Result<StatusCode> {
    nodes::remove(&node, &account, &name, options.force).await.map(|()| StatusCode::NO_CONTENT)
}

/// One step of comparing the catalog with the nodes' disks, for admins.
#[utoipa::path(
    post, path = "/api/v1/catalog/check", tag = "cluster",
    request_body = Check,
    responses((status = 200, body = CheckStep)),
)]
pub(super) async fn check(
    State(node): State<Arc<Node>>,
    account: Account,
    Document(request): Document<Check>,
) -> Result<Json<CheckStep>> {
    ops::check::check(&node, &account, request).await.map(Json)
}
