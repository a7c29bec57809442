//! Sending one file to the best node, and to the next if that one fails.

use std::{
    fs::File,
    io::{self, Seek as _},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures_util::TryStreamExt as _;
use granary_protocol::{Blake3, BucketName, Code, api, route};
use parking_lot::Mutex;
use reqwest::{
    Body, Method, RequestBuilder,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use tokio::io::{AsyncRead, AsyncReadExt as _};
use tokio_util::io::ReaderStream;

use crate::{
    Error,
    address::{Remote, Server},
    attributes::Attributes,
    client::Client,
    disk::{self, blocking},
    progress::{Attempt, Progress},
    select::Route,
    transport,
};

const READ_SIZE: u64 = 512 << 10;
/// How long a node may take no bytes, or take to answer after the last.
const STALL: Duration = Duration::from_secs(60);
const TRIES: u32 = 4;
const PAUSE: Duration = Duration::from_millis(250);

/// A regular file, read once already. The node checks the digest, so a file that changes under the
/// upload, or is damaged on the way, never replaces a good version.
pub(crate) struct LocalFile {
    path: PathBuf,
    pub(crate) size: u64,
    pub(crate) digest: Blake3,
    pub(crate) attributes: Attributes,
}

impl LocalFile {
    pub(crate) async fn read(path: &Path) -> Result<Self, Error> {
        let owned = path.to_owned();
        let read = blocking(move || {
            let file = File::open(&owned)?;
            let attributes = Attributes::of(&file.metadata()?);
            let (digest, size) = disk::digest(&file)?;
            Ok(Self { path: owned, size, digest, attributes })
        });
        read.await.map_err(Error::disk("read", path))
    }
}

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

    /// Storing the same bytes twice does no harm, so even an unknown outcome is tried again.
    pub(crate) async fn file(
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
            } else if error.code() != Some(Code::DiskFull) {
                return Err(changed(file).await.unwrap_or(error));
            } else if nodes.last() == Some(node) {
                return Err(error);
            }
            // An unknown outcome must not be hidden behind a try that changed nothing.
            failure = Some(if error.changed_nothing() { error.or_earlier(failure) } else { error });
        }
        Err(changed(file).await.or(failure).unwrap_or_else(no_node))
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
        let stored = send(request, node, &attempt, STALL * 10).await?;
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
        let input = tokio::fs::File::open(&file.path).await;
        let input = input.map_err(Error::disk("read", &file.path))?.take(file.size);
        let counted = attempt.clone();
        let body = ReaderStream::with_capacity(input, file.size.clamp(1, READ_SIZE) as usize)
            .inspect_ok(move |bytes| counted.advance(bytes.len() as u64));
        let mut request = self.request(to, node).await?;
        for (name, value) in file.attributes.headers() {
            request = request.header(name, value);
        }
        let request = request
            .header(CONTENT_LENGTH, file.size)
            .header(route::BLAKE3, file.digest.to_string())
            .body(Body::wrap_stream(body));
        send(request, node, attempt, STALL).await
    }

    async fn request(&self, to: &Remote, node: &Server) -> Result<RequestBuilder, Error> {
        let kind = mime_guess::from_path(to.key.file_name()).first_or_octet_stream();
        let request = self.client.request(Method::PUT, node, &to.route()).await?;
        Ok(request.header(route::DIRECT, "1").header(CONTENT_TYPE, kind.as_ref()))
    }
}

/// An upload may take any time, as long as it moves.
async fn send(
    request: RequestBuilder,
    node: &Server,
    attempt: &Attempt,
    stall: Duration,
) -> Result<api::File, Error> {
    let stalled = async {
        let mut seen = None;
        while seen.replace(attempt.moved()) != Some(attempt.moved()) {
            tokio::time::sleep(stall).await;
        }
    };
    tokio::select! {
        response = transport::send(request, Duration::MAX) => transport::json(response?).await,
        () = stalled => Err(transport::unusable(&node.at("/"), "stopped taking the upload")),
    }
}

/// The true cause of a failed upload, if it is that the file is being written.
async fn changed(file: &LocalFile) -> Option<Error> {
    let path = file.path.clone();
    let now = blocking(move || -> io::Result<_> {
        let mut file = File::open(path)?;
        Ok((Attributes::of(&file.metadata()?), file.seek(io::SeekFrom::End(0))?))
    });
    (now.await.ok()? != (file.attributes, file.size)).then(|| {
        let path = file.path.display();
        Error::Failed(format!("{path} changed during its upload; try again when it is at rest"))
    })
}

fn no_node() -> Error {
    Error::Failed("no node can take the upload; check `granary node list`".into())
}
