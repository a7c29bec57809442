//! Work for a node, and its report of what it did.
//!
//! An order says only "look at this blob". What to do follows from what the catalog then says, so
//! an order can be repeated, merged with another or carried out late.

use std::collections::HashMap;

use granary_protocol::{BlobId, CopyState, NodeName, VersionId, api::Part};

use crate::{
    Catalog, Error, Replica, Seat, Stamp, Version,
    replicas::select_replicas,
    sql::{Batch, FromRow, List, Value},
};

const ORDERS: usize = 256;

#[derive(Debug, Clone)]
pub struct Order {
    pub blob: BlobId,
    pub stamp: Stamp,
    pub fate: Fate,
    /// The committed versions that the blob is part of; their records are in [`Work::names`].
    pub versions: Vec<VersionId>,
}

/// What the catalog says of a blob and one node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// It is in use, and the node's copy has this state, if it is known to have one.
    Live(Part, Option<CopyState>),
    /// The positive word: no version refers to it, and none ever will.
    Gone,
    /// The catalog has no record of it, which is no reason to drop a listed copy.
    Unknown,
}

/// A version as its holders record it.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Named {
    pub version: Version,
    pub ordinal: u64,
    /// False once it has been replaced or deleted.
    pub current: bool,
}

#[derive(Debug, Clone)]
pub struct Work {
    /// Counted after the rest was read: a catalog with fewer beats may lack what is here.
    pub beats: u64,
    pub orders: Vec<Order>,
    pub names: Vec<Named>,
    /// Blobs that the node is listed as pulling, oldest first, with the worth of those that
    /// may be evicted.
    pub pulls: Vec<(Part, Option<i64>)>,
    /// The copies of `pulls`.
    pub sources: Vec<Replica>,
}

/// Something that happened to a node's copy.
#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    /// An order was carried out.
    Done(BlobId, Stamp),
    /// A listed pull is whole and fsynced.
    Arrived(BlobId),
    /// A listed pull will not happen, for want of room or of a source.
    Declined(BlobId),
    /// The node has a spare or a partial copy that nobody ordered.
    Kept(BlobId, CopyState, String),
    /// The node has dropped an unlisted copy.
    Dropped(BlobId),
    /// A ready copy is damaged or missing, and must be pulled again.
    Damaged(BlobId),
}

impl FromRow for Part {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (blob, size, blake3) = FromRow::from_row(row)?;
        Some(Self { blob, size, blake3 })
    }
}

impl Batch {
    /// Has every node with a copy of these blobs look at them.
    pub(crate) fn order_holders(&mut self, blobs: &List) {
        self.execute(
            "INSERT INTO orders (node, blob, stamp)
             SELECT node, blob, $2 FROM replicas WHERE blob IN $1 ORDER BY node, blob
             ON CONFLICT (node, blob) DO UPDATE SET stamp = $2",
            &[blobs, &Stamp::random()],
        );
    }

    pub(crate) fn order(&mut self, node: &NodeName, blob: BlobId) {
        self.execute(
            "INSERT INTO orders (node, blob, stamp) VALUES ($1, $2, $3)
             ON CONFLICT (node, blob) DO UPDATE SET stamp = $3",
            &[node, &blob, &Stamp::random()],
        );
    }

    fn report(&mut self, node: &NodeName, outcome: &Outcome) {
        match outcome {
            Outcome::Done(blob, stamp) => {
                self.execute("DELETE FROM orders WHERE node = $1 AND blob = $2 AND stamp = $3", &[node, blob, stamp]);
            }
            Outcome::Arrived(blob) => {
                self.execute(
                    "UPDATE replicas SET state = 'ready' WHERE node = $1 AND blob = $2 AND state = 'pulling'",
                    &[node, blob],
                );
                // Another copy may be surplus now.
                self.execute("UPDATE blobs SET review = $now WHERE id = $1 AND gone IS NULL", &[blob]);
                self.order(node, *blob);
            }
            Outcome::Declined(blob) => {
                self.execute("DELETE FROM replicas WHERE node = $1 AND blob = $2 AND state = 'pulling'", &[node, blob]);
                self.execute("UPDATE blobs SET review = $now + 5000 WHERE id = $1 AND gone IS NULL", &[blob]);
            }
            Outcome::Kept(blob, state, reason) => {
                self.execute(
                    "INSERT INTO replicas (blob, node, state, reason, since)
                     SELECT id, $1, $3, $4, $now FROM blobs WHERE id = $2 AND gone IS NULL
                     ON CONFLICT (blob, node) DO UPDATE SET state = $3, reason = $4
                     WHERE replicas.state IN ('spare', 'partial')",
                    &[node, blob, state, reason],
                );
                // It may be what a blob that is short of copies was waiting for.
                self.execute(
                    "UPDATE blobs SET review = $now WHERE id = $1 AND gone IS NULL
                     AND (SELECT count(*) FROM replicas WHERE blob = $1 AND state = 'ready') < (
                         SELECT greatest(2, coalesce(max(min_copies), 0)) FROM parts
                         JOIN versions ON versions.id = version JOIN buckets ON name = bucket WHERE blob = $1)",
                    &[blob],
                );
                self.order(node, *blob);
            }
            Outcome::Dropped(blob) => self.execute(
                "DELETE FROM replicas WHERE node = $1 AND blob = $2 AND state IN ('spare', 'partial')",
                &[node, blob],
            ),
            Outcome::Damaged(blob) => self.execute(
                "UPDATE replicas SET state = 'pulling', reason = 'replaces a damaged copy',
                 since = $now, worth = NULL
                 WHERE node = $1 AND blob = $2 AND state = 'ready'",
                &[node, blob],
            ),
        }
    }
}

