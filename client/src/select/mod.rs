//! Choosing a server: asking the candidates how they would do, and remembering what they said.

mod memory;
mod ranking;

use std::{collections::HashMap, sync::Arc, time::Duration};

use granary_policy::Scheme;
use granary_protocol::{
    BucketName, PolicyName,
    api::{Candidates, Probe},
};
use parking_lot::Mutex;
use reqwest::Method;
use tokio::{
    task::JoinSet,
    time::{Instant, timeout_at},
};

use self::memory::Memory;
pub(crate) use self::ranking::Contender;
use self::ranking::Ranking;
use crate::{
    Error,
    address::Server,
    client::Client,
    disk::blocking,
    transport::{self, Credential, Transport},
};

/// Up to this size, a better server saves less than asking again costs.
pub(crate) const SMALL: u64 = 1 << 20;
/// How long an answer is trusted for a small transfer, and for a large one.
const TRUST_SMALL: Duration = Duration::from_secs(120);
const TRUST_LARGE: Duration = Duration::from_secs(10);
const PROBE_DEADLINE: Duration = Duration::from_secs(2);
const LEAST_GRACE: Duration = Duration::from_millis(10);
/// The part of a transfer's expected time that may go to waiting for a better node.
const GRACE_SHARE: f64 = 0.1;
/// Bytes a second, for a node with no history.
const ASSUMED_RATE: f64 = 50e6;

/// How a transfer finds its node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Chosen,
    /// The portal itself.
    Direct,
}

pub(crate) struct Selector {
    transport: Arc<Transport>,
    /// Shared with probes, which go on after a choice is made so that the next one is better.
    memory: Arc<Mutex<Memory>>,
    loaded: Memory,
    /// When each node was last probed by this command. Held through a survey, so that concurrent
    /// transfers share one.
    asked: tokio::sync::Mutex<HashMap<Server, Instant>>,
}

impl Selector {
    /// It blocks.
    pub(crate) fn load(transport: Arc<Transport>, portal: &Server) -> Self {
        let loaded = Memory::load(portal, transport.source);
        Self {
            transport,
            memory: Arc::new(loaded.clone().into()),
            loaded,
            asked: Default::default(),
        }
    }

    pub(crate) async fn save(&self) {
        let memory = self.memory.lock().clone();
        if memory != self.loaded {
            blocking(|| memory.save()).await;
        }
    }

    /// The nodes for a small file of `bucket`, if they can be ranked without asking anyone.
    pub(crate) fn recall(&self, bucket: &BucketName) -> Option<Ranking> {
        let memory = self.memory.lock();
        let recent = memory.answers.iter().filter(|answer| answer.is_within(TRUST_SMALL));
        let nodes = recent
            .filter_map(|last| Some(Contender::remembered(&last.server, last.probe.as_ref()?)));
        let ranking = Ranking::new(nodes.collect(), memory.policy(bucket, TRUST_SMALL)?);
        // The published scheme knows holders only, and those differ from file to file.
        (ranking.scheme != Scheme::Published).then_some(ranking)
    }

    /// Puts near servers before far ones, and those that failed lately last.
    pub(crate) fn sort_by_nearness(&self, servers: &mut [Server]) {
        servers.sort_by_cached_key(|server| {
            let memory = self.memory.lock();
            let answer = memory.answer(server);
            let failed =
                answer.is_some_and(|last| last.probe.is_none() && last.is_within(TRUST_SMALL));
            let distance =
                answer.and_then(|last| last.probe.as_ref()).map(|probe| probe.distance_ms);
            (failed, distance.map_or(u32::MAX, |millis| (millis / 5.0) as u32))
        });
    }

    pub(crate) fn distrust(&self, server: &Server) {
        self.memory.lock().learn(server.clone(), None);
    }

    pub(crate) fn has_failed(&self, server: &Server) -> bool {
        self.memory.lock().answer(server).is_some_and(|answer| answer.probe.is_none())
    }

