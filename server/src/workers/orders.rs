//! Carries out a page of orders.

use std::collections::HashMap;

use granary_catalog::{Fate, Holding, Outcome, Work};
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::Error as StoreError;

use crate::{
    copies::{self, Evidence},
    error::Result,
    node::Node,
};

#[derive(Default)]
struct Changes {
    held: Vec<Holding>,
    dropped: Vec<BlobId>,
    outcomes: Vec<Outcome>,
}

/// Returns what to report. The caller holds the listing lock.
pub(super) async fn carry_out(node: &Node, work: &Work) -> Result<Vec<Outcome>> {
    let _disk = node.copies.disk.lock().await;
    let blobs: Vec<_> = work.orders.iter().map(|order| order.blob).collect();
    let holdings: HashMap<_, _> =
        node.ledger.holdings(&blobs).await?.into_iter().map(|h| (h.part.blob, h)).collect();

    let (mut changes, mut named) = (Changes::default(), Vec::new());
    for order in &work.orders {
        let (blob, known) = (order.blob, holdings.get(&order.blob).copied());
        if let Some(evidence) = Evidence::of_order(order) {
            copies::remove(&node.store, evidence, known.as_ref()).await?;
            node.requests.demand().forget(blob);
            changes.dropped.push(blob);
        }
        let has_names = match order.fate {
            Fate::Gone => true,
            Fate::Unknown => false,
            Fate::Live(part, Some(CopyState::Ready)) => {
                changes.keep_listed(node, part, known).await?
            }
            Fate::Live(_, Some(CopyState::Pulling)) => known.is_some(),
            Fate::Live(part, state) => changes.keep_unlisted(node, part, state, known).await?,
        };
        if has_names {
            named.push(order);
        }
        changes.outcomes.push(Outcome::Done(blob, order.stamp.clone()));
    }
    // Names first: a version's tombstone must be there before its blob is forgotten.
    node.ledger.record_names(&named, &work.names).await?;
    copies::record(node, &changes.held, &changes.dropped).await?;
    Ok(changes.outcomes)
}

impl Changes {
    async fn keep_listed(
        &mut self,
        node: &Node,
        part: Part,
        known: Option<Holding>,
    ) -> Result<bool> {
        let ready = known.filter(|holding| holding.state == CopyState::Ready);
        let ready = ready.unwrap_or(copies::whole(part, CopyState::Ready, None));
        if publish(node, part).await? {
            self.held.push(ready);
        } else {
            tracing::error!(blob = %part.blob, "a listed copy is missing");
            self.held.push(Holding { state: CopyState::Pulling, yields: false, ..ready });
            self.outcomes.push(Outcome::Damaged(part.blob));
        }
        Ok(true)
    }

    /// Says whether anything of the blob is here.
    async fn keep_unlisted(
        &mut self,
        node: &Node,
        part: Part,
        said: Option<CopyState>,
        known: Option<Holding>,
    ) -> Result<bool> {
        let spare = copies::whole(part, CopyState::Spare, None);
        let holding = if publish(node, part).await? {
            spare
        } else if let Some(partial) = known.filter(|holding| !holding.state.is_whole()) {
            Holding { state: CopyState::Partial, yields: true, ..partial }
        } else {
            self.dropped.extend(known.map(|_| part.blob));
            self.outcomes.extend(said.map(|_| Outcome::Dropped(part.blob)));
            return Ok(false);
        };
        if said != Some(holding.state) {
            self.outcomes.push(Outcome::Kept(
                part.blob,
                holding.state,
                "found on the disk".to_owned(),
            ));
        }
        self.held.push(holding);
        Ok(true)
    }
}

/// Says whether the blob is whole on this disk.
async fn publish(node: &Node, part: Part) -> Result<bool> {
    match node.store.publish(part.blob).await {
        Err(StoreError::Missing) => Ok(false),
        outcome => Ok(outcome.map(|()| true)?),
    }
}
