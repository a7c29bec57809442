//! Which nodes hold a new blob, and whether they are enough.

use std::{collections::BTreeSet, io, sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use granary_catalog::{Member, Stored};
use granary_policy::upload_targets;
use granary_protocol::{BlobId, Code, NodeName, api::Part};
use tokio::time::timeout;

use crate::{
    cluster::is_live,
    error::{Error, Result},
    node::Node,
    placement, workers,
};

/// The least rate, in bytes a second, that sending a stored blob on must reach.
const SLOWEST: u64 = 64 << 10;

#[derive(Debug)]
pub(crate) struct Holders {
    node: Arc<Node>,
    pub(super) blob: BlobId,
    /// Those that have it, or are taking it in.
    pub(super) members: Vec<Member>,
    failed: Vec<(NodeName, Error)>,
    /// Whether the bytes may have been committed, and so must be left alone.
    offered: bool,
}

impl Holders {
    pub(super) fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            blob: BlobId::random(),
            members: Vec::new(),
            failed: Vec::new(),
            offered: false,
        }
    }

    pub(crate) fn stored(&self) -> Stored {
        let holders = self.members.iter().map(|member| member.name.clone()).collect();
        Stored { blob: self.blob, holders, required: self.node.settings.write_copies }
    }

    pub(crate) fn set_offered(&mut self, offered: bool) {
        self.offered = offered;
    }

    pub(super) fn fail(&mut self, name: &NodeName, error: Error) {
        tracing::warn!(node = %name, %error, "a node did not take an upload");
        self.members.retain(|member| member.name != *name);
        self.failed.push((name.clone(), error));
    }

    pub(super) fn includes_self(&self) -> bool {
        self.members.iter().any(|member| member.name == self.node.name)
    }

    /// The further nodes that it takes to have enough, after asking the catalog again if those
    /// known here fall short.
    pub(super) async fn recruit(&self, size: u64) -> Result<Vec<Member>> {
        match self.choose(size, true) {
            Ok(recruits) => Ok(recruits),
            Err(_) => {
                self.refresh().await;
                // A node that looks full may yet make room, and says so at once if it cannot.
                self.choose(size, true).or_else(|_| self.choose(size, false))
            }
        }
    }

    pub(crate) async fn refresh(&self) {
        let node = &self.node;
        let asked = node.members.taken();
        node.wake.heartbeat.notify_one();
        let _ = timeout(Duration::from_secs(2), node.members.newer_than(asked)).await;
    }

    fn choose(&self, size: u64, by_room: bool) -> Result<Vec<Member>> {
        let node = &self.node;
        let (members, taken) = (node.members.all(), node.members.taken());
        // Capped by what is registered, never by what is live.
        let staying = || members.iter().filter(|member| !member.draining);
        let copies = staying().count().min(node.settings.write_copies as usize).max(1);
        let sites = staying().map(|member| &member.site).collect::<BTreeSet<_>>().len().min(copies);

        let mut candidates = placement::nodes(&members, taken);
        candidates.retain(|candidate| !self.failed.iter().any(|(name, _)| *name == candidate.name));
        for candidate in candidates.iter_mut().filter(|candidate| candidate.name == node.name) {
            let status = node.copies.room.status();
            (candidate.presence, candidate.free, candidate.room) =
                (granary_policy::Presence::Live, status.free, status.room);
        }
        let seed =
            u64::from(u16::from_le_bytes([self.blob.as_bytes()[0], self.blob.as_bytes()[1]]));
        let size = if by_room { size } else { 0 };
        let ranked = upload_targets(
            &node.name,
            &candidates,
            size,
            u32::MAX,
            &*node.learner.topology(),
            seed,
        );

        let mut chosen = self.members.clone();
        let spread = |chosen: &[Member]| {
            chosen.iter().map(|member| &member.site).collect::<BTreeSet<_>>().len()
        };
        for member in ranked
            .iter()
            .filter_map(|target| members.iter().find(|member| member.name == target.name))
        {
            let new_site = chosen.iter().all(|holder| holder.site != member.site);
            let owed = sites.saturating_sub(spread(&chosen));
            let needed = if new_site {
                owed > 0 || chosen.len() < copies
            } else {
                chosen.len() + owed < copies
            };
            if needed && chosen.iter().all(|holder| holder.name != member.name) {
                chosen.push(member.clone());
            }
        }
        if chosen.len() >= copies && spread(&chosen) >= sites {
            return Ok(chosen.split_off(self.members.len()));
        }
        Err(self.shortage())
    }

    /// Why there are too few.
    pub(super) fn shortage(&self) -> Error {
        let (members, taken) = (self.node.members.all(), self.node.members.taken());
        let all_live = members.iter().all(|member| member.draining || is_live(member, taken));
        match &self.failed[..] {
            [(_, error)] if members.len() == 1 => error.clone(),
            failed if all_live && failed.iter().any(|(_, error)| error.code == Code::DiskFull) => {
                Error::disk_full()
            }
            _ => Error::new(
                Code::NotEnoughCopies,
                "too few nodes can take the upload, so nothing was stored",
            ),
        }
    }

    /// Makes up for the nodes that failed, from the copy on this disk.
    pub(crate) async fn complete(&mut self, part: Part) -> Result<()> {
        let node = self.node.clone();
        while let Some(recruit) = self.recruit(part.size).await?.pop() {
            let Some(blob) = node.store.open(&part).await? else {
                self.fail(
                    &recruit.name,
                    Error::new(Code::Unavailable, "there is no copy here to send it"),
                );
                continue;
            };
            let bytes = blob.read(0..part.size).map_err(io::Error::other);
            let deadline = node.settings.stall_timeout + Duration::from_secs(part.size / SLOWEST);
            let sending = timeout(
                deadline,
                super::spread::store_on(&node, &recruit, part.blob, Some(part.size), bytes),
            );
            match sending
                .await
                .unwrap_or_else(|late| Err(Error::new(Code::Unavailable, late.to_string())))
            {
                Ok(stored) if stored == part => self.members.push(recruit),
                Ok(_) => {
                    self.fail(&recruit.name, Error::new(Code::BadDigest, "it stored other bytes"))
                }
                Err(error) => self.fail(&recruit.name, error),
            }
        }
        Ok(())
    }
}

impl Drop for Holders {
    /// Has the catalog tell the holders that the blob will never be committed. If that fails,
    /// each finds out for itself later.
    fn drop(&mut self) {
        if self.offered || self.members.is_empty() {
            return;
        }
        let (node, blob, members) =
            (self.node.clone(), self.blob, std::mem::take(&mut self.members));
        self.node.tasks.spawn(async move {
            for Member { name, .. } in &members {
                if node.catalog.abandon(name, &[blob]).await.is_ok() {
                    workers::hurry(&node, [name]);
                }
            }
        });
    }
}
