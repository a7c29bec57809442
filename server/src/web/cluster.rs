//! The operator's picture.

use std::sync::Arc;

use askama::Template;
use axum::{
    extract::State,
    response::{Redirect, Response},
};
use granary_protocol::{
    NodeName,
    api::{Health, Safety, Status, StatusReport},
};
use serde::Deserialize;

use super::{
    form::Form,
    frame::{Frame, see},
    map::Map,
    words,
};
use crate::{
    auth::Account,
    error::Result,
    http::Names,
    node::Node,
    ops::{nodes, status::status},
};

#[derive(Template)]
#[template(path = "cluster.html")]
struct Page<'a> {
    frame: &'a Frame,
    map: Map,
    healthy: usize,
    damaged: u64,
    scrub_backlog: u64,
    status: Status,
    safety: Option<Safety>,
    warnings: Vec<String>,
}

#[derive(Deserialize)]
pub(super) struct Drain {
    draining: bool,
}

pub(super) async fn show(State(node): State<Arc<Node>>, account: Account) -> Result<Response> {
    let StatusReport { status, safety, warnings, .. } = status(&node, &account).await?;
    let (frame, nodes) = (&Frame::for_user(&node, &account), || status.nodes.iter());
    frame.show(&Page {
        frame,
        map: Map::of(&status),
        healthy: nodes().filter(|node| node.health == Health::Healthy).count(),
        damaged: nodes().map(|node| node.damaged).sum(),
        scrub_backlog: nodes().map(|node| node.scrub_backlog).sum(),
        status,
        safety,
        warnings,
    })
}

pub(super) async fn drain(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<NodeName>,
    Form(Drain { draining }): Form<Drain>,
) -> Result<Redirect> {
    nodes::drain(&node, &account, &name, draining).await.map(|()| see(&node, "/ui/cluster"))
}