impl Outcome {
    /// The blob whose row must be held while this is recorded.
    fn revises(&self) -> Option<BlobId> {
        match self {
            Self::Arrived(blob)
            | Self::Declined(blob)
            | Self::Damaged(blob)
            | Self::Kept(blob, ..) => Some(*blob),
            Self::Done(..) | Self::Dropped(_) => None,
        }
    }
}

impl Catalog {
    /// Records `outcomes`, in order, and returns what is to do next: a page of orders, and up to
    /// `pulls` listed pulls. After any error the same outcomes may be reported again.
    pub async fn work(
        &self,
        seat: &Seat,
        outcomes: &[Outcome],
        pulls: usize,
    ) -> Result<Work, Error> {
        let node = &seat.node;
        let mut batch = Batch::trusted();
        let revised: Vec<_> = outcomes.iter().filter_map(Outcome::revises).collect();
        if !revised.is_empty() {
            batch.revise(&List::of(revised));
        }
        outcomes.iter().for_each(|outcome| batch.report(node, outcome));

        // One statement, so that each order comes with the state that is at least as new.
        let rows = batch.query::<((BlobId, Stamp), (Option<u64>, Option<_>, bool), Option<_>, Option<VersionId>)>(
            "SELECT page.blob, stamp, blobs.size, blake3, gone IS NOT NULL, state, versions.id
             FROM (SELECT blob, stamp FROM orders WHERE node = $1 ORDER BY blob LIMIT $2) AS page
             LEFT JOIN blobs ON blobs.id = page.blob
             LEFT JOIN replicas ON replicas.blob = page.blob AND node = $1
             LEFT JOIN parts ON parts.blob = page.blob
             LEFT JOIN versions ON versions.id = version AND (expires IS NULL OR retired IS NOT NULL)",
            &[node, &ORDERS],
        );
        let names = batch.query::<(Version, u64, bool)>(
            "SELECT bucket, file, parts, extra, ordinal, retired IS NULL FROM versions
             WHERE (expires IS NULL OR retired IS NOT NULL) AND id IN (SELECT version FROM parts
                 WHERE blob IN (SELECT blob FROM orders WHERE node = $1 ORDER BY blob LIMIT $2))",
            &[node, &ORDERS],
        );
        let wanted = batch.query(
            "SELECT id, size, blake3, worth FROM replicas JOIN blobs ON id = blob
             WHERE node = $1 AND state = 'pulling' ORDER BY since, blob LIMIT $2",
            &[node, &pulls],
        );
        let sources = batch.query(
            select_replicas!("(SELECT blob FROM replicas WHERE node = $1 AND state = 'pulling' ORDER BY since, blob LIMIT $2)"),
            &[node, &pulls],
        );
        let beats = batch.beat(seat);

        let mut output = self.db.run(batch).await?;
        let names: Vec<_> = (output.take(names)?.into_iter())
            .map(|(version, ordinal, current)| Named { version, ordinal, current })
            .collect();
        let mut orders = HashMap::new();
        for ((blob, stamp), row, state, version) in output.take(rows)? {
            let fate = match row {
                (_, _, true) => Fate::Gone,
                (Some(size), Some(blake3), false) => Fate::Live(Part { blob, size, blake3 }, state),
                _ => Fate::Unknown,
            };
            let order =
                orders.entry(blob).or_insert(Order { blob, stamp, fate, versions: Vec::new() });
            order.versions.extend(version);
        }
        // New orders may have pushed one off the page before its names were read; it can wait.
        let named: std::collections::HashSet<_> =
            names.iter().map(|named| named.version.file.version).collect();
        let orders = orders
            .into_values()
            .filter(|order| order.versions.iter().all(|id| named.contains(id)))
            .collect();
        let (pulls, sources) = (output.take(wanted)?, output.take(sources)?);
        Ok(Work { beats: output.one(beats)?, orders, names, pulls, sources })
    }
}
