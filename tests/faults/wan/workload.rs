//! The clients of the fault run. They share a few keys at a time, and keep moving on to new ones.

use std::{
    cell::{Cell, Ref, RefCell},
    collections::BTreeSet,
    sync::LazyLock,
    time::{Duration, Instant},
};

use anyhow::ensure;
use granary_protocol::{Code, Problem, route};
use rand::{RngExt, rngs::StdRng};
use tokio::time::{sleep, timeout};

use super::{
    checker,
    history::{Content, Download, Fate, History, Life, Read, Seen, Write},
};
use crate::harness::{Client, KIB, Node, Reply, eventually, file_path};

const HOT_KEYS: u64 = 4;
const WRITES_PER_KEY: u64 = 12;
const SMALLEST: usize = 32;
const DEADLINE: Duration = Duration::from_secs(10);
/// Long enough for a node to give a write up, and say so.
const WRITE_DEADLINE: Duration = Duration::from_secs(25);

pub fn now() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}

#[derive(Default)]
pub struct Workload {
    history: RefCell<History>,
    /// The keys with news that the checker has not passed.
    unchecked: RefCell<BTreeSet<String>>,
    uploads: Cell<u64>,
    acknowledged: Cell<u64>,
    stopped: Cell<bool>,
    /// While it is set, only the saboteur writes.
    pub paused: Cell<bool>,
}

