//! Answering other nodes.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{FromRequest, Request, State},
    response::{IntoResponse, Response},
    routing::{get, head, post},
};
use bytes::Bytes;
use granary_protocol::{BlobId, Code, NodeName, TokenId};
use granary_store::Geometry;
use http::{Method, StatusCode, header::CONTENT_LENGTH};
use serde::{Serialize, de::DeserializeOwned};
use tokio::task::spawn_blocking;

use super::{
    Message, Wanted, WantedFragment,
    client::MAX_MESSAGE_BYTES,
    proof::{self, Covered, Proven},
};
use crate::{
    auth::Account,
    copies,
    error::{Error, Result},
    http::{Names, Params, incoming},
    net::Caller,
    node::Node,
    ops,
    telemetry::Report,
    tus,
};

pub(crate) fn routes() -> Router<Arc<Node>> {
    Router::new()
        .route("/peer/v1/messages", post(message))
        .route("/peer/v1/check", post(check))
        .route("/peer/v1/report", post(report))
        .route("/peer/v1/transfers", post(transfers))
        .route("/peer/v1/blobs/{blob}", get(frames).put(store))
        .route("/peer/v1/uploads/{id}/{token}", head(upload).patch(upload).delete(upload))
        .route("/peer/v1/fragments/{blob}", get(fragment))
}

/// A request that comes from a node of this cluster.
struct FromPeer {
    sender: NodeName,
    proven: Proven,
    caller: Option<Caller>,
    /// The body of a POST, which the proof covers.
    json: Bytes,
    /// With the body of a PUT.
    request: Request,
}

impl FromRequest<Arc<Node>> for FromPeer {
    type Rejection = Error;

    async fn from_request(request: Request, node: &Arc<Node>) -> Result<Self> {
        let refused = || Error::new(Code::Forbidden, "this is for the nodes of the cluster");
        let (parts, body) = request.into_parts();
        let proof = parts.headers.get(proof::HEADER).and_then(|proof| proof.to_str().ok());
        let proof = proof.filter(|_| node.catalog.is_shared()).ok_or_else(refused)?;
        let target = parts.uri.path_and_query().map_or("", |target| target.as_str());
        let covered = Covered { receiver: &node.name, method: parts.method.as_str(), target };
        let (sender, proven) =
            covered.check(&node.keys.peer, proof, node.clock.now()).ok_or_else(refused)?;
        let (json, body) = match parts.method {
            Method::POST => {
                (to_bytes(body, MAX_MESSAGE_BYTES).await.map_err(|_| refused())?, Body::empty())
            }
            _ => (Bytes::new(), body),
        };
        if !proven.covers(&json) {
            return Err(refused());
        }

        let caller = parts.extensions.get::<Caller>().cloned();
        if node.members.get(&sender).is_some() {
            node.learner.observe_peer(
                &sender,
                0,
                Duration::ZERO,
                caller.as_ref().and_then(Caller::rtt),
            );
        } else {
            node.wake.heartbeat.notify_one();
        }
        Ok(Self { sender, proven, caller, json, request: Request::from_parts(parts, body) })
    }
}

impl FromPeer {
    fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.json).map_err(|error| Error::invalid(error.to_string()))
    }
}

fn reply(node: &Node, proven: Proven, value: &impl Serialize) -> Result<Response> {
    let body = serde_json::to_vec(value).map_err(Error::internal)?;
    Ok(([(proof::HEADER, proven.answer(&node.keys.peer, &body).to_string())], body).into_response())
}

async fn message(State(node): State<Arc<Node>>, peer: FromPeer) -> Result<Response> {
    match peer.parse()? {
        Message::Forget(subjects) => node.view.forget(&subjects).await,
        Message::Hurry => node.wake.reconciler.notify_one(),
        Message::News { demand, paths } => {
            node.learner.absorb(paths);
            demand.into_iter().for_each(|demand| node.requests.absorb(demand, node.clock.now()));
        }
    }
    reply(&node, peer.proven, &())
}

