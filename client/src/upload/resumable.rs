//! Sending a large file by tus, so that neither a broken connection nor a new run starts it again.

use std::time::Duration;

use base64::{Engine as _, prelude::BASE64_STANDARD};
use bytesize::ByteSize;
use granary_protocol::{
    Code,
    api::{File, FileInfo},
    route,
};
use reqwest::{
    Method, RequestBuilder,
    header::{CONTENT_LENGTH, CONTENT_TYPE, LOCATION},
};

use super::{
    LocalFile, STALL, Uploader, no_node, send,
    ticket::{Slot, Ticket},
};
use crate::{
    Error,
    address::{Remote, Server},
    disk::blocking,
    transport::{self, header, unusable},
};

const OFFSET: &str = "upload-offset";
/// The waits, in seconds, for a node that has the upload: enough for it to restart.
const PAUSES: [f32; 5] = [0.25, 1.0, 2.0, 4.0, 8.0];
const BRIEFLY: Duration = Duration::from_secs(2);
/// In bytes a second. A resumed upload is copied to other nodes only after its last byte.
const SLOWEST_COPY: u64 = 256 << 10;

pub(super) struct Resumable<'a> {
    uploader: &'a Uploader<'a>,
    file: &'a LocalFile,
    metadata: String,
    slot: Slot,
    ticket: Option<Ticket>,
    /// The highest offset that a node has reported.
    reached: u64,
    /// Whether this run has sent any of the bytes.
    has_sent: bool,
    /// What the node has stored them as.
    version: Option<String>,
}

impl<'a> Resumable<'a> {
    /// Gives nothing if a plain PUT has to do instead: no node has room for a resumable upload,
    /// which needs more, or the name keeps being replaced.
    pub(super) async fn send(
        uploader: &'a Uploader<'a>,
        file: &'a LocalFile,
        to: &Remote,
        nodes: &[Server],
    ) -> Result<Option<File>, Error> {
        // An upload that an earlier run completed may have been replaced since.
        for _ in 0..2 {
            let Some(upload) = Self::complete(uploader, file, to, nodes).await? else { break };
            let query = [("version", upload.version.filter(|_| upload.has_sent))];
            match uploader.client.query::<FileInfo>(&to.api("files"), &query).await {
                Ok((_, found)) if file.is_stored_as(&found.file) => return Ok(Some(found.file)),
                Err(error)
                    if !matches!(error.code(), Some(Code::NoSuchFile | Code::VersionGone)) =>
                {
                    return Err(error);
                }
                _ => {
                    uploader.progress.say(format_args!("{to} has changed since; sending it again"))
                }
            }
        }
        Ok(None)
    }