impl Workload {
    pub fn history(&self) -> Ref<'_, History> {
        self.history.borrow()
    }

    pub fn stop(&self) {
        self.stopped.set(true);
    }

    /// Waits for more writes to succeed, so that the next faults hit a cluster at work.
    pub async fn progress(&self) {
        let wanted = self.acknowledged.get() + 2;
        eventually(async || {
            let over = self.acknowledged.get() >= wanted || !self.check().is_empty();
            ensure!(over, "no write succeeds, though all is healed");
            Ok(())
        })
        .await;
    }

    /// Describes every violation so far.
    pub fn check(&self) -> Vec<String> {
        let (history, mut found) = (self.history(), Vec::new());
        self.unchecked.borrow_mut().retain(|key| {
            let life = &history.0[key];
            let violations = checker::check(life);
            let broken = !violations.is_empty() || !life.oddities.is_empty();
            if broken {
                found.push(format!("{key}: {:?}", life.oddities));
                let describe = |(violation, read): &(_, &Read)| {
                    format!("  {violation:?} from {}: {read:?}", read.node)
                };
                found.extend(violations.iter().map(describe));
                found.extend(life.writes.iter().map(|write| format!("    {write:?}")));
            }
            broken
        });
        found
    }

    fn note<T>(&self, key: &str, change: impl FnOnce(&mut Life) -> T) -> T {
        self.unchecked.borrow_mut().insert(key.to_owned());
        change(self.history.borrow_mut().0.entry(key.to_owned()).or_default())
    }

    fn hot_key(&self, rng: &mut StdRng) -> u64 {
        self.acknowledged.get() / WRITES_PER_KEY + rng.random_range(0..HOT_KEYS)
    }

    pub async fn keep_writing(&self, node: &Node, mut rng: StdRng) {
        let client = node.client();
        while !self.stopped.get() {
            let number = self.hot_key(&mut rng);
            // A delete of unknown outcome excuses any later 404, so half the keys get none.
            let deletes = number.is_multiple_of(2) && rng.random_bool(0.4);
            let largest = [KIB, KIB, 70 * KIB, 300 * KIB][rng.random_range(0..4)];
            let size = rng.random_range(SMALLEST..largest);
            if !self.paused.get() {
                self.write(&client, &format!("k{number}"), (!deletes).then_some(size)).await;
            }
            sleep(Duration::from_millis(rng.random_range(100..400))).await;
        }
    }

    /// Uploads so many new bytes, or deletes. Says whether that was acknowledged.
    pub async fn write(&self, client: &Client, key: &str, size: Option<usize>) -> bool {
        let content =
            size.map(|size| Content::new(self.uploads.replace(self.uploads.get() + 1), size));
        let call = match &content {
            Some(content) => client.put(&file_path(key)).body(content.bytes()),
            None => client.delete(&file_path(key)),
        };
        let write = Write { span: now()..Duration::MAX, content, fate: Fate::Unknown };
        let index = self.note(key, |life| (life.writes.len(), life.writes.push(write)).0);
        let Ok(Ok(reply)) = timeout(WRITE_DEADLINE, call.try_send()).await else { return false };
        let fate = match code(&reply) {
            None if reply.status < 300 => {
                self.acknowledged.set(self.acknowledged.get() + 1);
                Fate::Acknowledged(
                    reply.has(route::VERSION).then(|| reply.header(route::VERSION).into()),
                )
            }
            Some(Code::Unavailable | Code::NotEnoughCopies | Code::DiskFull) => Fate::Refused,
            Some(Code::OutcomeUnknown | Code::Stalled) => Fate::Unknown,
            _ => {
                self.object(key, format!("{reply:?}"));
                Fate::Unknown
            }
        };
        self.note(key, |life| {
            (life.writes[index].span.end, life.writes[index].fate) = (now(), fate)
        });
        reply.status < 300
    }

    /// Records something that no fault excuses.
    pub fn object(&self, key: &str, oddity: String) {
        self.note(key, |life| life.oddities.push(oddity));
    }

    pub async fn keep_reading(&self, node: &Node, mut rng: StdRng) {
        let client = node.client();
        while !self.stopped.get() {
            let hot = self.hot_key(&mut rng);
            let key =
                format!("k{}", if rng.random_bool(0.8) { hot } else { rng.random_range(0..=hot) });
            let pinned = rng.random_bool(0.15).then(|| self.last_version(&key)).flatten();
            let offset = if rng.random_bool(0.3) { rng.random_range(1..SMALLEST) } else { 0 };
            self.read(&client, node, &key, pinned, offset).await;
            sleep(Duration::from_millis(rng.random_range(20..120))).await;
        }
    }

    fn last_version(&self, key: &str) -> Option<String> {
        self.history().0.get(key)?.writes.iter().rev().find_map(|write| match &write.fate {
            Fate::Acknowledged(version) => version.clone(),
            _ => None,
        })
    }

    pub async fn read(
        &self,
        client: &Client,
        node: &Node,
        key: &str,
        pinned: Option<String>,
        offset: usize,
    ) -> Seen {
        let mut call = client.get(&file_path(key)).direct();
        if let Some(version) = &pinned {
            call = call.query(&[("version", version)]);
        }
        if offset > 0 {
            call = call.header("range", &format!("bytes={offset}-"));
        }
        let start = now();
        let seen = match timeout(DEADLINE, call.open()).await {
            Ok(Ok(response)) => receive(response).await.unwrap_or_else(|oddity| {
                self.object(key, format!("{oddity:?}"));
                Seen::Nothing
            }),
            _ => Seen::Nothing,
        };
        let read = Read { span: start..now(), node: node.name().into(), pinned, offset, seen };
        self.note(key, |life| life.reads.push(read.clone()));
        read.seen
    }
}

fn code(reply: &Reply) -> Option<Code> {
    serde_json::from_slice(&reply.body).ok().map(|problem: Problem| problem.code)
}

/// Keeps the bytes of a body that breaks off. An answer that no fault excuses is an error.
async fn receive(mut response: reqwest::Response) -> Result<Seen, Box<Reply>> {
    let mut body = Vec::new();
    let complete = loop {
        match timeout(DEADLINE, response.chunk()).await {
            Ok(Ok(Some(chunk))) => body.extend(chunk),
            end => break matches!(end, Ok(Ok(None))),
        }
    };
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    let reply = Reply { status, headers, body: body.into() };
    Ok(match (status, code(&reply)) {
        (200 | 206, _) => Seen::File(Download {
            etag: reply.header("etag").into(),
            version: reply.header(route::VERSION).into(),
            stale: reply.has(route::STALE),
            length: reply.body.len(),
            digest: blake3::hash(&reply.body),
            complete,
        }),
        (_, Some(Code::NoSuchFile)) => Seen::NotFound,
        (_, Some(Code::VersionGone)) => Seen::VersionGone,
        (503, _) => Seen::Nothing,
        _ if !complete => Seen::Nothing,
        _ => return Err(reply.into()),
    })
}
