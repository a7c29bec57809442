//! This node's copies: reading them, getting them, and finding room for them.

mod audit;
mod damage;
mod evict;
mod fetch;
mod pool;
mod read;
mod removal;
mod room;
mod sending;
mod sources;
mod stage;
mod winner;

use std::{collections::HashMap, sync::Arc};

pub(crate) use audit::{account_for_partials, audit};
pub(crate) use damage::{Damage, notice, trim_quarantine};
pub(crate) use evict::reserve;
pub(crate) use fetch::{Purpose, fetch};
use granary_catalog::{Holding, Outcome, Totals};
use granary_policy::Worth;
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::Limiter;
use parking_lot::Mutex;
pub(crate) use pool::read_pooled;
pub(crate) use read::{frames, open, read, read_elsewhere};
pub(crate) use removal::{Evidence, remove};
pub(crate) use room::{Reservation, Room};
pub(crate) use sending::Sending;
pub(crate) use sources::Locations;
pub(crate) use stage::stage;
pub(crate) use winner::{Errand, FrameStream, serve_as_winner};

use crate::{Settings, error::Result, node::Node};

/// Beyond this, news of unlisted copies is dropped: the catalog's list of those is only a hint.
const MAX_OUTCOMES: usize = 10_000;

pub(crate) struct Copies {
    pub(crate) room: Arc<Room>,
    pub(crate) locations: Locations,
    pub(crate) sending: Sending,
    pub(crate) damage: Damage,
    /// Paces the pulls that nobody waits for.
    pub(crate) background: Limiter,
    /// Held, across calls to the catalog, by whoever makes a copy listed or unlisted.
    pub(crate) listing: tokio::sync::Mutex<()>,
    /// Held while a blob's file and its holding change together. Taken after `listing`.
    pub(crate) disk: tokio::sync::Mutex<()>,
    /// One eviction at a time, so that two do not pick the same copies.
    evicting: tokio::sync::Mutex<()>,
    /// The room of the staged blobs, until the catalog says what becomes of them.
    staged: Mutex<HashMap<BlobId, Reservation>>,
    fetches: Mutex<HashMap<BlobId, fetch::Fetch>>,
    filling: winner::Filling,
    outcomes: Mutex<Vec<Outcome>>,
}

impl Copies {
    pub(crate) fn new(settings: &Settings, totals: Totals) -> Self {
        let (listing, disk, evicting, staged, fetches, filling, outcomes) = Default::default();
        Self {
            room: Arc::new(Room::new(settings, totals)),
            locations: Locations::default(),
            sending: Sending::default(),
            damage: Damage::default(),
            background: Limiter::new(settings.background_rate),
            listing,
            disk,
            evicting,
            staged,
            fetches,
            filling,
            outcomes,
        }
    }

    /// What has happened since the catalog was last told, oldest first.
    pub(crate) fn take_outcomes(&self) -> Vec<Outcome> {
        std::mem::take(&mut self.outcomes.lock())
    }

    /// The room that is promised to a blob's running pull.
    pub(crate) fn reserved_for(&self, blob: BlobId) -> u64 {
        self.fetches.lock().get(&blob).map_or(0, fetch::Fetch::reserved)
    }

    pub(crate) fn is_fetching(&self, blob: BlobId) -> bool {
        self.fetches.lock().contains_key(&blob)
    }
}

/// Queues news for the catalog.
pub(crate) fn report(node: &Node, outcome: Outcome) {
    let mut outcomes = node.copies.outcomes.lock();
    if outcomes.len() < MAX_OUTCOMES || !matches!(outcome, Outcome::Kept(..) | Outcome::Dropped(_))
    {
        outcomes.push(outcome);
    }
    node.wake.reconciler.notify_one();
}

/// Writes holdings to the ledger. The caller holds [`Copies::disk`].
pub(crate) async fn record(node: &Node, held: &[Holding], dropped: &[BlobId]) -> Result<()> {
    node.copies.room.set_totals(node.ledger.update(held, dropped).await?);
    let mut staged = node.copies.staged.lock();
    for blob in held.iter().map(|holding| &holding.part.blob).chain(dropped) {
        staged.remove(blob);
    }
    dropped.iter().for_each(|blob| node.copies.damage.clear(*blob));
    Ok(())
}

/// The holding for a whole copy. A listed one gives way only if it has a worth.
pub(crate) fn whole(part: Part, state: CopyState, worth: Option<i64>) -> Holding {
    let yields = worth.is_some() || !state.is_listed();
    Holding { part, state, bytes: part.size, yields, worth: worth.unwrap_or(Worth::NONE.to_i64()) }
}
