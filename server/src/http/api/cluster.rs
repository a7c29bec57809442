use std::sync::Arc;

use axum::{Json, extract::State, response::IntoResponse};
use granary_protocol::{
    BucketName, Key, NodeName, VersionId,
    api::{Candidates, Check, CheckStep, Nodes},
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
    force: bool,
}

/// Pages from any node may ask, since that is how a browser finds its nearest.
pub(super) async fn probe(State(node): State<Arc<Node>>, caller: Caller) -> impl IntoResponse {
    let headers = [(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (header::CACHE_CONTROL, "no-store")];
    (headers, Json(node.learner.probe(&caller, node.clock.now())))
}

pub(super) async fn upload_candidates(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(bucket): Names<BucketName>,
    Params(options): Params<Options>,
) -> Result<Json<Candidates>> {
    let bucket = account.bucket(&node, &bucket, Need::Own).await?;
    Ok(Json(candidates::for_upload(&node, &bucket, options.size)))
}

pub(super) async fn download_candidates(
    State(node): State<Arc<Node>>,
    actor: Actor,
    Names((bucket, key)): Names<(BucketName, Key)>,
    Params(options): Params<Options>,
) -> Result<Json<Candidates>> {
    let found =
        find(&node, actor.bucket(&node, &bucket, Need::Read).await?, &key, options.version).await?;
    Ok(Json(candidates::for_download(&node, &found).await))
}

pub(super) async fn list_nodes(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Nodes>> {
    Ok(Json(Nodes { nodes: nodes::list(&node, &account).await? }))
}

pub(super) async fn drain(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
) -> Result<StatusCode> {
    nodes::drain(&node, &account, &name, true).await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) async fn undrain(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
) -> Result<StatusCode> {
    nodes::drain(&node, &account, &name, false).await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) async fn remove_node(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
    Params(options): Params<Options>,
) -> Result<StatusCode> {
    nodes::remove(&node, &account, &name, options.force).await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) async fn check(
    State(node): State<Arc<Node>>,
    account: Account,
    Document(request): Document<Check>,
) -> Result<Json<CheckStep>> {
    ops::check::check(&node, &account, request).await.map(Json)
}
