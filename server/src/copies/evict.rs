//! Making room.

use std::{collections::HashSet, pin::pin, time::Duration};

use granary_catalog::{Holding, Outcome, Purge};
use granary_policy::{Worth, make_room};
use granary_protocol::{BlobId, CopyState};
use tokio::time::timeout;

use super::{Evidence, Reservation, record, remove, report};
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
        let mut surplus = Vec::new();
        match victims(node, bytes, newcomer, Some(&mut surplus)).await? {
            Some(victims) => evict(node, &victims, surplus).await?,
            // Old versions do not lose their grace for what could never fit.
            None if bytes > room.status().capacity => break,
            None if newcomer.is_none() && purge_early(node).await? => {}
            None => break,
        }
    }
    room.set_space(node.store.free_space().await?);
    room.try_reserve(bytes).ok_or_else(Error::disk_full)
}

/// Whether [`reserve`] would probably find the room. It does not wait for the catalog.
pub(super) async fn could_reserve(node: &Node, bytes: u64, newcomer: Option<Worth>) -> bool {
    matches!(victims(node, bytes, newcomer, None).await, Ok(Some(_)))
}

/// The copies that would have to go, if there are enough of less worth. With `surplus`, unlisted
/// copies that their blobs still need are passed over, and it gets the evidence for the others.
async fn victims(
    node: &Node,
    bytes: u64,
    newcomer: Option<Worth>,
    mut surplus: Option<&mut Vec<Evidence>>,
) -> Result<Option<Vec<Holding>>> {
    // Without a lease nothing is known of the other copies.
    if !node.lease.is_held() {
        return Ok(None);
    }
    let needed = node.copies.room.shortfall(bytes);
    let mut limit = 16;
    loop {
        let cheapest = node.ledger.cheapest(limit).await?;
        let mut idle: Vec<_> =
            cheapest.iter().filter(|holding| !node.copies.is_fetching(holding.part.blob)).collect();
        let choose = |idle: &[&Holding]| {
            make_room(
                needed,
                newcomer,
                idle.iter().map(|h| (**h, h.bytes, Worth::from_i64(h.worth))),
            )
        };
        let mut found = choose(&idle);
        if let Some(surplus) = surplus.as_mut().filter(|_| found.is_some()) {
            let unlisted = idle.iter().filter(|holding| !holding.state.is_listed());
            let unlisted: Vec<_> = unlisted.map(|holding| holding.part.blob).collect();
            **surplus = Evidence::of_surplus(&node.catalog, &node.name, &unlisted).await?;
            let spared: HashSet<_> = surplus.iter().map(|evidence| evidence.blob()).collect();
            idle.retain(|holding| holding.state.is_listed() || spared.contains(&holding.part.blob));
            found = choose(&idle);
        }
        let outclassed =
            cheapest.last().zip(newcomer).is_some_and(|(last, new)| last.worth >= new.to_i64());
        if found.is_some() || outclassed || cheapest.len() < limit || limit >= CANDIDATES {
            return Ok(found);
        }
        limit *= 16;
    }
}

async fn evict(node: &Node, victims: &[Holding], mut surplus: Vec<Evidence>) -> Result<()> {
    let listed = victims.iter().filter(|holding| holding.state.is_listed());
    let listed: Vec<_> = listed.map(|holding| holding.part.blob).collect();
    if !listed.is_empty() {
        surplus.extend(unlist(node, &listed).await?);
    }
    let _disk = node.copies.disk.lock().await;
    let blobs: Vec<_> = victims.iter().map(|holding| holding.part.blob).collect();
    let mut dropped = Vec::new();
    for holding in node.ledger.holdings(&blobs).await? {
        let blob = holding.part.blob;
        if let Some(evidence) = surplus.iter().find(|evidence| evidence.blob() == blob)
            && !node.copies.is_fetching(blob)
            && remove(&node.store, *evidence, Some(&holding)).await?
        {
            dropped.push(blob);
        }
    }
    record(node, &[], &dropped).await?;
    dropped.into_iter().for_each(|blob| report(node, Outcome::Dropped(blob)));
    Ok(())
}

/// Asks the catalog to let ready copies go. Those that it keeps no longer yield.
async fn unlist(node: &Node, blobs: &[BlobId]) -> Result<Vec<Evidence>> {
    let _listing = node.copies.listing.lock().await;
    let unlisted = Evidence::of_unlisting(&node.catalog, &node.name, blobs).await?;
    let _disk = node.copies.disk.lock().await;
    let mut holdings = node.ledger.holdings(blobs).await?;
    holdings.retain(|holding| holding.state == CopyState::Ready);
    for holding in &mut holdings {
        holding.yields = unlisted.iter().any(|evidence| evidence.blob() == holding.part.blob);
        if holding.yields {
            holding.state = CopyState::Spare;
        }
    }
    record(node, &holdings, &[]).await?;
    Ok(unlisted)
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