    /// Ranks `offer` on new answers from every node, however long they take.
    pub(crate) async fn survey_all(&self, portal: &Server, offer: &Candidates) -> Ranking {
        let nodes = Contender::all(portal, offer);
        self.probe(nodes.iter().map(|node| &node.server)).join_all().await;
        self.rank(nodes, offer.policy)
    }

    /// Ranks `offer` for a transfer of `size` bytes, waiting for slow nodes only while that pays.
    async fn survey(&self, portal: &Server, offer: &Candidates, size: u64) -> Ranking {
        let nodes = Contender::all(portal, offer);
        let trust = if size <= SMALL { TRUST_SMALL } else { TRUST_LARGE };
        let mut asked = self.asked.lock().await;
        let started = Instant::now();
        asked.retain(|_, at| at.elapsed() < TRUST_LARGE);
        let mut probes = self.probe(nodes.iter().map(|node| &node.server).filter(|&server| {
            let memory = self.memory.lock();
            let known = memory
                .answer(server)
                .is_some_and(|last| last.probe.is_some() && last.is_within(trust));
            !known && asked.insert(server.clone(), started).is_none()
        }));
        let mut deadline = started + PROBE_DEADLINE;
        let mut first_answer = None;
        loop {
            let ranking = self.rank(nodes.clone(), offer.policy);
            if let Some(best) = ranking.nodes.first().and_then(|best| best.probe.as_ref()) {
                let waited = *first_answer.get_or_insert_with(|| started.elapsed());
                deadline = started + (waited + grace(best, size).max(waited)).min(PROBE_DEADLINE);
            }
            if !matches!(timeout_at(deadline, probes.join_next()).await, Ok(Some(_))) {
                probes.detach_all();
                return ranking;
            }
        }
    }

    fn probe<'a>(&self, servers: impl Iterator<Item = &'a Server>) -> JoinSet<()> {
        let probe = |server: &Server| {
            let (transport, memory) = (self.transport.clone(), self.memory.clone());
            let server = server.clone();
            async move {
                let answer = ask(&transport, &server).await;
                memory.lock().learn(server, answer.ok());
            }
        };
        servers.map(probe).collect()
    }

    fn rank(&self, mut nodes: Vec<Contender>, policy: PolicyName) -> Ranking {
        let memory = self.memory.lock();
        for node in &mut nodes {
            let recent = memory.answer(&node.server).filter(|last| last.is_within(TRUST_SMALL));
            node.probe = recent.and_then(|last| last.probe.clone());
        }
        Ranking::new(nodes, policy)
    }
}

impl Client {
    /// Ranks what `portal` offered for a transfer of `size` bytes.
    pub(crate) async fn choose(
        &self,
        bucket: &BucketName,
        portal: &Server,
        offer: &Candidates,
        size: u64,
    ) -> Ranking {
        let (ranking, ()) =
            tokio::join!(self.selector.survey(portal, offer, size), self.refresh_portals());
        self.selector.memory.lock().learn_policy(bucket, offer.policy);
        ranking
    }
}

async fn ask(transport: &Transport, server: &Server) -> Result<Probe, Error> {
    let request = transport.request(Method::GET, server.at("/api/v1/probe"), &Credential::Nobody);
    let request = request.await?.timeout(PROBE_DEADLINE);
    transport::json(transport::send(request, PROBE_DEADLINE).await?).await
}

/// How long to wait for other nodes when `best` has answered. An overloaded node reports a low
/// rate, which buys time for the far nodes that may beat it.
fn grace(best: &Probe, size: u64) -> Duration {
    let seconds = GRACE_SHARE * size as f64 / best.rate.unwrap_or(ASSUMED_RATE);
    Duration::try_from_secs_f64(seconds)
        .unwrap_or(PROBE_DEADLINE)
        .clamp(LEAST_GRACE, PROBE_DEADLINE)
}
