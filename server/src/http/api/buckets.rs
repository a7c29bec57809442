use std::sync::Arc;

use axum::{Json, extract::State};
use granary_protocol::{
    BucketName,
    api::{Bucket, BucketChange, Buckets, Preview},
};
use http::{HeaderMap, StatusCode, header};

use crate::{
    auth::Account,
    error::Result,
    http::{Names, extract::Document},
    node::Node,
    ops::{
        self,
        buckets::{self, Expect},
    },
};

/// Lists buckets.
#[utoipa::path(
    get, path = "/api/v1/buckets", operation_id = "list_buckets", tag = "buckets",
    responses((status = 200, body = Buckets)),
)]
pub(super) async fn list(State(node): State<Arc<Node>>, account: Account) -> Result<Json<Buckets>> {
    Ok(Json(Buckets { buckets: buckets::list(&node, &account).await? }))
}

/// A bucket's settings and use.
#[utoipa::path(
    get, path = "/api/v1/buckets/{bucket}", operation_id = "show_bucket", tag = "buckets",
    responses((status = 200, body = Bucket)),
)]
pub(super) async fn show(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
) -> Result<Json<Bucket>> {
    buckets::show(&node, &account, &name).await.map(Json)
}

/// Creates or changes a bucket.
#[utoipa::path(
    put, path = "/api/v1/buckets/{bucket}", operation_id = "save_bucket", tag = "buckets",
    request_body = BucketChange,
    responses((status = 200, body = Bucket), (status = 201, body = Bucket)),
)]
pub(super) async fn save(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
    headers: HeaderMap,
    Document(change): Document<BucketChange>,
) -> Result<(StatusCode, Json<Bucket>)> {
    let (bucket, new) = buckets::save(&node, &account, &name, &change, expect(&headers)).await?;
    Ok((if new { StatusCode::CREATED } else { StatusCode::OK }, Json(bucket)))
}

/// Says what a change would move, without making it.
#[utoipa::path(
    post, path = "/api/v1/buckets/{bucket}/preview", operation_id = "preview_bucket",
    tag = "buckets", request_body = BucketChange, responses((status = 200, body = Preview)),
)]
pub(super) async fn preview(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
    headers: HeaderMap,
    Document(change): Document<BucketChange>,
) -> Result<Json<Preview>> {
    ops::preview::preview(&node, &account, &name, &change, expect(&headers)).await.map(Json)
}

fn expect(headers: &HeaderMap) -> Expect {
    match (headers.contains_key(header::IF_NONE_MATCH), headers.contains_key(header::IF_MATCH)) {
        (true, _) => Expect::New,
        (false, true) => Expect::Existing,
        (false, false) => Expect::Either,
    }
}

/// Removes an empty bucket.
#[utoipa::path(
    delete, path = "/api/v1/buckets/{bucket}", operation_id = "remove_bucket", tag = "buckets",
    responses((status = 204)),
)]
pub(super) async fn remove(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
) -> Result<StatusCode> {
    buckets::remove(&node, &account, &name).await.map(|()| StatusCode::NO_CONTENT)
}
