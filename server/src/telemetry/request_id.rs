//! The id that ties together what one request makes several nodes log.

use std::{fmt, pin::Pin};

use futures_util::{Stream, stream};
use http::{HeaderMap, HeaderName, HeaderValue};

tokio::task_local! {
    static CURRENT: Option<RequestId>;
}

/// 32 hexadecimal digits, like nginx's `$request_id`. It is no secret, and a client may choose it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RequestId(pub(super) [u8; 16]);

impl RequestId {
    const HEADER: HeaderName = HeaderName::from_static("x-request-id");

    /// The request that the running task works for.
    pub fn current() -> Option<Self> {
        CURRENT.try_get().ok().flatten()
    }

    /// Runs `work` for the request `id`, on whichever task.
    pub(crate) fn scope<F: Future>(id: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(id, work)
    }

    /// Keeps the current request for work that is handed to another task.
    pub(crate) fn carry<F: Future>(work: F) -> impl Future<Output = F::Output> {
        Self::scope(Self::current(), work)
    }

    /// The same for a body, which is polled after its handler has returned.
    pub(crate) fn carry_stream<S: Stream + Unpin>(mut body: S) -> impl Stream<Item = S::Item> {
        let id = Self::current();
        stream::poll_fn(move |cx| CURRENT.sync_scope(id, || Pin::new(&mut body).poll_next(cx)))
    }

    pub(super) fn read(headers: &HeaderMap) -> Option<Self> {
        hex::FromHex::from_hex(headers.get(Self::HEADER)?).ok().map(Self)
    }

    pub(crate) fn header(self) -> Option<(HeaderName, HeaderValue)> {
        let mut text = [0; 32];
        hex::encode_to_slice(self.0, &mut text).ok()?;
        Some((Self::HEADER, HeaderValue::from_bytes(&text).ok()?))
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}
