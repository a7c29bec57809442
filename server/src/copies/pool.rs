//! Reading a blob of a `community` bucket: each fragment from the first of its winners in this site
//! that has it or wants it, and otherwise from a listed copy. Nothing is kept on the way.

use std::{collections::HashSet, fmt, io, ops::Range, sync::Arc, time::Duration};

use futures_util::{StreamExt, TryStreamExt, future::ready, stream};
use granary_catalog::Bucket;
use granary_policy::{Pool, community::Fragment};
use granary_protocol::{NodeName, api::Part};
use granary_store::{ByteStream, Geometry, Source, relay};
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::{Errand, FrameStream, serve_as_winner, sources::sources_after};
use crate::{node::Node, placement};

/// How long a winner has to say yes or no. It need not have the bytes by then.
const PATIENCE: Duration = Duration::from_secs(3);
/// The next fragment is asked for while this one is sent, so that the link outside is never idle.
const OPEN_FRAGMENTS: usize = 2;

pub(crate) fn read_pooled(
    node: &Arc<Node>,
    bucket: &Arc<Bucket>,
    part: Part,
    range: Range<u64>,
) -> ByteStream {
    let pool = Pool::new(&[], &node.settings.site, &bucket.settings);
    let fragments = pool.fragments(part.blob, part.size, range.clone());
    let reader = Arc::new(Reader {
        node: node.clone(),
        bucket: bucket.clone(),
        part,
        silent: Mutex::default(),
    });
    let open = move |fragment: Fragment| {
        let bytes = range.start.max(fragment.bytes.start)..range.end.min(fragment.bytes.end);
        AbortOnDropHandle::new(tokio::spawn(reader.clone().open(fragment, bytes)))
    };
    stream::iter(fragments)
        .map(open)
        .buffered(OPEN_FRAGMENTS)
        .err_into::<granary_store::Error>()
        .try_flatten()
        .boxed()
}

struct Reader {
    node: Arc<Node>,
    bucket: Arc<Bucket>,
    part: Part,
    /// Winners that are down but still hold a lease. A download waits for each only once.
    silent: Mutex<HashSet<NodeName>>,
}

impl Reader {
    async fn open(self: Arc<Self>, fragment: Fragment, bytes: Range<u64>) -> ByteStream {
        let (node, part) = (&self.node, self.part);
        let errand = Errand { part, fragment, blocks: Geometry::of(&part).covering(bytes.clone()) };
        let mut answer = None;
        for winner in self.winners(&errand) {
            if let Some(frames) = self.ask(&winner, &errand).await {
                answer = Some(Arc::new(Answer { winner, frames: Mutex::new(Some(frames)) }) as _);
                break;
            }
        }
        relay(sources_after(answer, node, part.blob), &part, bytes)
    }

    fn winners(&self, errand: &Errand) -> Vec<NodeName> {
        let Node { members, settings, .. } = &*self.node;
        let (nodes, silent) =
            (placement::nodes(&members.all(), members.taken()), self.silent.lock());
        let pool = Pool::new(&nodes, &settings.site, &self.bucket.settings);
        let winners = pool.winners(errand.fragment.item, |winner| silent.contains(&winner.name));
        winners.into_iter().map(|winner| winner.name.clone()).collect()
    }

    async fn ask(&self, winner: &NodeName, errand: &Errand) -> Option<FrameStream> {
        let node = &self.node;
        if *winner == node.name {
            return serve_as_winner(node, errand).await;
        }
        let member = node.members.get(winner)?;
        let why = match timeout(PATIENCE, node.peers.fragment(&member, errand)).await {
            Ok(Ok(answer)) => return answer,
            Ok(Err(error)) => error.to_string(),
            Err(late) => late.to_string(),
        };
        tracing::debug!(%winner, why, "a winner is passed over");
        self.silent.lock().insert(winner.clone());
        None
    }
}

/// A winner's answer, as the source of the one request that a relay starts with.
struct Answer {
    winner: NodeName,
    frames: Mutex<Option<FrameStream>>,
}

impl Source for Answer {
    fn frames(&self, _: &Part, _: Range<u64>) -> FrameStream {
        let spent = || stream::once(ready(Err(io::ErrorKind::UnexpectedEof.into()))).boxed();
        self.frames.lock().take().unwrap_or_else(spent)
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.winner.fmt(f)
    }
}