    /// Resumes or begins an upload. Gives nothing if no node has room for it.
    async fn complete(
        uploader: &'a Uploader<'a>,
        file: &'a LocalFile,
        to: &Remote,
        nodes: &[Server],
    ) -> Result<Option<Self>, Error> {
        let slot = Slot::new(uploader.client.cluster(), to);
        let ticket = on_disk(&slot, Slot::load).await;
        let mut upload = Self {
            uploader,
            file,
            metadata: metadata(file, to),
            slot,
            ticket,
            reached: 0,
            has_sent: false,
            version: None,
        };
        if upload.ticket.as_ref().is_some_and(|ticket| ticket.metadata != upload.metadata) {
            upload.discard().await;
        }
        let mut outcome = upload.insist(nodes).await;
        if let (Err(Error::Unreachable { .. }), Some(lost)) = (&outcome, &upload.ticket) {
            let others: Vec<_> = nodes.iter().filter(|node| **node != lost.node).cloned().collect();
            if !others.is_empty() {
                uploader
                    .progress
                    .say(format_args!("{} failed; starting again on another node", lost.node));
                (upload.ticket, upload.reached) = (None, 0);
                outcome = upload.insist(&others).await;
            }
        }
        match outcome {
            Ok(()) => {
                on_disk(&upload.slot, Slot::clear).await;
                Ok(Some(upload))
            }
            Err(error) if matches!(error.code(), Some(Code::DiskFull | Code::RateLimited)) => {
                upload.discard().await;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Tries again for as long as that gets any further.
    async fn insist(&mut self, nodes: &[Server]) -> Result<(), Error> {
        let mut pauses = PAUSES.iter();
        loop {
            let before = self.reached;
            let Err(error) = self.advance(nodes).await else { return Ok(()) };
            if self.reached > before {
                pauses = PAUSES.iter();
            }
            let may_pass = error.is_transient() || error.code() == Some(Code::Conflict);
            match pauses.next().filter(|_| may_pass) {
                Some(&pause) => tokio::time::sleep(Duration::from_secs_f32(pause)).await,
                None => return Err(error),
            }
        }
    }

    async fn advance(&mut self, nodes: &[Server]) -> Result<(), Error> {
        let (ticket, offset) = match self.resume().await? {
            Some(resumed) => resumed,
            None => (self.create(nodes).await?, 0),
        };
        if offset == self.file.size {
            return Ok(());
        }
        if offset > self.reached {
            self.reached = offset;
            self.uploader
                .progress
                .say(format_args!("resuming with {} already there", ByteSize(offset)));
        }
        let request = self.request(Method::PATCH, &ticket.node, &ticket.id).await?;
        let attempt = self.uploader.progress.attempt(self.file.size - offset);
        let request = request
            .header(CONTENT_TYPE, "application/offset+octet-stream")
            .header(CONTENT_LENGTH, self.file.size - offset)
            .header(OFFSET, offset)
            .body(self.file.body(offset, &attempt).await?);
        let copying =
            Duration::from_secs(if offset > 0 { self.file.size / SLOWEST_COPY } else { 0 });
        self.has_sent = true;
        let sent = send(request, &ticket.node, &attempt, STALL, copying).await.and_then(|answer| {
            self.version = header(&answer, route::VERSION).map(str::to_owned);
            let complete = header(&answer, OFFSET) == Some(&self.file.size.to_string());
            complete.then_some(()).ok_or_else(|| unusable(answer.url(), "took only a part"))
        });
        sent.inspect_err(|_| attempt.withdraw())
    }

    /// The ticket and its offset, if its upload still stands.
    async fn resume(&mut self) -> Result<Option<(Ticket, u64)>, Error> {
        let Some(ticket) = &self.ticket else { return Ok(None) };
        let request = self.request(Method::HEAD, &ticket.node, &ticket.id).await?;
        match transport::send(request, STALL / 2).await {
            Err(Error::Refused(problem)) if matches!(problem.status, 403 | 404 | 410) => Ok(None),
            answer => {
                let answer = answer?;
                self.version = header(&answer, route::VERSION).map(str::to_owned);
                let offset = header(&answer, OFFSET).and_then(|offset| offset.parse().ok());
                Ok(offset
                    .filter(|&offset| offset <= self.file.size)
                    .map(|offset| (ticket.clone(), offset)))
            }
        }
    }

    async fn create(&mut self, nodes: &[Server]) -> Result<Ticket, Error> {
        let mut failure = None;
        for node in nodes {
            match self.create_on(node).await {
                Ok(ticket) => {
                    let saved = ticket.clone();
                    on_disk(&self.slot, move |slot| slot.save(&saved)).await;
                    return Ok(self.ticket.insert(ticket).clone());
                }
                Err(error) if error.is_transient() || error.code() == Some(Code::DiskFull) => {
                    failure = Some(error.or_earlier(failure));
                }
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(no_node))
    }

    async fn create_on(&self, node: &Server) -> Result<Ticket, Error> {
        let request = self.request(Method::POST, node, "").await?.header(CONTENT_LENGTH, 0);
        let request = request
            .header("upload-length", self.file.size)
            .header("upload-metadata", &self.metadata);
        let answer = transport::send(request, STALL / 2).await?;
        // Only the id is taken, since the address that worked is better than the one a node names.
        let id =
            header(&answer, LOCATION.as_str()).and_then(|location| location.rsplit('/').next());
        let id = id.ok_or_else(|| unusable(answer.url(), "named no upload"))?.to_owned();
        Ok(Ticket { node: node.clone(), id, metadata: self.metadata.clone() })
    }

    /// Gives the node its room back now; if that fails, the upload expires.
    async fn discard(&mut self) {
        let Some(Ticket { node, id, .. }) = self.ticket.take() else { return };
        if let Ok(request) = self.request(Method::DELETE, &node, &id).await {
            let _ = transport::send(request, BRIEFLY).await;
        }
        on_disk(&self.slot, Slot::clear).await;
    }

    async fn request(
        &self,
        method: Method,
        node: &Server,
        id: &str,
    ) -> Result<RequestBuilder, Error> {
        let request = self.uploader.client.request(method, node, &format!("/uploads/{id}")).await?;
        Ok(request.header("tus-resumable", "1.0.0"))
    }
}

async fn on_disk<T: Send + 'static>(
    slot: &Slot,
    work: impl FnOnce(&Slot) -> T + Send + 'static,
) -> T {
    let slot = slot.clone();
    blocking(move || work(&slot)).await
}

fn metadata(file: &LocalFile, to: &Remote) -> String {
    let target = [
        ("bucket", to.bucket.to_string()),
        ("key", to.key.to_string()),
        ("blake3", file.digest.to_string()),
    ];
    let own = file.attributes.items().map(|(name, value)| (format!("meta-{name}"), value));
    let items = target.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(own);
    items
        .map(|(name, value)| format!("{name} {}", BASE64_STANDARD.encode(value)))
        .collect::<Vec<_>>()
        .join(",")
}
