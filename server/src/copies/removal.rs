//! The one way in which a blob's bytes leave this disk, and the evidence that it takes.

use std::collections::HashSet;

use granary_catalog::{Catalog, Fate, Holding, Order};
use granary_protocol::{BlobId, CopyState, NodeName};
use granary_store::{Pull, Store};

use crate::error::Result;

/// Why the bytes of one blob may go. It can be had only from the source that knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Evidence {
    blob: BlobId,
    reason: Reason,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Reason {
    /// The catalog says that no version refers to it, and that none ever will.
    Gone,
    /// The catalog has just said that it has its minimum without this node.
    Surplus,
    /// A pull found nothing of it here, so the bytes came from other nodes a moment ago.
    PassingThrough,
    /// It has a sound copy here, or its minimum elsewhere. This covers a quarantined file alone.
    Replaced,
}

impl Evidence {
    pub(crate) fn blob(self) -> BlobId {
        self.blob
    }

    /// A blob that the catalog does not know is not gone: the catalog may have lost it.
    pub(crate) fn of_order(order: &Order) -> Option<Self> {
        (order.fate == Fate::Gone).then_some(Self { blob: order.blob, reason: Reason::Gone })
    }

    pub(super) async fn of_pull(pull: &Pull) -> Option<Self> {
        let evidence = Self { blob: pull.part().blob, reason: Reason::PassingThrough };
        pull.began_empty().await.then_some(evidence)
    }

    /// For those of `blobs` that can do without this node's copy.
    pub(super) async fn of_surplus(
        catalog: &Catalog,
        node: &NodeName,
        blobs: &[BlobId],
    ) -> Result<Vec<Self>> {
        if blobs.is_empty() {
            return Ok(Vec::new());
        }
        let needed: HashSet<_> = catalog.needed(node, blobs).await?.into_iter().collect();
        let surplus = blobs.iter().filter(|blob| !needed.contains(blob));
        Ok(surplus.map(|&blob| Self { blob, reason: Reason::Surplus }).collect())
    }

    /// The same for ready copies, which the catalog takes off its lists as it answers.
    pub(super) async fn of_unlisting(
        catalog: &Catalog,
        node: &NodeName,
        blobs: &[BlobId],
    ) -> Result<Vec<Self>> {
        let unlisted = catalog.give_way(node, blobs, "gave way to a copy of more worth").await?;
        Ok(unlisted.into_iter().map(|blob| Self { blob, reason: Reason::Surplus }).collect())
    }

    /// For the quarantined file of a blob whose copy here is ready.
    pub(super) fn of_replacement(holding: &Holding) -> Option<Self> {
        let evidence = Self { blob: holding.part.blob, reason: Reason::Replaced };
        (holding.state == CopyState::Ready).then_some(evidence)
    }

    pub(super) fn for_quarantine_only(self) -> Self {
        Self { reason: Reason::Replaced, ..self }
    }
}

/// Removes what the evidence covers, and says whether it covered anything. `holding` is what the
/// ledger has of the blob, read under [`Copies::disk`](super::Copies::disk), which is still held.
#[expect(clippy::disallowed_methods, reason = "this is the one place")]
pub(crate) async fn remove(
    store: &Store,
    Evidence { blob, reason }: Evidence,
    holding: Option<&Holding>,
) -> Result<bool> {
    let covered = match reason {
        Reason::Gone => true,
        // A spare may have been listed since the catalog was asked.
        Reason::Surplus => holding.is_some_and(|holding| !holding.state.is_listed()),
        // An upload's copy is listed before the ledger hears of it.
        Reason::PassingThrough => holding.is_none() && !store.is_staged(blob).await?,
        Reason::Replaced => {
            store.remove_quarantined(blob).await?;
            return Ok(true);
        }
    };
    if covered {
        store.remove(blob).await?;
    }
    Ok(covered)
}

#[cfg(test)]
mod tests {
    use granary_catalog::Stamp;
    use granary_protocol::api::Part;
    use granary_store::{Mode, Options, Sources};
    use tempfile::TempDir;

