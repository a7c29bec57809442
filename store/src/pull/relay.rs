//! Passing a blob through without keeping it.

use std::{ops::Range, sync::Arc, vec};

use futures_util::stream;
use granary_protocol::api::Part;

use super::source::{Attempts, Frames, Source, Sources};
use crate::{
    ByteStream, Options, Result,
    format::{Audit, Block},
};

/// Checked bytes from the best source that works. When one fails, the next takes over at the same
/// offset.
pub fn relay(sources: Sources, part: &Part, bytes: Range<u64>) -> ByteStream {
    Block::stream_bytes(part, bytes, |blocks| {
        let relay = Relay {
            part: *part,
            audit: Audit::new(*part, &blocks),
            blocks,
            sources,
            untried: Vec::new().into_iter(),
            attempts: Attempts::default(),
            current: None,
        };
        stream::try_unfold(relay, |mut relay| async move {
            Ok(relay.next().await?.map(|block| (block, relay)))
        })
    })
}

struct Relay {
    part: Part,
    blocks: Range<u64>,
    audit: Audit,
    sources: Sources,
    untried: vec::IntoIter<Arc<dyn Source>>,
    attempts: Attempts,
    current: Option<(Arc<dyn Source>, Frames)>,
}

impl Relay {
    async fn next(&mut self) -> Result<Option<Block>> {
        while !self.blocks.is_empty() {
            let (source, mut frames) = match self.current.take() {
                Some(current) => current,
                None => self.request().await?,
            };
            match frames.block(self.blocks.start).await {
                Ok(block) => {
                    self.attempts.succeeded();
                    self.blocks.start += 1;
                    if self.blocks.is_empty() {
                        tokio::spawn(frames.close());
                    } else {
                        self.current = Some((source, frames));
                    }
                    return self.audit.pass(block).map(Some);
                }
                Err(error) => self.attempts.failed(&self.part, &*source, &error),
            }
        }
        Ok(None)
    }

    async fn request(&mut self) -> Result<(Arc<dyn Source>, Frames)> {
        let stall = Options::default().stall;
        loop {
            if let Some(source) = self.untried.next() {
                let frames = Frames::request(&*source, self.part, self.blocks.clone(), stall);
                return Ok((source, frames));
            }
            self.untried = self.attempts.ask(&self.sources, stall)?.await.into_iter();
        }
    }
}
