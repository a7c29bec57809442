//! What happens to a copy that fails its checks.

use std::sync::Arc;

use granary_catalog::{Holding, Outcome};
use granary_protocol::{CopyState, api::Part};

use super::{record, report};
use crate::{error::Result, node::Node};

/// Keeps the copy's good blocks, and has a listed copy pulled again.
pub(crate) async fn damaged(node: Arc<Node>, part: Part) {
    if let Err(error) = set_aside(&node, part).await {
        tracing::error!(blob = %part.blob, %error, "cannot set a damaged copy aside");
    }
}

async fn set_aside(node: &Node, part: Part) -> Result<()> {
    let _listing = node.copies.listing.lock().await;
    let _disk = node.copies.disk.lock().await;
    let Some(holding) = node.ledger.holdings(&[part.blob]).await?.pop() else { return Ok(()) };
    // Several readers may have met the same damage. A wrong digest in a request proves none.
    if !holding.state.is_whole() || holding.part != part {
        return Ok(());
    }
    tracing::error!(blob = %part.blob, "a copy is damaged");
    node.store.salvage(&part).await?;
    let (holding, outcome) = match holding.state {
        CopyState::Ready => (
            Holding { state: CopyState::Pulling, yields: false, ..holding },
            Outcome::Damaged(part.blob),
        ),
        _ => {
            let outcome = Outcome::Kept(part.blob, CopyState::Partial, "found damaged".to_owned());
            (Holding { state: CopyState::Partial, ..holding }, outcome)
        }
    };
    record(node, &[holding], &[]).await?;
    report(node, outcome);
    Ok(())
}
