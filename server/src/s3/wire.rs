//! A request's body as it arrives, before `s3s` decodes it.

use std::sync::Arc;

use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use http::{Method, request::Parts};
use http_body::{Body as _, Frame};
use http_body_util::StreamBody;
use parking_lot::Mutex;
use s3s::{S3Error, S3Result, s3_error};

use super::call::{parameters, text};
use crate::{error::Error, http::incoming};

/// Room for ten thousand parts, or a thousand long keys.
pub(super) const MAX_DOCUMENT_BYTES: usize = 8 << 20;
/// The library holds an aws-chunked chunk in memory until all of it has come.
const MAX_CHUNK_BYTES: usize = 16 << 20;
/// For a chunk's framing, and for what was read beyond its end.
const CHUNK_SLACK_BYTES: usize = 1 << 20;

/// Shared by the two ends of the decoder, whose errors say too little and whose memory has no bound.
#[derive(Debug, Clone, Default)]
pub(super) struct Wire(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    /// What has gone into the decoder since anything last came out.
    backlog: usize,
    /// A body of XML, which the library parses without checking its digests.
    document: Option<Vec<Bytes>>,
    fault: Option<S3Error>,
}

impl Wire {
    pub(super) fn watch(request: &Parts, body: Body) -> S3Result<(Self, s3s::Body)> {
        let wire = Self::default();
        if body.is_end_stream() {
            return Ok((wire, s3s::Body::empty()));
        }
        let is_document = request.method == Method::POST
            || parameters(&request.uri).any(|(name, _)| name == "cors" || name == "tagging");
        let is_chunked = text(&request.headers, "x-amz-content-sha256")
            .is_some_and(|digest| digest.starts_with("STREAMING-"));
        if is_document && is_chunked {
            return Err(s3_error!(NotImplemented, "only objects and parts can be aws-chunked"));
        }
        wire.0.lock().document = is_document.then(Vec::new);
        let watcher = wire.clone();
        let frames = incoming(body).1.map(move |chunk| watcher.pass(chunk)).map_ok(Frame::data);
        Ok((wire, s3s::Body::http_body_unsync(StreamBody::new(frames))))
    }

    fn pass(&self, chunk: Result<Bytes, Error>) -> Result<Bytes, Error> {
        let chunk = chunk.map_err(|error| self.fail(error.into()))?;
        let (backlog, is_document) = {
            let mut state = self.0.lock();
            state.backlog += chunk.len();
            (state.backlog, state.document.as_mut().map(|kept| kept.push(chunk.clone())).is_some())
        };
        if is_document && backlog > MAX_DOCUMENT_BYTES {
            Err(self.fail(s3_error!(
                MaxMessageLengthExceeded,
                "XML may take {MAX_DOCUMENT_BYTES} bytes at most"
            )))
        } else if backlog > MAX_CHUNK_BYTES + CHUNK_SLACK_BYTES {
            Err(self.fail(s3_error!(
                InvalidRequest,
                "an aws-chunked chunk may have {MAX_CHUNK_BYTES} bytes at most"
            )))
        } else {
            Ok(chunk)
        }
    }

    /// Notes that the decoder has handed on what it held.
    pub(super) fn drained(&self) {
        self.0.lock().backlog = 0;
    }

    /// Makes `fault` the answer, unless there was an earlier one, and returns an error that will
    /// stop whatever reads the body.
    pub(super) fn fail(&self, fault: S3Error) -> Error {
        self.0.lock().fault.get_or_insert(fault);
        Error::invalid("the body was refused")
    }

    pub(super) fn take_fault(&self) -> Option<S3Error> {
        self.0.lock().fault.take()
    }

    pub(super) fn take_document(&self) -> Vec<Bytes> {
        self.0.lock().document.take().unwrap_or_default()
    }
}
