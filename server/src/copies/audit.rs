//! Compares this node's disk, its ledger and the catalog's lists.
//!
//! It mends nothing itself. For each difference it leaves an order, and the reconciler acts on what
//! is true by then.

use std::collections::BTreeMap;

use granary_catalog::{Fate, Holding, Outcome};
use granary_protocol::{BlobId, CopyState, api::Findings};

use crate::{error::Result, node::Node};

/// A page ends with the first byte of ids at which it has this many blobs.
const PAGE: usize = 1_000;

/// What is here of one blob.
#[derive(Debug, Clone, Copy, Default)]
struct Here {
    whole: bool,
    holding: Option<Holding>,
}

/// Audits a page of the blobs whose ids start with `from` or later, and says where the next begins.
/// With `adopt`, a suspect catalog is made to agree with the disk.
pub(crate) async fn audit(node: &Node, from: u8, adopt: bool) -> Result<(Findings, Option<u8>)> {
    let (mut here, to) = inventory(node, from).await?;
    let held: Vec<_> = here.keys().copied().collect();
    let said = node.catalog.audit(&node.name, id(from, 0), id(to, 0xff), &held).await?;
    said.keys().for_each(|blob| _ = here.entry(*blob).or_default());

    let mut findings = Findings::default();
    let (mut orders, mut found, mut missing) = (Vec::new(), Vec::new(), Vec::new());
    for (blob, Here { whole, holding }) in here {
        let (fate, named) = said.get(&blob).copied().unwrap_or((Fate::Unknown, false));
        let listed = if let Fate::Live(_, state) = fate { state } else { None };
        let own = holding.map(|holding| holding.state);
        // The disk was read first, so a copy may have arrived since.
        let whole = whole
            || (listed.is_some_and(CopyState::is_whole) && node.store.describe(blob).await.is_ok());

        findings.copies += u64::from(whole);
        findings.nameless += u64::from(whole && !named && fate != Fate::Gone);
        findings.unlisted += u64::from(whole && named && listed.is_none());
        if listed == Some(CopyState::Ready) && !whole {
            findings.missing += 1;
            missing.push(blob);
        }
        if whole && own == Some(CopyState::Ready) && listed != own && fate != Fate::Gone {
            found.extend(holding.map(|holding| (holding.part, fate)));
        }
        let agrees = listed == own && own.is_some_and(CopyState::is_whole) == whole;
        let pending =
            listed == Some(CopyState::Pulling) || (fate == Fate::Unknown && own.is_none());
        if !agrees && !pending {
            orders.push(blob);
        }
    }

    if adopt {
        let ready: Vec<_> = found.iter().map(|(part, _)| *part).collect();
        node.catalog.adopt_copies(&node.name, &ready, &missing).await?;
    } else if found.iter().any(|(_, fate)| *fate == Fate::Unknown) {
        tracing::error!("this node holds committed copies that the catalog has never heard of");
        node.catalog.suspect().await?;
    }
    node.catalog.order_each(&node.name, &orders).await?;
    if !orders.is_empty() {
        node.wake.reconciler.notify_one();
    }
    Ok((findings, to.checked_add(1)))
}

/// A page of what the disk and the ledger have, and the first byte of its last id.
async fn inventory(node: &Node, from: u8) -> Result<(BTreeMap<BlobId, Here>, u8)> {
    let (mut here, mut to) = (BTreeMap::<_, Here>::new(), from);
    loop {
        for holding in node.ledger.holdings_between(id(to, 0), id(to, 0xff)).await? {
            here.entry(holding.part.blob).or_default().holding = Some(holding);
        }
        for entry in node.store.list(to).await? {
            here.entry(entry.blob).or_default().whole = true;
        }
        if to == u8::MAX || here.len() >= PAGE {
            break;
        }
        to += 1;
    }
    Ok((here, to))
}

/// Enters in the ledger the partial copies that a crash left unaccounted for.
pub(crate) async fn account_for_partials(node: &Node) -> Result<()> {
    let mut unreadable = Vec::new();
    for entry in node.store.partials().await? {
        let (blob, _disk) = (entry.blob, node.copies.disk.lock().await);
        if node.copies.is_fetching(blob) || !node.ledger.holdings(&[blob]).await?.is_empty() {
            continue;
        }
        match node.store.partial(blob).await {
            Ok(Some(partial)) => {
                let holding = Holding {
                    bytes: partial.held_bytes,
                    ..super::whole(partial.part, CopyState::Partial, None)
                };
                super::record(node, &[holding], &[]).await?;
                super::report(
                    node,
                    Outcome::Kept(blob, holding.state, "left from a pull".to_owned()),
                );
            }
            Ok(None) => {}
            // It stays until the catalog says that its blob is gone.
            Err(_) => unreadable.push(blob),
        }
    }
    Ok(node.catalog.order_each(&node.name, &unreadable).await?)
}

fn id(first: u8, rest: u8) -> BlobId {
    let mut bytes = [rest; 16];
    bytes[0] = first;
    BlobId::from_bytes(bytes)
}
