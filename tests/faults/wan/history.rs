//! What the clients asked and were told.

use std::{collections::BTreeMap, fmt, ops::Range, time::Duration};

use bytes::Bytes;
use md5::{Digest, Md5};

use crate::harness::noise;

/// From just before a request was sent until just after its answer came.
pub type Span = Range<Duration>;

/// The bytes of one upload, which no other has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Content {
    number: u64,
    size: usize,
    pub etag: String,
}

impl Content {
    pub fn new(number: u64, size: usize) -> Self {
        let mut content = Self { number, size, etag: String::new() };
        content.etag = format!("\"{}\"", hex::encode(Md5::digest(content.bytes())));
        content
    }

    pub fn bytes(&self) -> Bytes {
        noise(&self.number.to_string(), self.size)
    }
}

#[derive(Debug, Clone)]
pub struct Write {
    pub span: Span,
    /// Nothing for a delete.
    pub content: Option<Content>,
    pub fate: Fate,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fate {
    /// With the version, for an upload.
    Acknowledged(Option<String>),
    /// The node said that nothing changed.
    Refused,
    /// It may have taken effect. Once the node has said so, it can no longer come after a write
    /// that begins later; without an answer it may at any time.
    Unknown,
}

#[derive(Debug, Clone)]
pub struct Read {
    pub span: Span,
    pub node: String,
    /// The version that was asked for by name.
    pub pinned: Option<String>,
    /// The first byte that was asked for.
    pub offset: usize,
    pub seen: Seen,
}

#[derive(Debug, Clone)]
pub enum Seen {
    File(Download),
    NotFound,
    VersionGone,
    /// A 503, or no answer.
    Nothing,
}

#[derive(Debug, Clone)]
pub struct Download {
    pub etag: String,
    pub version: String,
    pub stale: bool,
    /// Of the bytes that came, which a broken transfer must have right too.
    pub length: usize,
    pub digest: blake3::Hash,
    pub complete: bool,
}

/// All that happened to one key.
#[derive(Debug, Clone, Default)]
pub struct Life {
    pub writes: Vec<Write>,
    pub reads: Vec<Read>,
    /// Answers that no fault excuses.
    pub oddities: Vec<String>,
}

#[derive(Debug, Default)]
pub struct History(pub BTreeMap<String, Life>);

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let writes = self.0.values().flat_map(|life| &life.writes).map(|write| match write.fate {
            Fate::Acknowledged(_) => "writes acknowledged",
            Fate::Refused => "writes refused",
            Fate::Unknown => "writes of unknown outcome",
        });
        let reads = self.0.values().flat_map(|life| &life.reads).map(|read| match &read.seen {
            Seen::File(Download { stale: true, .. }) => "downloads marked stale",
            Seen::File(_) => "downloads not marked",
            Seen::NotFound | Seen::VersionGone => "reads of what is gone",
            Seen::Nothing => "reads not served",
        });
        let mut counts = BTreeMap::<_, usize>::new();
        writes.chain(reads).for_each(|kind| *counts.entry(kind).or_default() += 1);
        write!(f, "{} keys: {counts:?}", self.0.len())
    }
}
