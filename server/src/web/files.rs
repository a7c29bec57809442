//! A folder of a bucket, and one file with its copies.

use std::sync::Arc;

use askama::Template;
use axum::{
    extract::State,
    response::{Redirect, Response},
};
use granary_catalog::Condition;
use granary_protocol::{
    BucketName, CopyState, Key,
    api::{Bucket, Explanation, File, ListQuery, Listing},
    route,
};
use serde::Deserialize;

use super::{
    frame::{Frame, see},
    words,
};
use crate::{
    auth::{Account, Need},
    error::Result,
    http::{Names, Params},
    node::Node,
    ops,
};

const PAGE: u32 = 200;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Place {
    prefix: String,
    /// The start of the names to show.
    search: String,
    after: String,
}

#[derive(Deserialize)]
pub(super) struct Named {
    key: Key,
}

#[derive(Template)]
#[template(path = "folder.html")]
struct FolderPage<'a> {
    frame: &'a Frame,
    bucket: Bucket,
    place: Place,
    listing: Listing,
}

#[derive(Template)]
#[template(path = "file.html")]
struct FilePage<'a> {
    frame: &'a Frame,
    bucket: &'a BucketName,
    file: &'a File,
    why: Explanation,
}

pub(super) async fn folder(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
    Params(place): Params<Place>,
) -> Result<Response> {
    let query = ListQuery {
        prefix: format!("{}{}", place.prefix, place.search),
        delimiter: "/".to_owned(),
        after: place.after.clone(),
        limit: Some(PAGE),
    };
    let owned = account.bucket(&node, &name, Need::Own).await?;
    let (bucket, listing) = tokio::try_join!(
        ops::buckets::show(&node, &account, &name),
        ops::list::list(&node, &owned, &query)
    )?;
    let frame = &Frame::for_user(&node, &account);
    frame.show(&FolderPage { frame, bucket, place, listing })
}

pub(super) async fn file(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
    Params(Named { key }): Params<Named>,
) -> Result<Response> {
    let bucket = account.bucket(&node, &name, Need::Own).await?;
    let (why, found) = tokio::try_join!(
        ops::stat::why(&node, &bucket, &key),
        ops::find::find(&node, bucket.clone(), &key, None)
    )?;
    let frame = &Frame::for_user(&node, &account);
    frame.show(&FilePage { frame, bucket: &name, file: &found.version.file, why })
}

pub(super) async fn delete(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
    Params(Named { key }): Params<Named>,
) -> Result<Redirect> {
    let bucket = account.bucket(&node, &name, Need::Own).await?;
    let folder = format!("/ui/files/{name}?prefix={}", words::query(words::folder(key.as_str())));
    ops::delete::delete(&node, bucket, key, Condition::default()).await?;
    Ok(see(&node, &folder))
}
