//! Making room.

use std::{pin::pin, time::Duration};

use granary_catalog::{Holding, Outcome, Purge};
use granary_policy::{Worth, make_room};
use granary_protocol::{BlobId, CopyState};
use tokio::time::timeout;

use super::{Reservation, record, report};
use crate::{
    error::{Error, Result},
    node::Node,
};

/// The most copies that go for the sake of one.
const CANDIDATES: usize = 4096;
/// Each further round follows a listed copy that turned out to be needed.
const ROUNDS: usize = 4;

/// Reserves room for a blob, evicting what is worth less than `newcomer`. Without one the copy is
/// required: anything that may yield does, and retired versions lose their grace.
pub(crate) async fn reserve(
    node: &Node,
    bytes: u64,
    newcomer: Option<Worth>,
) -> Result<Reservation> {
    let room = &node.copies.room;
    if let Some(reservation) = room.try_reserve(bytes) {
        return Ok(reservation);
    }
    let _turn = node.copies.evicting.lock().await;
    for _ in 0..ROUNDS {
        room.set_space(node.store.free_space().await?);
        if let Some(reservation) = room.try_reserve(bytes) {
            return Ok(reservation);
        }
        match victims(node, bytes, newcomer).await? {
            Some(victims) => evict(node, &victims).await?,
            // Old versions do not lose their grace for what could never fit.
            None if bytes > room.status().capacity => break,
            None if newcomer.is_none() && purge_early(node).await? => {}
            None => break,
        }
    }
    room.set_space(node.store.free_space().await?);
    room.try_reserve(bytes).ok_or_else(Error::disk_full)
}

/// The copies that would have to go, if there are enough of less worth.
pub(super) async fn victims(
    node: &Node,
    bytes: u64,
    newcomer: Option<Worth>,
) -> Result<Option<Vec<Holding>>> {
    // Without a lease even a spare may be the last copy of something.
    if !node.lease.is_held() {
        return Ok(None);
    }
    let needed = node.copies.room.shortfall(bytes);
    let mut limit = 16;
    loop {
        let cheapest = node.ledger.cheapest(limit).await?;
        let idle = cheapest.iter().filter(|holding| !node.copies.is_fetching(holding.part.blob));
        let found =
            make_room(needed, newcomer, idle.map(|h| (*h, h.bytes, Worth::from_i64(h.worth))));
        let outclassed =
            cheapest.last().zip(newcomer).is_some_and(|(last, new)| last.worth >= new.to_i64());
        if found.is_some() || outclassed || cheapest.len() < limit || limit >= CANDIDATES {
            return Ok(found);
        }
        limit *= 16;
    }
}

async fn evict(node: &Node, victims: &[Holding]) -> Result<()> {
    let listed: Vec<_> = victims.iter().filter(|holding| holding.state.is_listed()).collect();
    if !listed.is_empty() {
        unlist(node, &listed.iter().map(|holding| holding.part.blob).collect::<Vec<_>>()).await?;
    }
    let _disk = node.copies.disk.lock().await;
    let blobs: Vec<_> = victims.iter().map(|holding| holding.part.blob).collect();
    let mut dropped = Vec::new();
    // Read again: a spare may have been listed since it was picked.
    for Holding { part, state, .. } in node.ledger.holdings(&blobs).await? {
        if !state.is_listed() && !node.copies.is_fetching(part.blob) {
            node.store.remove(part.blob).await?;
            dropped.push(part.blob);
        }
    }
    record(node, &[], &dropped).await?;
    dropped.into_iter().for_each(|blob| report(node, Outcome::Dropped(blob)));
    Ok(())
}

/// Asks the catalog to let ready copies go. Those that it keeps no longer yield.
async fn unlist(node: &Node, blobs: &[BlobId]) -> Result<()> {
    let _listing = node.copies.listing.lock().await;
    let unlisted =
        node.catalog.give_way(&node.name, blobs, "gave way to a copy of more worth").await?;
    let _disk = node.copies.disk.lock().await;
    let mut holdings = node.ledger.holdings(blobs).await?;
    holdings.retain(|holding| holding.state == CopyState::Ready);
    for holding in &mut holdings {
        holding.yields = unlisted.contains(&holding.part.blob);
        if holding.yields {
            holding.state = CopyState::Spare;
        }
    }
    record(node, &holdings, &[]).await
}

/// Ends the grace of the retired versions held here, and says whether there were any.
async fn purge_early(node: &Node) -> Result<bool> {
    const PATIENCE: Duration = Duration::from_secs(5);
    let freed = pin!(node.copies.room.freed.notified());
    let purge = Purge { early_on: Some(node.name.clone()), ..node.copies.sending.purge(node) };
    if !node.lease.is_held() || node.catalog.purge(&purge).await? == 0 {
        return Ok(false);
    }
    node.wake.reconciler.notify_one();
    let _ = timeout(PATIENCE, freed).await;
    Ok(true)
}
