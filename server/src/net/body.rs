//! Bodies that keep their connection from counting as idle, and notice a client that stops sending.

use std::{
    error::Error,
    iter,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{BoxError, body::Body};
use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Sleep, sleep};

use super::link::{Busy, Link};

/// How a request's body fails when the client sends nothing for `stall_timeout`.
#[derive(Debug, thiserror::Error)]
#[error("the client stopped sending")]
pub(crate) struct Stalled;

impl Stalled {
    /// Whether a stall is among the causes of `error`.
    pub(crate) fn caused(error: &(dyn Error + 'static)) -> bool {
        iter::successors(Some(error), |&error| error.source()).any(|cause| cause.is::<Self>())
    }
}

pub(super) struct RequestBody {
    inner: Incoming,
    patience: Duration,
    /// Runs only while the handler waits for the client, not while it is busy with what it has.
    timer: Option<Pin<Box<Sleep>>>,
    _busy: Busy,
}

impl RequestBody {
    pub(super) fn wrap(inner: Incoming, link: &Arc<Link>) -> Body {
        if inner.is_end_stream() {
            return Body::empty();
        }
        Body::new(Self { inner, patience: link.timeouts.stall, timer: None, _busy: link.hold() })
    }
}

impl HttpBody for RequestBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Self { inner, patience, timer, .. } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(inner).poll_frame(cx) {
            *timer = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(BoxError::from)));
        }
        ready!(timer.get_or_insert_with(|| Box::pin(sleep(*patience))).as_mut().poll(cx));
        Poll::Ready(Some(Err(Stalled.into())))
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

pub(super) struct ResponseBody {
    inner: Body,
    _busy: Busy,
}

impl ResponseBody {
    pub(super) fn new(inner: Body, busy: Busy) -> Self {
        Self { inner, _busy: busy }
    }
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.inner).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
