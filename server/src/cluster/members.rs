//! The registered nodes, and how long each one's lease can still last.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use granary_catalog::Member;
use granary_protocol::{NodeName, SiteName, Timestamp};
use parking_lot::Mutex;
use tokio::{sync::watch, time::Instant};

#[derive(Debug)]
pub(crate) struct Members {
    roll: watch::Sender<Roll>,
    /// Each node's count of beats, and when this node first saw that count.
    beats: Mutex<HashMap<NodeName, (u64, Instant)>>,
}

/// The members as of one answer of the catalog.
#[derive(Debug, Clone)]
struct Roll {
    members: Arc<[Member]>,
    taken: Timestamp,
}

/// Whether a node had renewed its lease in time, as of `now` on the catalog's clock.
pub(crate) fn is_live(member: &Member, now: Timestamp) -> bool {
    now.since(member.seen) < member.lease
}

/// A warning for each two sites whose names differ only in case or punctuation.
pub(crate) fn twin_sites(members: &[Member]) -> Vec<String> {
    let letters = |site: &SiteName| {
        site.as_str().to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "")
    };
    let sites: BTreeSet<_> = members.iter().map(|m| (letters(&m.site), &m.site)).collect();
    let sites = Vec::from_iter(sites);
    let twins = sites.windows(2).filter(|pair| pair[0].0 == pair[1].0);
    let warning = |pair: &[(_, &SiteName)]| {
        format!(
            "the sites {} and {} count as two, so both copies of a file may be in one place; \
             if they are one, give their nodes the same --site",
            pair[0].1, pair[1].1
        )
    };
    twins.map(warning).collect()
}

impl Members {
    pub(crate) fn new(members: Vec<Member>, taken: Timestamp) -> Self {
        Self {
            roll: watch::Sender::new(Roll { members: members.into(), taken }),
            beats: Mutex::default(),
        }
    }

    pub(crate) fn update(&self, members: Vec<Member>, taken: Timestamp) {
        self.beats.lock().retain(|name, _| members.iter().any(|member| member.name == *name));
        for member in &members {
            self.lease_end(member);
        }
        self.roll.send_replace(Roll { members: members.into(), taken });
    }

    pub(crate) fn all(&self) -> Arc<[Member]> {
        self.roll.borrow().members.clone()
    }

    /// When the catalog gave the present list.
    pub(crate) fn taken(&self) -> Timestamp {
        self.roll.borrow().taken
    }

    pub(crate) fn get(&self, name: &NodeName) -> Option<Member> {
        self.roll.borrow().members.iter().find(|member| member.name == *name).cloned()
    }

    /// Those that were live when the catalog last answered.
    pub(crate) fn live(&self) -> Vec<Member> {
        let roll = self.roll.borrow();
        roll.members.iter().filter(|member| is_live(member, roll.taken)).cloned().collect()
    }

    /// Those that a client may be sent to.
    pub(crate) fn open(&self) -> Vec<Member> {
        self.live().into_iter().filter(|member| !member.status.stopping).collect()
    }

    pub(crate) fn longest_lease(&self) -> Duration {
        self.roll.borrow().members.iter().map(|member| member.lease).max().unwrap_or_default()
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.roll.borrow().members.len() <= 1
    }

    /// The latest time at which the lease that `member` had, when it was read, can end.
    ///
    /// Its renewal was sent before this node first saw that count of beats, so no clock needs to
    /// agree with another.
    pub(crate) fn lease_end(&self, member: &Member) -> Instant {
        let (mut beats, now) = (self.beats.lock(), Instant::now());
        let known = beats.entry(member.name.clone()).or_insert((member.beats, now));
        if known.0 != member.beats {
            *known = (member.beats, now);
        }
        known.1 + member.lease
    }

    /// Returns with the first list that was taken after `time`.
    pub(crate) async fn newer_than(&self, time: Timestamp) {
        let _ = self.roll.subscribe().wait_for(|roll| roll.taken > time).await;
    }

    /// Returns once a node is no longer live.
    pub(crate) async fn absence_of(&self, name: &NodeName) {
        let absent =
            |roll: &Roll| !roll.members.iter().any(|m| m.name == *name && is_live(m, roll.taken));
        let _ = self.roll.subscribe().wait_for(absent).await;
    }
}