    use super::*;
    use crate::copies::whole;

    async fn disk() -> (TempDir, Store) {
        let folder = TempDir::new().unwrap();
        let options = Options { ballast_bytes: 0, ..Options::default() };
        let store = Store::new(folder.path(), options).await.unwrap();
        (folder, store)
    }

    async fn stage(store: &Store, blob: BlobId) -> Part {
        let mut writer = store.writer(blob, None);
        writer.write("bytes".into()).await.unwrap();
        writer.finish().await.unwrap()
    }

    async fn publish(store: &Store, blob: BlobId) -> Part {
        let part = stage(store, blob).await;
        store.publish(blob).await.unwrap();
        part
    }

    #[tokio::test]
    async fn each_reason_covers_only_its_own_states() {
        use CopyState::{Partial, Pulling, Ready, Spare};
        let (_folder, store) = disk().await;
        let states = [None, Some(Partial), Some(Spare), Some(Pulling), Some(Ready)];
        for (reason, covered) in [
            (Reason::Gone, &states[..]),
            (Reason::Surplus, &[Some(Partial), Some(Spare)]),
            (Reason::PassingThrough, &[None]),
            (Reason::Replaced, &[]),
        ] {
            for state in states {
                let part = publish(&store, BlobId::random()).await;
                let holding = state.map(|state| whole(part, state, None));
                let evidence = Evidence { blob: part.blob, reason };
                remove(&store, evidence, holding.as_ref()).await.unwrap();
                let gone = store.describe(part.blob).await.is_err();
                assert_eq!(gone, covered.contains(&state), "{reason:?} for {state:?}");
            }
        }
    }

    #[tokio::test]
    async fn an_upload_that_awaits_its_commit_goes_only_when_it_is_gone() {
        let (_folder, store) = disk().await;
        let blob = stage(&store, BlobId::random()).await.blob;
        for reason in [Reason::Surplus, Reason::PassingThrough, Reason::Replaced, Reason::Gone] {
            remove(&store, Evidence { blob, reason }, None).await.unwrap();
            assert_eq!(store.is_staged(blob).await.unwrap(), reason != Reason::Gone);
        }
    }

    #[tokio::test]
    async fn only_the_catalog_s_word_that_a_blob_is_gone_is_evidence() {
        let (_folder, store) = disk().await;
        let part = stage(&store, BlobId::random()).await;
        for fate in [Fate::Gone, Fate::Unknown, Fate::Live(part, None)] {
            let order = Order { blob: part.blob, stamp: Stamp::random(), fate, versions: vec![] };
            assert_eq!(Evidence::of_order(&order).is_some(), fate == Fate::Gone);
        }
    }

    #[tokio::test]
    async fn a_pull_is_no_evidence_against_what_it_found_here() {
        let (_folder, store) = disk().await;
        let published = publish(&store, BlobId::random()).await;
        let quarantined = publish(&store, BlobId::random()).await;
        store.quarantine(quarantined.blob).await.unwrap();
        let absent = Part { blob: BlobId::random(), ..published };
        for part in [published, quarantined, absent] {
            let sources = Sources::new(|| async { Vec::new() });
            let pull = store.pulls().get_or_start(&part, sources, Mode::OnDemand);
            assert_eq!(Evidence::of_pull(&pull).await.is_some(), part == absent);
        }
    }

    #[tokio::test]
    async fn a_quarantined_file_goes_only_once_its_replacement_is_ready() {
        let (folder, store) = disk().await;
        let blob = publish(&store, BlobId::random()).await.blob;
        store.quarantine(blob).await.unwrap();
        let part = publish(&store, blob).await;
        assert_eq!(Evidence::of_replacement(&whole(part, CopyState::Pulling, None)), None);

        let evidence = Evidence::of_replacement(&whole(part, CopyState::Ready, None)).unwrap();
        remove(&store, evidence, None).await.unwrap();
        assert_eq!(folder.path().join("quarantine").read_dir().unwrap().count(), 0);
        assert_eq!(store.describe(blob).await.unwrap(), part);
    }
}
