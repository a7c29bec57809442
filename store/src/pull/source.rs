//! Where blocks come from, and how they are taken off the wire.

use std::{fmt, io, ops::Range, sync::Arc, time::Duration};

use bytes::{Buf as _, Bytes};
use futures_util::{
    FutureExt as _, StreamExt as _,
    future::{self, BoxFuture},
    stream::BoxStream,
};
use granary_protocol::api::Part;
use tokio::time::{sleep, timeout};

use crate::{
    Error, Geometry, Result,
    buffer::Buffer,
    format::{Block, Checksum},
};

/// The pause before each request for a list of sources. A block that arrives starts them over.
const PAUSES: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(100), Duration::from_millis(500)];

/// Something that holds a blob. It shows as its name in logs and errors.
pub trait Source: fmt::Display + Send + Sync {
    /// What [`Blob::frames`](crate::Blob::frames) gives for these blocks, in pieces of any size.
    /// The stream is dropped if the blocks are no longer wanted from this source.
    fn frames(&self, part: &Part, blocks: Range<u64>) -> BoxStream<'static, io::Result<Bytes>>;
}

type List = Vec<Arc<dyn Source>>;

/// Finds the sources of one blob, best first. It is asked when the first block is needed, and
/// again whenever all that it named have failed.
#[derive(Clone)]
pub struct Sources(Arc<dyn Fn() -> BoxFuture<'static, List> + Send + Sync>);

impl Sources {
    pub fn new<F>(find: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Vec<Arc<dyn Source>>> + Send + 'static,
    {
        Self(Arc::new(move || find().boxed()))
    }

    pub fn fixed(list: Vec<Arc<dyn Source>>) -> Self {
        Self::new(move || future::ready(list.clone()))
    }
}

impl fmt::Debug for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sources")
    }
}

/// Decides when to ask for sources again, and when to give up.
#[derive(Debug, Default)]
pub(super) struct Attempts {
    fruitless: usize,
    last_failure: Option<Arc<str>>,
}

impl Attempts {
    pub(super) fn succeeded(&mut self) {
        self.fruitless = 0;
    }

    pub(super) fn failed(&mut self, part: &Part, source: &dyn Source, error: &io::Error) {
        tracing::warn!(blob = %part.blob, %source, %error, "a source failed");
        self.last_failure = Some(format!("{source}: {error}").into());
    }

    /// The next list, which is empty if finding it takes longer than `deadline`.
    pub(super) fn ask(
        &mut self,
        sources: &Sources,
        deadline: Duration,
    ) -> Result<impl Future<Output = List> + use<>> {
        let Some(&pause) = PAUSES.get(self.fruitless) else {
            let reason = self.last_failure.clone().unwrap_or_else(|| "none was found".into());
            return Err(Error::Unavailable(reason));
        };
        self.fruitless += 1;
        let sources = sources.clone();
        Ok(async move {
            if !pause.is_zero() {
                sleep(pause).await;
            }
            timeout(deadline, sources.0()).await.unwrap_or_default()
        })
    }
}

/// One request to one source.
pub(super) struct Frames {
    part: Part,
    stall: Duration,
    stream: BoxStream<'static, io::Result<Bytes>>,
    unread: Bytes,
}

impl Frames {
    pub(super) fn request(
        source: &dyn Source,
        part: Part,
        blocks: Range<u64>,
        stall: Duration,
    ) -> Self {
        Self { part, stall, stream: source.frames(&part, blocks), unread: Bytes::new() }
    }

    /// Takes the next frame, which must be this block.
    pub(super) async fn block(&mut self, index: u64) -> io::Result<Block> {
        let mut checksum = Checksum::default();
        self.fill(&mut checksum).await?;
        let mut data = Buffer::new(Geometry::of(&self.part).block_len(index));
        self.fill(&mut data).await?;
        Block::check(&self.part, index, checksum, data.freeze()).map_err(io::Error::other)
    }

    /// Reads on to the end after the last frame, so that the connection can be used again.
    pub(super) async fn close(mut self) {
        let _ = timeout(self.stall, self.stream.next()).await;
    }

    async fn fill(&mut self, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            if self.unread.is_empty() {
                let next = timeout(self.stall, self.stream.next()).await?;
                self.unread = next.ok_or(io::ErrorKind::UnexpectedEof)??;
            }
            let (now, later) = buffer.split_at_mut(buffer.len().min(self.unread.len()));
            self.unread.copy_to_slice(now);
            buffer = later;
        }
        Ok(())
    }
}
