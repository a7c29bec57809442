//! What nodes say to each other, under `/peer/v1`.
//!
//! A later release may add fields, messages and routes. A node refuses a message that it does not
//! know, and the sender carries on as if it had been lost.

mod client;
mod proof;
mod routes;

pub(crate) use client::Peers;
use granary_catalog::Subject;
use granary_policy::{
    DemandSummary,
    community::{Fragment, Item},
};
use granary_protocol::{Blake3, BlobId, api::Part};
use granary_topology::Summary;
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};

use crate::copies::Errand;

/// The body of `POST /peer/v1/messages`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Message {
    /// Answered once these records are forgotten.
    Forget(Vec<Subject>),
    /// The catalog has work for the receiver.
    Hurry,
    /// What the sender has lately seen.
    News { demand: Option<DemandSummary>, paths: Summary },
}

/// The query of `GET /peer/v1/blobs/{blob}`, which answers with the frames of a range of blocks.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Wanted {
    size: u64,
    blake3: Blake3,
    from: u64,
    to: u64,
    /// Whether to wait for blocks that the receiver is still pulling.
    wait: bool,
}

impl Wanted {
    fn part(self, blob: BlobId) -> Part {
        Part { blob, size: self.size, blake3: self.blake3 }
    }
}

/// The query of `GET /peer/v1/fragments/{blob}`, by which a node asks a winner in its own site. The
/// answer is the frames of the blocks, or 204 if the winner passes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct WantedFragment {
    size: u64,
    blake3: Blake3,
    /// Its number, and the bytes of the blob that it spans.
    fragment: u64,
    start: u64,
    end: u64,
    /// The blocks to send.
    from: u64,
    to: u64,
}

impl WantedFragment {
    fn errand(self, blob: BlobId) -> Errand {
        let Self { size, blake3, fragment, start, end, from, to } = self;
        let fragment = Fragment { item: Item { blob, fragment }, bytes: start..end };
        Errand { part: Part { blob, size, blake3 }, fragment, blocks: from..to }
    }
}
