//! The first page: a user's buckets.

use std::sync::Arc;

use askama::Template;
use axum::{
    extract::State,
    response::{Redirect, Response},
};
use granary_protocol::{
    BucketName,
    api::{Bucket, BucketChange},
};
use serde::Deserialize;

use super::{
    form::Form,
    frame::{Frame, see},
    sign_in, words,
};
use crate::{
    auth::{Account, Actor},
    error::Result,
    http::Names,
    node::Node,
    ops::buckets::{self, Expect},
};

#[derive(Template)]
#[template(path = "buckets.html")]
struct Page<'a> {
    frame: &'a Frame,
    buckets: Vec<Bucket>,
}

pub(super) async fn home(State(node): State<Arc<Node>>, actor: Actor) -> Result<Response> {
    let Actor::User(account) = actor else {
        return sign_in::page(&Frame::for_guest(&node), sign_in::PATH.to_owned(), None);
    };
    let frame = &Frame::for_user(&node, &account);
    frame.show(&Page { frame, buckets: buckets::list(&node, &account).await? })
}

#[derive(Deserialize)]
pub(super) struct NewBucket {
    name: String,
}

pub(super) async fn create(
    State(node): State<Arc<Node>>,
    account: Account,
    Form(NewBucket { name }): Form<NewBucket>,
) -> Result<Redirect> {
    let name = name.trim().parse()?;
    buckets::save(&node, &account, &name, &BucketChange::default(), Expect::New).await?;
    Ok(see(&node, &format!("/ui/files/{name}")))
}

pub(super) async fn remove(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<BucketName>,
) -> Result<Redirect> {
    buckets::remove(&node, &account, &name).await.map(|()| see(&node, "/"))
}
