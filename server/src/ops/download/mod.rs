//! Sending the bytes of a version.

mod route;

use std::{ops::Range, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use granary_catalog::Bucket;
use granary_policy::{Download, Rules};
use granary_protocol::{Code, PolicyName, api::Part};
use granary_store::ByteStream;
use granary_topology::Prefix;
pub(crate) use route::better_node;
use tokio::time::timeout;

use super::find::Found;
use crate::{
    copies,
    error::{Error, Result},
    net::Caller,
    node::Node,
    telemetry::Transfer,
};

/// How long a client waits for a first byte before it is told to try elsewhere.
const FIRST_BYTE: Duration = Duration::from_secs(20);
/// The same on a node that is cut off, and so has little hope.
const FIRST_BYTE_CUT_OFF: Duration = Duration::from_secs(4);

/// Checked bytes, of which the first are at hand.
pub(crate) enum Content {
    All(Bytes),
    Stream(BoxStream<'static, Result<Bytes>>),
}

impl Content {
    pub(crate) fn into_stream(self) -> BoxStream<'static, Result<Bytes>> {
        match self {
            Self::All(bytes) => stream::iter([Ok(bytes)]).boxed(),
            Self::Stream(stream) => stream,
        }
    }
}

/// Opens a range of a version, from this disk or through another node, and counts the download.
/// Without a `caller` the bytes are for the cluster's own use and are not counted.
///
/// It returns only once there is something to send, so that a failure can still be a status.
pub(crate) async fn download(
    node: &Arc<Node>,
    found: &Found,
    range: Range<u64>,
    caller: Option<&Caller>,
) -> Result<Content> {
    let (bucket, length) = (found.bucket.clone(), range.end - range.start);
    let (client, rtt) = (caller.map(|caller| caller.ip().into()), caller.and_then(Caller::rtt));
    let reading = Reading { node: node.clone(), bucket, client, rtt };
    let mut pieces = pieces(&found.version.parts, range);
    let Some((part, range)) = pieces.next() else { return Ok(Content::All(Bytes::new())) };

    if range.end - range.start == length
        && let Some(bytes) = node.store.cached(&part, range.clone())
    {
        reading.count(part, &range);
        reading.sent(&bytes, true);
        caller.inspect(|caller| node.learner.saw(caller));
        return Ok(Content::All(bytes));
    }
    let rest: Vec<_> = pieces.collect();
    let pin = node.copies.sending.pin(found.version.file.version);
    let start = async {
        let (mut bytes, local) = reading.open(part, range).await?;
        // Only bytes from this disk show what the path to the client can carry.
        caller.inspect(|caller| node.learner.sending(caller, if local { length } else { 0 }));
        Ok::<_, Error>((bytes.try_next().await?.unwrap_or_default(), bytes))
    };
    let patience = if node.lease.is_held() { FIRST_BYTE } else { FIRST_BYTE_CUT_OFF };
    let late = |_| Error::new(Code::Unavailable, "no copy can be reached just now");
    let (first, bytes) = timeout(patience, Box::pin(start)).await.map_err(late)??;
    if first.len() as u64 == length {
        return Ok(Content::All(first));
    }

    let later = stream::iter(rest).then(move |(part, range)| {
        let (reading, _) = (reading.clone(), &pin);
        async move { Ok::<_, Error>(reading.open(part, range).await?.0.err_into::<Error>()) }
    });
    Ok(Content::Stream(
        stream::iter([Ok(first)]).chain(bytes.err_into()).chain(later.try_flatten()).boxed(),
    ))
}

/// The range of each part that a range of the whole covers.
fn pieces(parts: &[Part], range: Range<u64>) -> impl Iterator<Item = (Part, Range<u64>)> {
    let starts = parts
        .iter()
        .scan(0, |next, part| Some((*part, std::mem::replace(next, *next + part.size))));
    let within = move |(part, start): (Part, u64)| {
        let clip = |offset: u64| offset.saturating_sub(start).min(part.size);
        (part, clip(range.start)..clip(range.end))
    };
    starts.map(within).filter(|(_, range)| !range.is_empty())
}

#[derive(Clone)]
struct Reading {
    node: Arc<Node>,
    bucket: Arc<Bucket>,
    client: Option<Prefix>,
    rtt: Option<Duration>,
}

impl Reading {
    fn count(&self, part: Part, range: &Range<u64>) {
        if let Some(client) = self.client {
            let download = Download {
                blob: part.blob,
                size: part.size,
                bytes: range.end - range.start,
                client,
            };
            let now = self.node.clock.now();
            self.node.requests.record(download, self.bucket.policy, now);
            // A download in many ranges has one that starts at the start.
            if range.start == 0 {
                let transfer = Transfer { client, blob: part.blob, size: part.size };
                self.node.telemetry.transfers.push(now, transfer);
            }
        }
    }

    fn sent(&self, bytes: &Bytes, from_disk: bool) {
        if self.client.is_some() {
            let Node { telemetry, settings, .. } = &*self.node;
            telemetry.deliveries.add(bytes.len(), from_disk, self.rtt, settings.local_rtt);
        }
    }

    /// Also says whether the bytes are on this disk.
    async fn open(&self, part: Part, range: Range<u64>) -> Result<(ByteStream, bool)> {
        self.count(part, &range);
        let ((bytes, local), reading) = (self.source(part, range).await?, self.clone());
        Ok((bytes.inspect_ok(move |chunk| reading.sent(chunk, local)).boxed(), local))
    }

    async fn source(&self, part: Part, range: Range<u64>) -> Result<(ByteStream, bool)> {
        let (node, policy) = (&self.node, self.bucket.policy);
        if let Some(blob) = copies::open(node, &part).await {
            return Ok((copies::read(node, &blob, range), true));
        }
        // The winners take the places among their transfers, and overflow instead of refusing.
        if policy == PolicyName::Community && self.client.is_some() {
            return Ok((copies::read_pooled(node, &self.bucket, part, range), false));
        }
        // Joining a pull that is under way costs no connection.
        let slot = if node.copies.is_fetching(part.blob) {
            None
        } else {
            Some(super::transfer_slot(node).await?)
        };
        let keeps = Rules::of(policy).keeps_relayed && self.client.is_some();
        let worth = keeps.then(|| node.requests.worth(part.blob, policy, node.clock.now()));
        let bytes = copies::read_elsewhere(node, part, range, worth).await;
        Ok((bytes.inspect(move |_| _ = &slot).boxed(), false))
    }
}

#[cfg(test)]
mod tests {
    use granary_protocol::{Blake3, BlobId, api::Part};

    use super::pieces;

    #[test]
    fn a_range_is_cut_at_the_edges_of_parts() {
        let part =
            |size| Part { blob: BlobId::random(), size, blake3: Blake3::from_bytes([0; 32]) };
        let parts = [part(10), part(0), part(5), part(7)];
        let cut = |range| pieces(&parts, range).collect::<Vec<_>>();
        assert_eq!(cut(8..16), [(parts[0], 8..10), (parts[2], 0..5), (parts[3], 0..1)]);
        assert_eq!(cut(10..15), [(parts[2], 0..5)]);
        assert_eq!(cut(3..3), []);
    }
}
