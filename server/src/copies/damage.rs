//! What happens to a copy that fails its checks, or has vanished.

use std::{collections::HashSet, sync::Arc};

use granary_catalog::{Holding, Outcome};
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::Error as StoreError;
use parking_lot::Mutex;

use super::{record, report};
use crate::{error::Result, node::Node};

const MAX_KNOWN: usize = 10_000;

/// The listed copies here that are known to be damaged and have not been mended.
#[derive(Debug, Default)]
pub(crate) struct Damage {
    known: Mutex<HashSet<BlobId>>,
    /// Those being dealt with, so that a crowd of readers makes one report.
    handling: Mutex<HashSet<BlobId>>,
}

impl Damage {
    pub(crate) fn count(&self) -> u64 {
        self.known.lock().len() as u64
    }

    pub(crate) fn clear(&self, blob: BlobId) {
        self.known.lock().remove(&blob);
    }

    fn note(&self, blob: BlobId) {
        let mut known = self.known.lock();
        if known.len() < MAX_KNOWN && known.insert(blob) {
            tracing::error!(%blob, "a copy is damaged or missing");
        }
    }
}

/// Keeps the copy's good blocks, and has a listed copy pulled again.
pub(crate) async fn damaged(node: Arc<Node>, part: Part) {
    if !node.copies.damage.handling.lock().insert(part.blob) {
        return;
    }
    if let Err(error) = set_aside(&node, part).await {
        tracing::error!(blob = %part.blob, %error, "cannot set a damaged copy aside");
    }
    node.copies.damage.handling.lock().remove(&part.blob);
}

async fn set_aside(node: &Node, part: Part) -> Result<()> {
    let is_this = |holding: &Holding| holding.state.is_whole() && holding.part == part;
    // A wrong digest in a request proves nothing about the copy.
    if !node.ledger.holdings(&[part.blob]).await?.iter().any(is_this) {
        return Ok(());
    }
    node.copies.damage.note(part.blob);
    // With nowhere to fetch from, the copy stays as it is and its good blocks go on serving.
    let replicas = node.catalog.replicas(&[part.blob]).await?;
    if replicas.iter().all(|replica| replica.node == node.name)
        && node.store.describe(part.blob).await.is_ok()
    {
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
