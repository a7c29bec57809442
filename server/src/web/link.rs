//! What someone with a link sees. Looking never counts as a download.

use std::{sync::Arc, time::Duration};

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use granary_protocol::{
    CopyState,
    api::{File, ListQuery, Listing},
    route,
};
use http::{Uri, header::SET_COOKIE};
use serde::Deserialize;
use serde_json::json;

use super::{
    form::Form,
    frame::{Frame, see},
    words,
};
use crate::{
    error::Result,
    http::{Names, browser::Cookie, links::Address},
    net::Caller,
    node::Node,
    ops::{
        candidates,
        find::Found,
        link::{Link, follow},
    },
};

/// How long a password is remembered: enough to resume a download the next day.
const COOKIE_LIFETIME: Duration = Duration::from_hours(24);
/// The same in a URL for another node, where it may end up in the browser's history.
const PASS_LIFETIME: Duration = Duration::from_hours(1);
const PAGE: u32 = 200;

#[derive(Template)]
#[template(path = "link_file.html")]
struct FilePage<'a> {
    frame: &'a Frame,
    link: &'a Link,
    file: &'a File,
    /// This page's path, and its whole URL.
    path: String,
    url: String,
    /// For a file in a shared folder, that folder's page.
    folder: Option<String>,
    /// The first half of the content type, if there is a preview.
    medium: &'a str,
    /// For the script that chooses a node.
    offers: String,
}

#[derive(Template)]
#[template(path = "link_folder.html")]
struct FolderPage<'a> {
    frame: &'a Frame,
    link: &'a Link,
    path: String,
    url: String,
    prefix: &'a str,
    listing: Listing,
}

/// `base` is the site's URL, and `below` the file's path in a shared folder.
pub(crate) async fn file_page(
    node: &Arc<Node>,
    link: &Link,
    found: &Found,
    below: Option<&str>,
    base: &str,
) -> Result<Response> {
    let (mut frame, file) = (Frame::for_guest(node), &found.version.file);
    let top = format!("/s/{}", link.share.id);
    let path = below.map_or(top.clone(), |below| format!("{top}/{}", route::encode(below)));
    let folder = below
        .map(|below| format!("{}{top}?prefix={}", frame.root, words::query(words::folder(below))));

    let pass = link.pass(node, PASS_LIFETIME).map(|pass| format!("&pass={pass}"));
    let query = format!("?download=1&direct=1{}", pass.unwrap_or_default());
    let mut offers = Vec::new();
    for candidate in candidates::for_download(node, found, None).await.candidates {
        if node.settings.hides_nodes() && candidate.node != node.name {
            continue;
        }
        // The browser has shown that it reaches this node, whatever address it advertises.
        let site = if candidate.node == node.name { &frame.root } else { &candidate.url }.clone();
        frame.allow_calls_to(&site);
        offers.push(json!({
            "probe": format!("{site}/api/v1/probe"),
            "download": format!("{site}{path}{query}"),
            "holds": candidate.copy.is_some_and(CopyState::is_whole),
        }));
    }
    let medium = file.content_type.split('/').next().filter(|_| link.share.max_downloads.is_none());
    frame.show(&FilePage {
        frame: &frame,
        link,
        file,
        url: format!("{base}{path}"),
        path: format!("{}{path}", frame.root),
        folder,
        medium: medium.unwrap_or_default(),
        offers: json!(offers).to_string(),
    })
}

pub(crate) async fn folder_page(
    node: &Node,
    link: &Link,
    query: ListQuery,
    base: &str,
) -> Result<Response> {
    let query = ListQuery { delimiter: "/".to_owned(), limit: Some(PAGE), ..query };
    let (frame, id) = (&Frame::for_guest(node), link.share.id);
    frame.show(&FolderPage {
        frame,
        link,
        path: format!("{}/s/{id}", frame.root),
        url: format!("{base}/s/{id}"),
        prefix: &query.prefix,
        listing: link.list(node, &query).await?,
    })
}

#[derive(Deserialize)]
pub(crate) struct Attempt {
    password: String,
}

/// Checks the password once, and leaves a cookie for the pages and ranges that follow.
pub(crate) async fn unlock(
    State(node): State<Arc<Node>>,
    Names(address): Names<Address>,
    caller: Caller,
    uri: Uri,
    Form(Attempt { password }): Form<Attempt>,
) -> Result<impl IntoResponse> {
    let link = follow(&node, &address.id).await?.unlock(&node, &caller, Some(&password)).await?;
    let pass = link.pass(&node, COOKIE_LIFETIME).unwrap_or_default();
    let cookie =
        Cookie::LINK.set(&node, &caller, &format!("/s/{}", address.id), &pass, COOKIE_LIFETIME);
    let target = uri.path_and_query().map_or("/", |target| target.as_str());
    Ok(([(SET_COOKIE, cookie)], see(&node, target)))
}
