//! Pulling a blob, and seeing to what the pull leaves on the disk.

use std::sync::Arc;

use granary_catalog::{Holding, Outcome};
use granary_policy::Worth;
use granary_protocol::{CopyState, api::Part};
use granary_store::{Damage, Error as StoreError, Mode, Pull};
use tokio::sync::watch;

use super::{
    Evidence, Reservation, damage::bypass_unreadable, record, remove, report, sources::sources,
    whole,
};
use crate::{error::Result, node::Node};

/// Why a blob is pulled. When several reasons meet, the later one here prevails.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Purpose {
    /// So that concurrent readers share it. It is dropped afterwards.
    Relay,
    /// To be kept as a spare of this worth.
    Keep(Worth),
    /// To be kept, whole or in part, as this node's share of its site's pool.
    Pool(Worth),
    /// The catalog lists it here.
    Listed,
}

/// What the users of one blob's pull have asked for.
#[derive(Debug)]
pub(super) struct Fetch {
    pub(super) purpose: Purpose,
    room: Option<Reservation>,
    /// Closes when the ledger has the result.
    settled: watch::Sender<()>,
}

impl Fetch {
    pub(super) fn reserved(&self) -> u64 {
        self.room.as_ref().map_or(0, Reservation::bytes)
    }

    pub(super) fn add_room(&mut self, more: Reservation) {
        match &mut self.room {
            Some(room) => room.absorb(more),
            none => *none = Some(more),
        }
    }
}

/// Joins the blob's pull or starts one. The future ends when the ledger has the result.
pub(crate) fn fetch(
    node: &Arc<Node>,
    part: Part,
    purpose: Purpose,
    mode: Mode,
    room: Option<Reservation>,
) -> (Pull, impl Future<Output = ()> + use<>) {
    let mut fetches = node.copies.fetches.lock();
    let pull = node.store.pulls().get_or_start(&part, sources(node, part.blob), mode);
    let fetch = fetches.entry(part.blob).or_insert_with(|| {
        tokio::spawn(oversee(node.clone(), pull.clone()));
        Fetch { purpose, room: None, settled: watch::Sender::new(()) }
    });
    fetch.purpose = fetch.purpose.max(purpose);
    // Clients that arrive together each bring room for the same bytes.
    if let Some(room) = room.filter(|_| fetch.reserved() < part.size) {
        fetch.add_room(room);
    }
    let mut settled = fetch.settled.subscribe();
    (pull, async move { drop(settled.changed().await) })
}

async fn oversee(node: Arc<Node>, mut pull: Pull) {
    let part = *pull.part();
    let passing = Evidence::of_pull(&pull).await;
    loop {
        if let Err(error) = pull.finished().await {
            tracing::debug!(blob = %part.blob, %error, "a pull failed");
            if matches!(error, StoreError::Damaged(Damage::Unreadable)) && node.lease.is_held() {
                let _ = bypass_unreadable(&node, part.blob).await;
            }
        }
        let _disk = node.copies.disk.lock().await;
        let fetch = {
            let mut fetches = node.copies.fetches.lock();
            // Someone may have started the next pull of this blob already.
            if let Some(next) = node.store.pulls().get(part.blob) {
                pull = next;
                continue;
            }
            fetches.remove(&part.blob)
        };
        if let Some(fetch) = fetch
            && let Err(error) = settle(&node, part, fetch.purpose, passing).await
        {
            tracing::warn!(blob = %part.blob, %error, "cannot record a pulled copy");
        }
        return;
    }
}

/// Records what is now on the disk as unlisted. Listing it is the reconciler's job. With
/// `passing`, all of it came with this pull.
async fn settle(
    node: &Node,
    part: Part,
    purpose: Purpose,
    passing: Option<Evidence>,
) -> Result<()> {
    let known = node.ledger.holdings(&[part.blob]).await?.pop();
    if known.is_some_and(|holding| holding.state.is_listed()) {
        return Ok(());
    }
    // An upload's copy is listed before the ledger hears of it. Only the catalog's word removes it.
    if known.is_none() && node.store.is_staged(part.blob).await? {
        return Ok(());
    }
    let found = inspect(node, part).await;
    let is_useless =
        purpose == Purpose::Relay || !matches!(found, Ok(Some((CopyState::Spare, _) | (_, 1..))));
    if let Some(evidence) = passing.filter(|_| is_useless)
        && remove(&node.store, evidence, known.as_ref()).await?
    {
        return Ok(());
    }
    let (state, bytes) = match (found, known) {
        (Ok(Some(found)), _) => found,
        (Ok(None), _) => return record(node, &[], &[part.blob]).await,
        // A failed read changes nothing about what is here.
        (Err(_), Some(known)) => (known.state, known.bytes),
        (Err(error), None) => return Err(error.into()),
    };
    let (worth, reason) = match purpose {
        Purpose::Relay => (Worth::NONE, "kept after relaying"),
        Purpose::Keep(worth) => (worth, "kept after relaying: its requests per byte earn the room"),
        Purpose::Pool(worth) => (
            worth,
            "kept for its site: this node is a winner, and its requests per byte earn the room",
        ),
        Purpose::Listed => (Worth::NONE, "left from a pull"),
    };
    let holding = Holding { bytes, ..whole(part, state, Some(worth.to_i64())) };
    // Reading fragments that are here already is no news, and their worth is raised in batches.
    if matches!(purpose, Purpose::Pool(_))
        && known.is_some_and(|known| (known.state, known.bytes) == (holding.state, holding.bytes))
    {
        return Ok(());
    }
    // A listed pull must not be pushed out in the moment before it is reported ready.
    let yields = purpose != Purpose::Listed || holding.state == CopyState::Partial;
    record(node, &[Holding { yields, ..holding }], &[]).await?;
    report(node, Outcome::Kept(part.blob, holding.state, reason.to_owned()));
    Ok(())
}

/// The state and the bytes of what the disk has of a blob.
async fn inspect(node: &Node, part: Part) -> Result<Option<(CopyState, u64)>, StoreError> {
    match node.store.describe(part.blob).await {
        Ok(_) => Ok(Some((CopyState::Spare, part.size))),
        Err(StoreError::Missing) => {
            let partial = node.store.partial(part.blob).await?;
            Ok(partial.map(|partial| (CopyState::Partial, partial.held_bytes)))
        }
        Err(error) => Err(error),
    }
}