async fn check(State(node): State<Arc<Node>>, peer: FromPeer) -> Result<Response> {
    let task = peer.parse()?;
    reply(&node, peer.proven, &ops::check::perform(&node, task).await?)
}

async fn report(State(node): State<Arc<Node>>, peer: FromPeer) -> Result<Response> {
    reply(&node, peer.proven, &Report::of(&node))
}

async fn transfers(State(node): State<Arc<Node>>, peer: FromPeer) -> Result<Response> {
    spawn_blocking(move || reply(&node, peer.proven, &node.telemetry.transfers.all())).await?
}

async fn store(
    State(node): State<Arc<Node>>,
    Names(blob): Names<BlobId>,
    peer: FromPeer,
) -> Result<Response> {
    if node.store.describe(blob).await.is_ok() {
        return Err(Error::new(Code::AlreadyExists, "that blob is here already"));
    }
    let (length, bytes) = incoming(peer.request.into_body());
    let part = copies::stage(&node, blob, length, bytes).await?;
    reply(&node, peer.proven, &part)
}

/// A client's request for an upload that lives here. The sender has seen the token.
async fn upload(
    State(node): State<Arc<Node>>,
    Names((id, token)): Names<(String, TokenId)>,
    peer: FromPeer,
) -> impl IntoResponse {
    let answer = async {
        let account = Account::of(&node, token).await?;
        Ok::<_, Error>(tus::serve(&node, &id.parse()?, account, None, peer.request).await)
    };
    ([(proof::HEADER, peer.proven.answer(&node.keys.peer, &[]).to_string())], answer.await)
}

async fn frames(
    State(node): State<Arc<Node>>,
    Names(blob): Names<BlobId>,
    Params(wanted): Params<Wanted>,
    peer: FromPeer,
) -> Result<Response> {
    let (part, blocks) = (wanted.part(blob), wanted.from..wanted.to);
    let geometry = Geometry::of(&part);
    if blocks.start > blocks.end || blocks.end > geometry.blocks() {
        return Err(Error::invalid("those blocks lie outside the blob"));
    }
    let frames = copies::frames(&node, part, blocks.clone(), wanted.wait).await?;
    let length = geometry.frames_len(blocks);
    if let Some(caller) =
        peer.caller.filter(|_| !wanted.wait && length >= granary_topology::MEASURABLE_BYTES)
    {
        let learner = node.learner.clone();
        caller.measure_delivery(move |sent| {
            learner.observe_peer(&peer.sender, sent.bytes, sent.elapsed, sent.rtt)
        });
    }
    let proof = (proof::HEADER, peer.proven.answer(&node.keys.peer, &[]).to_string());
    Ok(([proof], [(CONTENT_LENGTH, length)], Body::from_stream(frames)).into_response())
}

async fn fragment(
    State(node): State<Arc<Node>>,
    Names(blob): Names<BlobId>,
    Params(wanted): Params<WantedFragment>,
    peer: FromPeer,
) -> Result<Response> {
    let errand = wanted.errand(blob);
    let (blocks, all) = (errand.blocks.clone(), errand.fragment_blocks());
    if blocks.is_empty()
        || blocks.start < all.start
        || blocks.end > all.end
        || wanted.end > wanted.size
    {
        return Err(Error::invalid("those blocks lie outside the fragment"));
    }
    let proof = (proof::HEADER, peer.proven.answer(&node.keys.peer, &[]).to_string());
    let length = (CONTENT_LENGTH, Geometry::of(&errand.part).frames_len(blocks));
    Ok(match copies::serve_as_winner(&node, &errand).await {
        Some(frames) => ([proof], [length], Body::from_stream(frames)).into_response(),
        None => (StatusCode::NO_CONTENT, [proof]).into_response(),
    })
}
