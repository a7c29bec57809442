//! A winner's side of a `community` download: it serves a fragment, fetches it to keep, or passes.
//!
//! Nodes cannot end up waiting for each other. Only a download asks a winner, and it does so
//! outside any pull; a winner's pull asks only for plain frames, for which no node fetches anything.

use std::{collections::HashSet, io, ops::Range, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use granary_policy::community::{Appraisal, Fragment, Item};
use granary_protocol::api::Part;
use granary_store::{Geometry, Mode, Pull};
use parking_lot::Mutex;
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{sleep, timeout},
};

use super::{Purpose, fetch, frames, open, reserve, sources::neighbour_with};
use crate::node::Node;

const NEIGHBOUR_PATIENCE: Duration = Duration::from_secs(2);
/// Starting a pull reads the blob's whole table of checksums. From this size on that is worth
/// avoiding, so the pull stays open for the next fragment.
const LINGERS_FROM_BYTES: u64 = 256 << 20;
const LINGER: Duration = Duration::from_secs(2);

pub(crate) type FrameStream = BoxStream<'static, io::Result<Bytes>>;

/// What a winner is asked for.
#[derive(Debug, Clone)]
pub(crate) struct Errand {
    pub(crate) part: Part,
    pub(crate) fragment: Fragment,
    /// Some or all of the fragment's.
    pub(crate) blocks: Range<u64>,
}

impl Errand {
    pub(crate) fn fragment_blocks(&self) -> Range<u64> {
        Geometry::of(&self.part).covering(self.fragment.bytes.clone())
    }
}

/// The fragments that are on their way here, so that a crowd makes room for each only once.
#[derive(Debug, Default)]
pub(super) struct Filling {
    items: Mutex<HashSet<Item>>,
    /// Held from finding that a fragment is missing until it is among `items`.
    admitting: tokio::sync::Mutex<()>,
}

/// The frames, or nothing if this node is at its limit or the fragment is not worth its room here.
pub(crate) async fn serve_as_winner(node: &Arc<Node>, errand: &Errand) -> Option<FrameStream> {
    let slot = Arc::new(node.transfers.clone().try_acquire_owned().ok()?);
    let (Errand { part, blocks, .. }, all) = (errand.clone(), errand.fragment_blocks());
    let share = (blocks.end - blocks.start) as f64 / (all.end - all.start).max(1) as f64;
    let appraisal =
        node.requests.record_fragment(errand.fragment.item, share, part.size, node.clock.now());

    let stream = if open(node, &part).await.is_some() {
        frames(node, part, blocks, false).await.ok()?.map_err(io::Error::other).boxed()
    } else {
        // An eviction must not be cut short because the client has left.
        tokio::spawn(from_share(node.clone(), errand.clone(), appraisal, slot.clone()))
            .await
            .ok()??
    };
    Some(stream.inspect(move |_| _ = &slot).boxed())
}

/// Serves from this node's partial copy, to which it may first add the fragment.
async fn from_share(
    node: Arc<Node>,
    errand: Errand,
    Appraisal { claim, worth }: Appraisal,
    slot: Arc<OwnedSemaphorePermit>,
) -> Option<FrameStream> {
    let node = &node;
    let Errand { part, fragment: Fragment { item, bytes }, blocks } = errand.clone();
    let join = |room| fetch(node, part, Purpose::Pool(worth), Mode::OnDemand, room).0;
    let stream = |pull: &Pull| pull.frames(blocks.clone()).map_err(io::Error::other).boxed();
    let has_share = node.copies.is_fetching(part.blob)
        || !node.ledger.holdings(&[part.blob]).await.ok()?.is_empty();
    // While it is joined, the share cannot be evicted for the sake of its own next fragment.
    let share = has_share.then(|| join(None));
    if let Some(pull) = &share
        && pull.holds(blocks.clone()).await
    {
        linger(pull.clone());
        return Some(stream(pull));
    }
    // A second copy in the site would save nothing.
    if let Some(neighbour) = neighbour_with(node, part.blob).await
        && let answer = node.peers.frames(&neighbour, part, blocks.clone(), false)
        && let Ok(Ok(frames)) = timeout(NEIGHBOUR_PATIENCE, answer).await
    {
        return Some(frames.boxed());
    }

    let filling = &node.copies.filling;
    let _turn = filling.admitting.lock().await;
    if filling.items.lock().contains(&item) {
        return Some(stream(&join(None)));
    }
    let pull = join(Some(reserve(node, bytes.end - bytes.start, Some(claim)).await.ok()?));
    filling.items.lock().insert(item);
    let frames = stream(&pull);
    tokio::spawn(fill(node.clone(), pull, errand, slot));
    Some(frames)
}

/// Fetches all of the fragment, however little of it was asked for.
async fn fill(node: Arc<Node>, pull: Pull, errand: Errand, _slot: Arc<OwnedSemaphorePermit>) {
    match pull.fetch(errand.fragment_blocks()).await {
        Ok(()) if pull.held_bytes() == errand.part.size => pull.upgrade(Mode::Whole),
        Ok(()) => linger(pull),
        Err(error) => {
            tracing::debug!(blob = %errand.part.blob, %error, "a fragment did not arrive")
        }
    }
    node.copies.filling.items.lock().remove(&errand.fragment.item);
}

fn linger(pull: Pull) {
    if pull.part().size >= LINGERS_FROM_BYTES {
        tokio::spawn(async move { (sleep(LINGER).await, drop(pull)) });
    }
}
