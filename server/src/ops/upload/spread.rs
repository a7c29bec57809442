//! Streams one body to several nodes at once, this one included.

use std::{io, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, future::join_all, stream};
use granary_catalog::Member;
use granary_protocol::{BlobId, Code, NodeName, api::Part};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};
use tokio_util::task::AbortOnDropHandle;

use super::Holders;
use crate::{
    copies,
    error::{Error, Result},
    node::Node,
    telemetry::RequestId,
};

/// How many chunks the slowest node may fall behind.
const QUEUE: usize = 8;

#[derive(Debug)]
pub(super) struct Spread {
    node: Arc<Node>,
    holders: Holders,
    streams: Vec<Outlet>,
    size: u64,
}

#[derive(Debug)]
struct Outlet {
    to: NodeName,
    /// `None` marks the end. A stream that closes without it was given up, and is not stored.
    chunks: mpsc::Sender<Option<Bytes>>,
    stored: AbortOnDropHandle<Result<Part>>,
}

impl Spread {
    /// Returns once this node, if it takes a copy, has found room: before the body is asked for.
    pub(super) async fn begin(node: &Arc<Node>, length: Option<u64>) -> Result<Self> {
        let mut spread = Self {
            node: node.clone(),
            holders: Holders::new(node.clone()),
            streams: Vec::new(),
            size: 0,
        };
        loop {
            let recruits = spread.holders.recruit(length.unwrap_or(0)).await?;
            if recruits.is_empty() {
                return Ok(spread);
            }
            for member in recruits {
                let (outlet, reading) =
                    Outlet::open(node, member.clone(), spread.holders.blob, length);
                spread.holders.members.push(member);
                if outlet.to == node.name && reading.await.is_err() {
                    let error = outlet.outcome(node).await.err().unwrap_or_else(stalled);
                    spread.holders.fail(&node.name, error);
                } else {
                    spread.streams.push(outlet);
                }
            }
        }
    }

    pub(super) async fn send(&mut self, chunk: Bytes) -> Result<()> {
        self.size += chunk.len() as u64;
        self.offer(Some(chunk)).await
    }

    pub(super) async fn finish(mut self) -> Result<(Part, Holders)> {
        self.offer(None).await?;
        let Self { node, mut holders, streams, .. } = self;
        let outcomes = join_all(
            streams
                .into_iter()
                .map(async |outlet| (outlet.to.clone(), outlet.outcome(&node).await)),
        );
        let mut agreed: Option<Part> = None;
        for (name, outcome) in outcomes.await {
            match outcome {
                Ok(part) if *agreed.get_or_insert(part) == part => {}
                Ok(_) => {
                    return Err(Error::new(
                        Code::Unavailable,
                        "the copies differ; nothing was stored",
                    ));
                }
                Err(error) => holders.fail(&name, error),
            }
        }
        let Some(part) = agreed else { return Err(holders.shortage()) };
        holders.complete(part).await?;
        Ok((part, holders))
    }

    async fn offer(&mut self, chunk: Option<Bytes>) -> Result<()> {
        let mut index = 0;
        while let Some(outlet) = self.streams.get(index) {
            let error = match outlet
                .chunks
                .send_timeout(chunk.clone(), self.node.settings.stall_timeout)
                .await
            {
                Ok(()) => None,
                // With a length, a node has all that it needs before the end is marked.
                Err(mpsc::error::SendTimeoutError::Closed(None)) => None,
                Err(mpsc::error::SendTimeoutError::Closed(_)) => Some(true),
                Err(mpsc::error::SendTimeoutError::Timeout(_)) => Some(false),
            };
            let Some(ended) = error else {
                index += 1;
                continue;
            };
            let outlet = self.streams.remove(index);
            let name = outlet.to.clone();
            let error = if ended { outlet.outcome(&self.node).await.err() } else { None };
            self.holders.fail(&name, error.unwrap_or_else(stalled));
            // There is no point in taking the rest unless it can be sent on from here.
            if !self.holders.includes_self() {
                return Err(self.holders.shortage());
            }
            self.holders.recruit(self.size).await?;
        }
        Ok(())
    }
}

impl Outlet {
    /// The receiver hears when the node first asks for bytes.
    fn open(
        node: &Arc<Node>,
        to: Member,
        blob: BlobId,
        length: Option<u64>,
    ) -> (Self, oneshot::Receiver<()>) {
        let ((chunks, mut queue), (reading, started)) = (mpsc::channel(QUEUE), oneshot::channel());
        let mut reading = Some(reading);
        let bytes = stream::poll_fn(move |context| {
            reading.take().map(|reading| reading.send(()));
            let given_up = || Some(Err(io::Error::other("the upload was given up")));
            queue.poll_recv(context).map(|next: Option<Option<Bytes>>| {
                next.map_or_else(given_up, |chunk| chunk.map(Ok))
            })
        });
        let (node, name) = (node.clone(), to.name.clone());
        let stored = tokio::spawn(RequestId::carry(async move {
            store_on(&node, &to, blob, length, bytes).await
        }));
        (Self { to: name, chunks, stored: AbortOnDropHandle::new(stored) }, started)
    }

    async fn outcome(self, node: &Node) -> Result<Part> {
        timeout(node.settings.stall_timeout, self.stored).await.map_err(|_| stalled())??
    }
}

/// Stages a blob on a node. It gives up on a node that loses its lease meanwhile.
pub(super) async fn store_on(
    node: &Node,
    to: &Member,
    blob: BlobId,
    length: Option<u64>,
    bytes: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
) -> Result<Part> {
    if to.name == node.name {
        return copies::stage(node, blob, length, bytes.map_err(Error::internal)).await;
    }
    tokio::select! {
        stored = node.peers.store(to, blob, length, bytes) => stored,
        () = node.members.absence_of(&to.name) => Err(Error::new(Code::Unavailable, "it has gone away")),
    }
}

fn stalled() -> Error {
    Error::new(Code::Unavailable, "it stopped taking the upload")
}
