//! Reads every copy back from the disk, slowly, so that damage is found while another copy is sound.
//! Copies that have failed a read are read again much sooner.

use std::{sync::Arc, time::Duration};

use granary_protocol::{BlobId, Timestamp, api::Part};
use granary_store::{BLOCK_BYTES, Error as StoreError, Scrub};
use serde::{Deserialize, Serialize};

use super::Worker;
use crate::{copies, error::Result, node::Node};

const NOTE: &str = "scrub";
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct Scrubber {
    /// Absent until it has been read from the ledger.
    pass: Option<Pass>,
    saved: Timestamp,
    checking: Option<(Part, Scrub)>,
}

/// Reads suspect copies again, since the fault may have passed or a source may have appeared.
#[derive(Debug, Default)]
pub(super) struct Rechecker(Option<(Part, Scrub)>);

/// One walk over the holdings in the order of their ids. It goes on after a restart.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Pass {
    began: Timestamp,
    after: Option<BlobId>,
    bytes: u64,
    ended: bool,
}

impl Worker for Scrubber {
    const NAME: &str = "scrubber";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let (now, interval) = (node.clock.now(), node.settings.scrub_interval);
        let mut pass = match self.pass {
            Some(pass) => pass,
            None => node.ledger.note(NOTE).await?.unwrap_or(Pass { began: now, ..Pass::default() }),
        };
        if pass.ended && now.since(pass.began) < interval {
            return Ok(interval - now.since(pass.began));
        } else if pass.ended {
            pass = Pass { began: now, ..Pass::default() };
        }

        let bytes = self.advance(node, &mut pass).await?;
        pass.bytes += bytes;
        self.pass = Some(pass);
        node.copies.room.set_scrubbed((!pass.ended).then_some(pass.bytes));
        if pass.ended || now.since(self.saved) >= SAVE_INTERVAL {
            self.saved = now;
            node.ledger.set_note(NOTE, &pass).await?;
        }
        // A small file costs a seek, however few its bytes.
        Ok(Duration::from_secs_f64(
            bytes.max(BLOCK_BYTES / 2) as f64 / node.settings.scrub_rate as f64,
        ))
    }
}

impl Scrubber {
    /// Checks a few MiB of one copy, and says how many bytes that was.
    async fn advance(&mut self, node: &Arc<Node>, pass: &mut Pass) -> Result<u64> {
        let (part, scrub) = match self.checking.take() {
            Some((part, scrub)) => (part, Some(scrub)),
            None => match node.ledger.holdings_after(pass.after, 1).await?.pop() {
                Some(holding) => (holding.part, None),
                None => {
                    pass.ended = true;
                    return Ok(0);
                }
            },
        };
        let Some((bytes, scrub)) = check(node, part, scrub).await else {
            pass.after = Some(part.blob);
            return Ok(0);
        };
        self.checking = Some((part, scrub));
        Ok(bytes)
    }
}

impl Worker for Rechecker {
    const NAME: &str = "rechecker";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let resumed = self.0.take().map(|(part, scrub)| (part, Some(scrub)));
        let due = || node.copies.damage.take_due().map(|part| (part, None));
        let Some((part, scrub)) = resumed.or_else(due) else { return Ok(Duration::from_secs(1)) };
        let Some((bytes, scrub)) = check(node, part, scrub).await else { return Ok(Self::PACE) };
        self.0 = Some((part, scrub));
        Ok(Duration::from_secs_f64(bytes as f64 / node.settings.background_rate as f64))
    }
}

/// Begins or continues the check of a copy. Until it has ended, returns the bytes read and the rest.
async fn check(node: &Node, part: Part, begun: Option<Scrub>) -> Option<(u64, Scrub)> {
    let step = async {
        let mut scrub = match begun {
            Some(scrub) => scrub,
            None => node.store.verify(&part).await?,
        };
        Ok::<_, StoreError>(scrub.step().await?.map(|bytes| (bytes, scrub)))
    };
    match step.await {
        Ok(Some(more)) => return Some(more),
        Ok(None) => node.copies.damage.clear(part.blob),
        // This passes over a partial copy, and one that was dropped meanwhile.
        Err(error) => copies::notice(node, part, &error).await,
    }
    None
}
