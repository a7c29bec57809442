//! Sources that serve real frames, count them, and misbehave on request.

use std::{
    fmt, io,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use bytes::Bytes;
use futures_util::{
    StreamExt as _, future,
    stream::{self, BoxStream},
};
use granary_protocol::{Blake3, BlobId, api::Part};
use tokio::sync::watch;

use super::data;
use crate::{Geometry, Source, Sources, format::checksum};

/// What a peer does once it has sent its allowance of blocks.
#[derive(Debug, Clone, Copy)]
pub(super) enum Then {
    /// Until it is allowed more.
    Wait,
    Fail,
    EndEarly,
    Garble,
    /// Wrong bytes under their own right checksum.
    Lie,
}

#[derive(Clone)]
pub(super) struct Peer {
    data: Bytes,
    then: Then,
    allowance: watch::Sender<u64>,
    sent: Arc<AtomicU64>,
    requests: Arc<AtomicU64>,
}

pub(super) fn blob(size: u64) -> (Part, Bytes) {
    let data = data(size);
    let blake3 = Blake3::from_bytes(blake3::hash(&data).into());
    (Part { blob: BlobId::random(), size, blake3 }, data)
}

pub(super) fn sources(peers: &[&Peer]) -> Sources {
    Sources::fixed(peers.iter().map(|peer| peer.source()).collect())
}

impl Peer {
    pub(super) fn sound(data: &Bytes) -> Self {
        Self::new(data, u64::MAX, Then::Wait)
    }

    pub(super) fn new(data: &Bytes, allowance: u64, then: Then) -> Self {
        let allowance = watch::Sender::new(allowance);
        Self { data: data.clone(), then, allowance, sent: Arc::default(), requests: Arc::default() }
    }

    pub(super) fn source(&self) -> Arc<dyn Source> {
        Arc::new(self.clone())
    }

    pub(super) fn allow(&self, blocks: u64) {
        self.allowance.send_replace(blocks);
    }

    pub(super) fn sent(&self) -> u64 {
        self.sent.load(Ordering::SeqCst)
    }

    pub(super) fn requests(&self) -> u64 {
        self.requests.load(Ordering::SeqCst)
    }

    async fn frame(self, geometry: Geometry, index: u64) -> Option<io::Result<Bytes>> {
        let bytes = geometry.bytes(index..index + 1);
        let mut data = self.data[bytes.start as usize..bytes.end as usize].to_vec();
        let mut claimed = checksum(geometry, index, &data);
        if self.sent() >= *self.allowance.borrow() {
            match self.then {
                Then::Wait => {
                    self.allowance
                        .subscribe()
                        .wait_for(|&limit| self.sent() < limit)
                        .await
                        .unwrap();
                }
                Then::Fail => return Some(Err(io::ErrorKind::ConnectionReset.into())),
                Then::EndEarly => return None,
                Then::Garble => data[0] ^= 1,
                Then::Lie => {
                    data[0] ^= 1;
                    claimed = checksum(geometry, index, &data);
                }
            }
        }
        self.sent.fetch_add(1, Ordering::SeqCst);
        Some(Ok([&claimed, data.as_slice()].concat().into()))
    }
}

impl Source for Peer {
    fn frames(&self, part: &Part, blocks: Range<u64>) -> BoxStream<'static, io::Result<Bytes>> {
        self.requests.fetch_add(1, Ordering::SeqCst);
        let (peer, geometry) = (self.clone(), Geometry::of(part));
        // The network keeps no boundaries, so each frame is split inside its checksum.
        let split = |frame: io::Result<Bytes>| match frame {
            Ok(mut frame) => vec![Ok(frame.split_to(7)), Ok(frame)],
            failed => vec![failed],
        };
        stream::iter(blocks)
            .then(move |index| peer.clone().frame(geometry, index))
            .scan((), |(), frame| future::ready(frame))
            .flat_map(move |frame| stream::iter(split(frame)))
            .boxed()
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "peer-{:?}", self.then)
    }
}
