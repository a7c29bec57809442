//! What happens to a copy that fails its checks, cannot be read, or has vanished.
//!
//! Nothing here removes a copy. A damaged one becomes a partial one, which a pull mends in place.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use granary_catalog::{Holding, Outcome, Replica};
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::{Damage as Fault, Error as StoreError};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Evidence, record, remove, report};
use crate::{cluster::is_live, error::Result, node::Node};

const MAX_KNOWN: usize = 10_000;
/// The wait before a suspect copy is read again. It doubles with each try.
const FIRST_RECHECK: Duration = Duration::from_secs(4);
const LONGEST_RECHECK: Duration = Duration::from_hours(1);
/// After this many tries a copy that still cannot be read is mended like a damaged one.
const TRIES_UNTIL_DAMAGED: u32 = 2;
const QUARANTINE_PAGE: usize = 1_000;

/// The copies here that have failed a read, and have not been found sound or mended since.
#[derive(Debug, Default)]
pub(crate) struct Damage {
    suspects: Mutex<HashMap<BlobId, Suspect>>,
    /// Those being dealt with, so that a crowd of readers makes one report.
    handling: Mutex<HashSet<BlobId>>,
}

#[derive(Debug)]
struct Suspect {
    part: Part,
    damaged: bool,
    rechecks: u32,
    due: Instant,
}

impl Damage {
    pub(crate) fn damaged(&self) -> Vec<BlobId> {
        let suspects = self.suspects.lock();
        suspects.values().filter(|one| one.damaged).map(|one| one.part.blob).collect()
    }

    pub(crate) fn count(&self) -> u64 {
        self.damaged().len() as u64
    }

    pub(crate) fn clear(&self, blob: BlobId) {
        self.suspects.lock().remove(&blob);
    }

    /// A copy that is to be read again now.
    pub(crate) fn take_due(&self) -> Option<Part> {
        let now = Instant::now();
        let mut suspects = self.suspects.lock();
        let suspect = suspects.values_mut().find(|suspect| suspect.due <= now)?;
        suspect.rechecks += 1;
        let wait = FIRST_RECHECK.saturating_mul(2_u32.saturating_pow(suspect.rechecks));
        suspect.due = now + wait.min(LONGEST_RECHECK);
        Some(suspect.part)
    }

    /// Says whether the copy counts as damaged now.
    fn note(&self, part: Part, error: &StoreError) -> bool {
        let blob = part.blob;
        let mut suspects = self.suspects.lock();
        if suspects.len() >= MAX_KNOWN && !suspects.contains_key(&blob) {
            return is_proof(error);
        }
        let suspect = suspects.entry(blob).or_insert_with(|| {
            tracing::warn!(%blob, %error, "cannot read a copy; it is kept, and tried again");
            Suspect { part, damaged: false, rechecks: 0, due: Instant::now() + FIRST_RECHECK }
        });
        if !suspect.damaged && (is_proof(error) || suspect.rechecks >= TRIES_UNTIL_DAMAGED) {
            tracing::error!(%blob, %error, "a copy is damaged or missing");
            suspect.damaged = true;
        }
        suspect.damaged
    }
}

/// Whether an error says something of the copy, and not only of one try to read it.
fn is_proof(error: &StoreError) -> bool {
    match error {
        StoreError::Damaged(fault) => *fault != Fault::Unreadable,
        other => matches!(other, StoreError::Missing),
    }
}

/// Takes note of a failed read of a whole copy. A damaged one keeps its good blocks, and is pulled
/// again if it is listed.
pub(crate) async fn notice(node: &Node, part: Part, error: &StoreError) {
    if !matches!(error, StoreError::Damaged(_) | StoreError::Missing | StoreError::Io(_)) {
        return tracing::warn!(blob = %part.blob, %error, "cannot read a copy");
    }
    if !node.copies.damage.handling.lock().insert(part.blob) {
        return;
    }
    if let Err(error) = set_aside(node, part, error).await {
        tracing::error!(blob = %part.blob, %error, "cannot set a damaged copy aside");
    }
    node.copies.damage.handling.lock().remove(&part.blob);
}

