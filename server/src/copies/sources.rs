//! Where the other copies of a blob are, and which of them to pull from.

use std::{
    fmt, io,
    ops::Range,
    sync::Arc,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{StreamExt, TryFutureExt, stream::BoxStream};
use granary_catalog::{Member, Replica};
use granary_policy::{Offer, Scheme, select};
use granary_protocol::{BlobId, CopyState, api::Part};
use granary_store::{Source, Sources};
use moka::sync::Cache;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::{cluster::is_live, node::Node, peer::Peers, telemetry::RequestId};

/// Recently read lists of copies. They are hints: a wrong one costs a round trip.
#[derive(Debug, Clone)]
pub(crate) struct Locations {
    hints: Cache<BlobId, Arc<[Replica]>>,
    /// Bounds the look-ups that no request waits for.
    background: Arc<Semaphore>,
}

impl Default for Locations {
    fn default() -> Self {
        let hints = Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(3));
        Self { hints: hints.build(), background: Arc::new(Semaphore::new(2)) }
    }
}

impl Locations {
    /// Takes in the copies of some blobs, in the order of the blobs.
    pub(crate) fn learn(&self, replicas: &[Replica]) {
        for copies in replicas.chunk_by(|a, b| a.blob == b.blob) {
            self.hints.insert(copies[0].blob, copies.into());
        }
    }

    pub(crate) fn known(&self, blob: BlobId) -> Option<Arc<[Replica]>> {
        self.hints.get(&blob)
    }

    /// Has the hint fetched in the background.
    pub(crate) fn find_later(&self, node: &Arc<Node>, blob: BlobId) {
        if let Ok(turn) = self.background.clone().try_acquire_owned() {
            let node = node.clone();
            tokio::spawn(
                async move { (node.copies.locations.find(&node, blob).await, drop(turn)) },
            );
        }
    }

    /// The hint, or else the catalog's list. Nothing if the catalog is out of reach.
    pub(crate) async fn find(&self, node: &Node, blob: BlobId) -> Option<Arc<[Replica]>> {
        match self.known(blob) {
            None if node.lease.is_held() => {
                let replicas: Arc<[Replica]> = node.catalog.replicas(&[blob]).await.ok()?.into();
                self.hints.insert(blob, replicas.clone());
                Some(replicas)
            }
            known => known,
        }
    }
}

/// First the nearest holders by the hint; once they have failed, all that the catalog names.
pub(super) fn sources(node: &Arc<Node>, blob: BlobId) -> Sources {
    sources_after(None, node, blob)
}

/// The same, once `first` has failed.
pub(super) fn sources_after(
    first: Option<Arc<dyn Source>>,
    node: &Arc<Node>,
    blob: BlobId,
) -> Sources {
    let (node, first, asked) = (node.clone(), Mutex::new(first), AtomicBool::new(false));
    let cause = RequestId::current();
    Sources::new(move || {
        let (node, first) = (node.clone(), first.lock().take());
        let again = first.is_none() && asked.swap(true, Ordering::Relaxed);
        RequestId::scope(cause, async move {
            if let Some(first) = first {
                return vec![first];
            }
            if again {
                node.copies.locations.hints.invalidate(&blob);
            }
            let replicas = node.copies.locations.find(&node, blob).await;
            rank(&node, holders(&node, replicas.as_deref(), again), blob, again)
        })
    })
}

/// A live node of this site that is known to have the whole blob.
pub(super) async fn neighbour_with(node: &Node, blob: BlobId) -> Option<Member> {
    let replicas = node.copies.locations.find(node, blob).await?;
    let near = |(member, state): &(Member, CopyState)| {
        member.site == node.settings.site && state.is_whole()
    };
    holders(node, Some(&replicas), false).into_iter().find(near).map(|(member, _)| member)
}

fn holders(node: &Node, replicas: Option<&[Replica]>, again: bool) -> Vec<(Member, CopyState)> {
    let (members, taken) = (node.members.all(), node.members.taken());
    let others = members.iter().filter(|member| member.name != node.name);
    let Some(replicas) = replicas else {
        // Cut off from the catalog, a neighbour is still worth asking.
        return others.map(|member| (member.clone(), CopyState::Spare)).collect();
    };
    let own = replicas.iter().find(|own| own.node == node.name && own.state == CopyState::Pulling);
    let state = |member: &Member| {
        let copy = replicas.iter().find(|replica| replica.node == member.name)?;
        // Only waiting for pulls listed earlier keeps two nodes from waiting for each other.
        let later = own.is_some_and(|own| (copy.since, &copy.node) > (own.since, &own.node));
        let state =
            if later && copy.state == CopyState::Pulling { CopyState::Partial } else { copy.state };
        (again || (state != CopyState::Partial && is_live(member, taken))).then_some(state)
    };
    others.filter_map(|member| Some((member.clone(), state(member)?))).collect()
}

fn rank(
    node: &Node,
    holders: Vec<(Member, CopyState)>,
    blob: BlobId,
    again: bool,
) -> Vec<Arc<dyn Source>> {
    let (topology, now) = (node.learner.topology(), node.clock.now());
    let offer = |(member, state): &(Member, _)| {
        Offer::to_peer(&topology, &member.name, &node.name, *state, now)
    };
    let offers: Vec<_> = holders.iter().map(offer).collect();
    let ranked = select(Scheme::HybridAmongHolders, &offers, blob.as_bytes()[0].into());

    // A copy in this site saves the wide-area links altogether. A pull still under way elsewhere
    // would only pass on what a whole copy can send at once.
    let class =
        |index: usize| (holders[index].0.site != node.settings.site, !holders[index].1.is_whole());
    let best = (0..holders.len()).map(class).min();
    let chosen = ranked
        .iter()
        .map(|choice| choice.index)
        .filter(|index| again || Some(class(*index)) == best);
    let source = |index: usize| -> Arc<dyn Source> {
        let (member, state) = holders[index].clone();
        let (wait, cause) = (state == CopyState::Pulling, RequestId::current());
        Arc::new(Holder { peers: node.peers.clone(), member, wait, cause })
    };
    chosen.map(source).collect()
}

#[derive(Clone)]
struct Holder {
    peers: Peers,
    member: Member,
    wait: bool,
    /// The request that started the pull, if one did.
    cause: Option<RequestId>,
}

impl Source for Holder {
    fn frames(&self, part: &Part, blocks: Range<u64>) -> BoxStream<'static, io::Result<Bytes>> {
        let (Self { peers, member, wait, cause }, part) = (self.clone(), *part);
        let request = async move { peers.frames(&member, part, blocks, wait).await };
        RequestId::scope(cause, request).map_err(io::Error::other).try_flatten_stream().boxed()
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.member.name.fmt(f)
    }
}
