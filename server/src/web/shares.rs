//! Making, showing and revoking a user's links.

use std::{str::FromStr, sync::Arc};

use askama::Template;
use axum::{
    extract::State,
    response::{Redirect, Response},
};
use granary_protocol::{
    BucketName, Key, ShareId,
    api::{NewShare, Share},
};
use qrcode::{QrCode, render::svg};
use serde::Deserialize;

use super::{
    form::Form,
    frame::{Frame, see},
    words,
};
use crate::{
    auth::{Account, Need},
    error::{Error, Result},
    http::{Base, Names, Params},
    node::Node,
    ops::{link::no_such_link, shares},
};

#[derive(Deserialize)]
pub(super) struct Target {
    key: Option<Key>,
    prefix: Option<String>,
}

/// An empty field sets no limit.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Terms {
    expires_in: String,
    password: String,
    max_downloads: String,
}

#[derive(Template)]
#[template(path = "share_new.html")]
struct NewPage<'a> {
    frame: &'a Frame,
    name: String,
    folder: bool,
}

#[derive(Template)]
#[template(path = "share.html")]
struct SharePage<'a> {
    frame: &'a Frame,
    share: Share,
    qr: String,
}

#[derive(Template)]
#[template(path = "shares.html")]
struct ListPage<'a> {
    frame: &'a Frame,
    shares: Vec<Share>,
}

fn name(bucket: &BucketName, key: &Option<Key>, prefix: &Option<String>) -> String {
    let path = key.as_ref().map(Key::as_str).or(prefix.as_deref()).unwrap_or_default();
    format!("{bucket}/{}", words::name(path))
}

pub(super) async fn compose(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(bucket): Names<BucketName>,
    Params(Target { key, prefix }): Params<Target>,
) -> Result<Response> {
    account.bucket(&node, &bucket, Need::Own).await?;
    let frame = &Frame::for_user(&node, &account);
    frame.show(&NewPage { frame, name: name(&bucket, &key, &prefix), folder: key.is_none() })
}

pub(super) async fn create(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
    Names(bucket): Names<BucketName>,
    Params(Target { key, prefix }): Params<Target>,
    Form(terms): Form<Terms>,
) -> Result<Redirect> {
    let request = NewShare {
        bucket,
        key,
        prefix,
        expires_in: number(&terms.expires_in, "the expiry")?,
        max_downloads: number(&terms.max_downloads, "the download limit")?,
        password: Some(terms.password).filter(|password| !password.is_empty()),
    };
    let share = shares::create(&node, &account, request, &base).await?;
    Ok(see(&node, &format!("/ui/links/{}", share.id)))
}

fn number<T: FromStr>(text: &str, what: &str) -> Result<Option<T>> {
    let number = (!text.is_empty()).then(|| text.parse()).transpose();
    number.map_err(|_| Error::invalid(format!("{what} must be a whole number")))
}

pub(super) async fn list(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
) -> Result<Response> {
    let frame = &Frame::for_user(&node, &account);
    frame.show(&ListPage { frame, shares: shares::list(&node, &account, &base).await? })
}

pub(super) async fn show(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
    Names(id): Names<ShareId>,
) -> Result<Response> {
    let shares = shares::list(&node, &account, &base).await?;
    let share = shares.into_iter().find(|share| share.id == id).ok_or_else(no_such_link)?;
    let image =
        QrCode::new(&share.url).map_err(Error::internal)?.render::<svg::Color<'_>>().build();
    // Without its XML declaration, it can stand in a page.
    let qr = image[image.find("<svg").unwrap_or(0)..].to_owned();
    let frame = &Frame::for_user(&node, &account);
    frame.show(&SharePage { frame, share, qr })
}

pub(super) async fn revoke(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<ShareId>,
) -> Result<Redirect> {
    shares::revoke(&node, &account, id).await.map(|()| see(&node, "/ui/links"))
}
