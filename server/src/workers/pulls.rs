//! Carries out the pulls that the catalog lists for this node.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::FutureExt;
use granary_catalog::Outcome;
use granary_policy::Worth;
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::Mode;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    copies::{self, Purpose},
    error::Result,
    node::Node,
};

const AT_ONCE: usize = 16;
/// How long a damaged copy that found no source waits for its next try.
const REST: Duration = Duration::from_secs(10);
const MAX_RESTING: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Pulls {
    running: HashMap<BlobId, Running>,
    resting: HashMap<BlobId, Instant>,
}

#[derive(Debug)]
struct Running {
    /// Ends with whether the copy is whole.
    task: AbortOnDropHandle<bool>,
    /// It replaces a damaged copy, whose good blocks may be all that is left. It is never given up.
    mends: bool,
}

impl Pulls {
    /// How many of the oldest listed pulls to look at.
    pub(super) fn window(&self) -> usize {
        2 * AT_ONCE + self.resting.len()
    }

    /// Forgets the pulls that have ended, and returns the news of those that failed.
    pub(super) fn reap(&mut self) -> Vec<Outcome> {
        self.resting.retain(|_, until| *until > Instant::now());
        let mut declined = Vec::new();
        self.running.retain(|blob, Running { task, mends }| {
            let Some(whole) = task.now_or_never() else { return true };
            match (whole.unwrap_or(false), *mends) {
                (true, _) => {}
                (false, true) if self.resting.len() >= MAX_RESTING => {}
                (false, true) => drop(self.resting.insert(*blob, Instant::now() + REST)),
                (false, false) => declined.push(Outcome::Declined(*blob)),
            }
            false
        });
        declined
    }

    /// Starts what is not here, and makes ready what is: a finished pull, or a spare that is listed
    /// again. The caller holds the listing lock.
    pub(super) async fn start(
        &mut self,
        node: &Arc<Node>,
        listed: &[(Part, Option<i64>)],
    ) -> Result<Vec<Outcome>> {
        if listed.is_empty() {
            return Ok(Vec::new());
        }
        let _disk = node.copies.disk.lock().await;
        let blobs: Vec<_> = listed.iter().map(|(part, _)| part.blob).collect();
        let holdings = node.ledger.holdings(&blobs).await?;
        let mut arrived = Vec::new();
        for &(part, worth) in listed {
            if self.running.contains_key(&part.blob) {
                continue;
            }
            if copies::open(node, &part).await.is_some() {
                node.store.publish(part.blob).await?;
                node.copies.damage.clear(part.blob);
                arrived.push(copies::whole(part, CopyState::Ready, worth));
            } else if self.running.len() < AT_ONCE && !self.resting.contains_key(&part.blob) {
                let known = holdings.iter().find(|holding| holding.part.blob == part.blob);
                let mends = known.is_some_and(|holding| holding.state.is_listed());
                let needed = part.size.saturating_sub(known.map_or(0, |holding| holding.bytes));
                let task =
                    tokio::spawn(pull(node.clone(), part, needed, worth.map(Worth::from_i64)));
                self.running
                    .insert(part.blob, Running { task: AbortOnDropHandle::new(task), mends });
            }
        }
        copies::record(node, &arrived, &[]).await?;
        Ok(arrived.iter().map(|holding| Outcome::Arrived(holding.part.blob)).collect())
    }
}

async fn pull(node: Arc<Node>, part: Part, needed: u64, worth: Option<Worth>) -> bool {
    // A relay that is already pulling the blob has brought its own room.
    let needed = needed.saturating_sub(node.copies.reserved_for(part.blob));
    let whole = match copies::reserve(&node, needed, worth).await {
        Ok(room) => {
            let mode = Mode::Paced(node.copies.background.clone());
            let (_, settled) = copies::fetch(&node, part, Purpose::Listed, mode, Some(room));
            settled.await;
            copies::open(&node, &part).await.is_some()
        }
        Err(error) => {
            tracing::debug!(blob = %part.blob, %error, "declining a copy");
            false
        }
    };
    node.wake.reconciler.notify_one();
    whole
}
