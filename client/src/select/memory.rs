//! What nodes said of themselves lately, kept between commands in the user's cache folder.

use std::{
    fs,
    net::IpAddr,
    path::PathBuf,
    time::{Duration, SystemTime},
};

use granary_protocol::{BucketName, PolicyName, Timestamp, api::Probe};
use serde::{Deserialize, Serialize};

use crate::{address::Server, disk};

const MAX_CLUSTERS: usize = 8;
const MAX_NODES: usize = 256;
const MAX_BUCKETS: usize = 64;

/// One cluster as seen from one source address. Every list has its newest entry first.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Memory {
    portal: Server,
    source: Option<IpAddr>,
    pub(super) answers: Vec<Answer>,
    policies: Vec<(BucketName, PolicyName, Timestamp)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) server: Server,
    /// None if the node failed.
    pub(super) probe: Option<Probe>,
    at: Timestamp,
}

impl Answer {
    pub(super) fn is_within(&self, age: Duration) -> bool {
        is_within(self.at, age)
    }
}

impl Memory {
    /// It blocks. A cache that cannot be read is an empty one.
    pub(super) fn load(portal: &Server, source: Option<IpAddr>) -> Self {
        let empty =
            Self { portal: portal.clone(), source, answers: Vec::new(), policies: Vec::new() };
        read_all().into_iter().find(|saved| saved.is_about(&empty)).unwrap_or(empty)
    }

    /// It blocks. Losing a cache costs only a few probes, so a failure is not reported.
    pub(super) fn save(self) -> Option<()> {
        let mut all = read_all();
        all.retain(|other| !other.is_about(&self));
        push_front(&mut all, self, MAX_CLUSTERS);
        let path = path()?;
        disk::stage(&path, &serde_json::to_vec(&all).ok()?).ok()?.persist(path).ok().map(drop)
    }

    pub(super) fn answer(&self, server: &Server) -> Option<&Answer> {
        self.answers.iter().find(|answer| answer.server == *server)
    }

    pub(super) fn learn(&mut self, server: Server, probe: Option<Probe>) {
        self.answers.retain(|answer| answer.server != server);
        push_front(&mut self.answers, Answer { server, probe, at: now() }, MAX_NODES);
    }

    pub(super) fn learn_policy(&mut self, bucket: &BucketName, policy: PolicyName) {
        self.policies.retain(|(name, ..)| name != bucket);
        push_front(&mut self.policies, (bucket.clone(), policy, now()), MAX_BUCKETS);
    }

    pub(super) fn policy(&self, bucket: &BucketName, age: Duration) -> Option<PolicyName> {
        let (_, policy, at) = self.policies.iter().find(|(name, ..)| name == bucket)?;
        is_within(*at, age).then_some(*policy)
    }

    fn is_about(&self, other: &Self) -> bool {
        self.portal == other.portal && self.source == other.source
    }
}

fn push_front<T>(list: &mut Vec<T>, item: T, limit: usize) {
    list.insert(0, item);
    list.truncate(limit);
}

fn now() -> Timestamp {
    SystemTime::now().into()
}

/// A time in the future means that the clock was set back, and the true age is unknown.
fn is_within(at: Timestamp, age: Duration) -> bool {
    (at..at + age).contains(&now())
}

fn path() -> Option<PathBuf> {
    Some(dirs::cache_dir()?.join("granary").join("nodes.json"))
}

fn read_all() -> Vec<Memory> {
    let read = || serde_json::from_slice(&fs::read(path()?).ok()?).ok();
    read().unwrap_or_default()
}
