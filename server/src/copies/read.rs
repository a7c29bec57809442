//! Reading a blob from wherever it is: this disk, a pull under way, or another node.

use std::{ops::Range, sync::Arc};

use futures_util::{StreamExt, TryStreamExt, stream};
use granary_policy::Worth;
use granary_protocol::{Code, api::Part};
use granary_store::{Blob, ByteStream, Error as StoreError, Mode, relay};

use super::{Purpose, damage, evict, fetch, reserve, sources::sources};
use crate::{
    error::{Error, Result},
    node::Node,
};

/// Of a blob up to this size, any range fetches the whole.
const SMALL_BYTES: u64 = 4 << 20;

/// The whole copy on this disk, if there is a sound one.
pub(crate) async fn open(node: &Arc<Node>, part: &Part) -> Option<Blob> {
    node.store.open(part).await.unwrap_or_else(|error| {
        notice(node, *part, &error);
        None
    })
}

/// Bytes of a copy on this disk. If it turns out damaged, the rest comes from another node.
pub(crate) fn read(node: &Arc<Node>, blob: &Blob, range: Range<u64>) -> ByteStream {
    with_fallback(node.clone(), *blob.part(), range.clone(), blob.read(range))
}

/// Bytes of a blob that is not whole here. All readers share one pull where there is room for it;
/// with a `worth`, the pull may evict for that room and stays as a spare.
pub(crate) async fn read_elsewhere(
    node: &Arc<Node>,
    part: Part,
    range: Range<u64>,
    worth: Option<Worth>,
) -> ByteStream {
    let length = range.end - range.start;
    let (mode, needed) = match part.size <= SMALL_BYTES || length >= part.size / 2 {
        true => (Mode::Whole, part.size),
        false => (Mode::OnDemand, length),
    };
    let reserved = node.copies.fetches.lock().get(&part.blob).map(|fetch| fetch.reserved());
    let needed = needed.min(part.size.saturating_sub(reserved.unwrap_or(0)));
    let room = node.copies.room.try_reserve(needed);
    let evicts = room.is_none()
        && worth.is_some()
        && reserved.is_none()
        && evict::could_reserve(node, needed, worth).await;
    // A pull with no room yet is waiting for its eviction.
    if room.is_none() && !evicts && reserved != Some(0) {
        return relay(sources(node, part.blob), &part, range);
    }
    if evicts {
        // The first bytes do not wait for the eviction, which may have to ask the catalog.
        tokio::spawn(evict_for(node.clone(), part, needed, worth));
    }
    let (pull, _) = fetch(node, part, worth.map_or(Purpose::Relay, Purpose::Keep), mode, room);
    with_fallback(node.clone(), part, range.clone(), pull.read(range))
}

async fn evict_for(node: Arc<Node>, part: Part, bytes: u64, worth: Option<Worth>) {
    if node.copies.reserved_for(part.blob) >= bytes {
        return;
    }
    let room = reserve(&node, bytes, worth).await;
    if let Some(fetch) = node.copies.fetches.lock().get_mut(&part.blob) {
        match room {
            Ok(room) if fetch.reserved() < part.size => fetch.add_room(room),
            Err(_) if fetch.reserved() == 0 && fetch.purpose != Purpose::Listed => {
                fetch.purpose = Purpose::Relay
            }
            _ => {}
        }
    }
}

/// Blocks for another node. This node never fetches anything for it: with `wait` it only passes
/// on what a listed pull brings anyway.
pub(crate) async fn frames(
    node: &Arc<Node>,
    part: Part,
    blocks: Range<u64>,
    wait: bool,
) -> Result<ByteStream> {
    let listed = node
        .copies
        .fetches
        .lock()
        .get(&part.blob)
        .is_some_and(|fetch| fetch.purpose == Purpose::Listed);
    if let Some(pull) = node.store.pulls().get(part.blob)
        && ((wait && listed) || pull.holds(blocks.clone()).await)
    {
        return Ok(pull.frames(blocks));
    }
    // Two damaged copies can mend each other.
    let covers = |held: &Range<u64>| held.start <= blocks.start && blocks.end <= held.end;
    if node
        .store
        .partial(part.blob)
        .await
        .ok()
        .flatten()
        .is_some_and(|partial| partial.part == part && partial.blocks.iter().any(covers))
    {
        let (pull, _) = fetch(node, part, Purpose::Relay, Mode::OnDemand, None);
        if pull.holds(blocks.clone()).await {
            return Ok(pull.frames(blocks));
        }
    }
    let blob = open(node, &part)
        .await
        .ok_or_else(|| Error::new(Code::NotFound, "those blocks are not here"))?;
    let node = node.clone();
    Ok(blob.frames(blocks).inspect_err(move |error| notice(&node, part, error)).boxed())
}

fn with_fallback(node: Arc<Node>, part: Part, range: Range<u64>, first: ByteStream) -> ByteStream {
    let next = move |(mut bytes, mut rest, mut spare): (
        ByteStream,
        Range<u64>,
        Option<Arc<Node>>,
    )| async move {
        loop {
            match (bytes.try_next().await, spare.take()) {
                (Ok(None), _) => return Ok(None),
                (Ok(Some(chunk)), spare) => {
                    rest.start += chunk.len() as u64;
                    return Ok(Some((chunk, (bytes, rest, spare))));
                }
                // The sources have all been tried already.
                (Err(error @ StoreError::Unavailable(_)), _) | (Err(error), None) => {
                    return Err(error);
                }
                (Err(error), Some(node)) => {
                    notice(&node, part, &error);
                    bytes = relay(sources(&node, part.blob), &part, rest.clone());
                }
            }
        }
    };
    stream::try_unfold((first, range, Some(node)), next).boxed()
}

fn notice(node: &Arc<Node>, part: Part, error: &StoreError) {
    if !matches!(error, StoreError::Cancelled) {
        let (node, error) = (node.clone(), error.clone());
        tokio::spawn(async move { damage::notice(&node, part, &error).await });
    }
}
