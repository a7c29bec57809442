//! Sending one file to the best node, and to the next if that one fails.

mod local;
mod resumable;
mod ticket;

use std::{sync::Arc, time::Duration};

use futures_util::TryStreamExt as _;
use granary_protocol::{Blake3, BucketName, Code, api, route};
use parking_lot::Mutex;
use reqwest::{Body, Method, RequestBuilder, Response, header::CONTENT_LENGTH};
use tokio::io::AsyncRead;
use tokio_util::io::ReaderStream;

pub(crate) use self::local::LocalFile;
use self::resumable::Resumable;
use crate::{
    Error,
    address::{Remote, Server},
    client::Client,
    progress::{Attempt, Progress},
    select::Route,
    transport,
};

/// Below this size, starting again costs less than being able to resume.
const RESUMABLE: u64 = 8 << 20;
const READ_SIZE: u64 = 512 << 10;
/// How long a node may take no bytes, or take to answer after the last.
const STALL: Duration = Duration::from_secs(60);
const TRIES: u32 = 4;
const PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct Uploader<'a> {
    pub(crate) client: &'a Client,
    pub(crate) progress: &'a Progress,
    pub(crate) route: Route,
}

impl Uploader<'_> {
    /// Where `size` bytes could go, the best first. It also finds a missing bucket or right before
    /// any byte is sent.
    pub(crate) async fn nodes(&self, bucket: &BucketName, size: u64) -> Result<Vec<Server>, Error> {
        let route = format!("/api/v1/candidates/{bucket}");
        let (portal, offer) = self.client.query(&route, &[("size", size)]).await?;
        Ok(match self.route {
            Route::Direct => self.client.portals(),
            Route::Chosen => self.client.choose(bucket, &portal, &offer, size).await.servers(),
        })
    }

    pub(crate) async fn file(
        &self,
        file: &LocalFile,
        to: &Remote,
        nodes: &[Server],
    ) -> Result<api::File, Error> {
        let sent = async {
            if file.size >= RESUMABLE
                && let Some(stored) = Resumable::send(self, file, to, nodes).await?
            {
                return Ok(stored);
            }
            self.whole(file, to, nodes).await
        };
        match sent.await {
            Err(error) => Err(file.explain(error).await),
            stored => stored,
        }
    }

    /// Storing the same bytes twice does no harm, so even an unknown outcome is tried again.
    async fn whole(
        &self,
        file: &LocalFile,
        to: &Remote,
        nodes: &[Server],
    ) -> Result<api::File, Error> {
        let mut failure = None;
        for (node, tried) in nodes.iter().cycle().zip(0..TRIES) {
            if failure.is_some() {
                tokio::time::sleep(PAUSE * tried).await;
            }
            let attempt = self.progress.attempt(file.size);
            let error = match self.try_file(file, to, node, &attempt).await {
                Ok(stored) => return Ok(stored),
                Err(error) => error,
            };
            attempt.withdraw();
            if error.is_transient() {
                self.client.selector.distrust(node);
            } else if error.code() != Some(Code::DiskFull) || nodes.last() == Some(node) {
                return Err(error);
            }
            // An unknown outcome must not be hidden behind a try that changed nothing.
            failure = Some(if error.changed_nothing() { error.or_earlier(failure) } else { error });
        }
        Err(failure.unwrap_or_else(no_node))
    }

    /// Sends what can be read only once, so there is no second try.
    pub(crate) async fn stream(
        &self,
        input: impl AsyncRead + Send + 'static,
        to: &Remote,
        nodes: &[Server],
    ) -> Result<api::File, Error> {
        let node = nodes.first().ok_or_else(no_node)?;
        let (attempt, hasher) =
            (self.progress.attempt(0), Arc::new(Mutex::new(blake3::Hasher::new())));
        let (counted, hashed) = (attempt.clone(), hasher.clone());
        let body =
            ReaderStream::with_capacity(input, READ_SIZE as usize).inspect_ok(move |bytes| {
                hashed.lock().update(bytes);
                counted.advance(bytes.len() as u64);
            });
        let request = self.request(to, node).await?.body(Body::wrap_stream(body));
        // The program that feeds the pipe may be slow, and the node limits how slow.
        let answer = send(request, node, &attempt, STALL * 10, Duration::ZERO).await?;
        let stored: api::File = transport::json(answer).await?;
        let sent = Blake3::from_bytes(hasher.lock().finalize().into());
        if stored.blake3 != Some(sent) {
            return Err(Error::Failed(format!("{to} was damaged on its way; upload it again")));
        }
        Ok(stored)
    }

    /// Stores an empty file, which stands for an empty folder.
    pub(crate) async fn marker(&self, to: &Remote) -> Result<(), Error> {
        let empty =
            |request: RequestBuilder| request.header(CONTENT_LENGTH, 0).header(route::DIRECT, "1");
        self.client.change(Method::PUT, &to.route(), empty).await.map(drop)
    }

    async fn try_file(
        &self,
        file: &LocalFile,
        to: &Remote,
        node: &Server,
        attempt: &Attempt,
    ) -> Result<api::File, Error> {
        let mut request = self.request(to, node).await?;
        for (name, value) in file.attributes.items() {
            request = request.header(format!("{}{name}", route::META_PREFIX), value);
        }
        let request = request
            .header(CONTENT_LENGTH, file.size)
            .header(route::BLAKE3, file.digest.to_string())
            .body(file.body(0, attempt).await?);
        transport::json(send(request, node, attempt, STALL, Duration::ZERO).await?).await
    }

    async fn request(&self, to: &Remote, node: &Server) -> Result<RequestBuilder, Error> {
        let request = self.client.request(Method::PUT, node, &to.route()).await?;
        Ok(request.header(route::DIRECT, "1"))
    }
}

/// An upload may take any time, as long as it moves. After its last byte the node has `settling` longer.
async fn send(
    request: RequestBuilder,
    node: &Server,
    attempt: &Attempt,
    stall: Duration,
    settling: Duration,
) -> Result<Response, Error> {
    let stalled = async {
        let mut seen = None;
        while seen.replace(attempt.moved()) != Some(attempt.moved()) {
            tokio::time::sleep(stall).await;
        }
        if attempt.is_complete() {
            tokio::time::sleep(settling).await;
        }
    };
    tokio::select! {
        response = transport::send(request, Duration::MAX) => response,
        () = stalled => Err(transport::unusable(&node.at("/"), "stopped taking the upload")),
    }
}

fn no_node() -> Error {
    Error::Failed("no node can take the upload; check `granary node list`".into())
}