async fn set_aside(node: &Node, part: Part, error: &StoreError) -> Result<()> {
    let is_this = |holding: &Holding| holding.state.is_whole() && holding.part == part;
    // A copy that is being removed leaves the disk before the ledger, so wait for that to end.
    drop(node.copies.disk.lock().await);
    // A wrong digest in a request proves nothing about the copy.
    let Some(holding) = node.ledger.holdings(&[part.blob]).await?.pop().filter(is_this) else {
        return Ok(());
    };
    if !node.copies.damage.note(part, error) || !can_be_mended(node, &holding).await? {
        return Ok(());
    }

    let _listing = node.copies.listing.lock().await;
    let _disk = node.copies.disk.lock().await;
    let Some(holding) = node.ledger.holdings(&[part.blob]).await?.pop().filter(is_this) else {
        return Ok(());
    };
    match node.store.salvage(&part).await {
        Ok(()) | Err(StoreError::Missing) => {}
        Err(error) => return Err(error.into()),
    }
    let (holding, outcome) = if holding.state == CopyState::Ready {
        (
            Holding { state: CopyState::Pulling, yields: false, ..holding },
            Outcome::Damaged(part.blob),
        )
    } else {
        node.copies.damage.clear(part.blob);
        let outcome = Outcome::Kept(part.blob, CopyState::Partial, "found damaged".to_owned());
        (Holding { state: CopyState::Partial, ..holding }, outcome)
    };
    record(node, &[holding], &[]).await?;
    report(node, outcome);
    Ok(())
}

/// If not, the copy stays as it is, serves its good blocks and is tried again.
async fn can_be_mended(node: &Node, Holding { part, state, .. }: &Holding) -> Result<bool> {
    let mut others = node.catalog.replicas(&[part.blob]).await?;
    others.retain(|replica| replica.node != node.name);
    Ok(match node.store.describe(part.blob).await {
        Err(StoreError::Missing) => true,
        // Nothing pulls a spare again, so it gives way only to a copy that is sound.
        _ if !state.is_listed() => others.iter().any(|replica| is_sound(node, replica)),
        // A wrong footer needs no source.
        Err(error) if is_proof(&error) => true,
        _ => !others.is_empty(),
    })
}

fn is_sound(node: &Node, replica: &Replica) -> bool {
    replica.state == CopyState::Ready
        && node.members.get(&replica.node).is_some_and(|member| is_live(&member, node.clock.now()))
}

/// Makes way for a new file where the disk cannot read a partial copy's table, if another node has
/// the whole blob. Otherwise the same file is tried again.
pub(super) async fn bypass_unreadable(node: &Node, blob: BlobId) -> Result<()> {
    let replicas = node.catalog.replicas(&[blob]).await?;
    if replicas.iter().any(|replica| replica.node != node.name && is_sound(node, replica)) {
        node.store.quarantine_partial(blob).await?;
    }
    Ok(())
}

/// Brings the quarantine within its limits, as far as its files have been replaced.
pub(crate) async fn trim_quarantine(node: &Node) -> Result<()> {
    let mut excess = node.store.excess_in_quarantine().await?;
    if excess.is_empty() {
        return Ok(());
    }
    excess.truncate(QUARANTINE_PAGE);
    let surplus = Evidence::of_surplus(&node.catalog, &node.name, &excess).await?;
    let _disk = node.copies.disk.lock().await;
    let holdings = node.ledger.holdings(&excess).await?;
    let replaced = holdings.iter().filter_map(Evidence::of_replacement);
    for evidence in
        replaced.chain(surplus.into_iter().map(Evidence::for_quarantine_only)).collect::<Vec<_>>()
    {
        remove(&node.store, evidence, None).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use granary_protocol::Blake3;

    use super::*;

    #[test]
    fn a_failed_read_is_damage_only_if_it_lasts() {
        let part = Part { blob: BlobId::random(), size: 1, blake3: Blake3::from_bytes([0; 32]) };
        let damage = Damage::default();
        for _ in 0..TRIES_UNTIL_DAMAGED {
            assert!(!damage.note(part, &Fault::Unreadable.into()));
            assert_eq!((damage.count(), damage.take_due()), (0, None));
            damage.suspects.lock().values_mut().for_each(|suspect| suspect.due = Instant::now());
            assert_eq!(damage.take_due(), Some(part));
        }
        assert!(damage.note(part, &Fault::Unreadable.into()));

        damage.clear(part.blob);
        assert!(damage.note(part, &Fault::Block(0).into()));
        assert_eq!(damage.damaged(), [part.blob]);
    }
}
