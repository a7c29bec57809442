//! Shares what this node has seen of clients and of demand.
//!
//! News goes straight to the other nodes and may be lost. It also keeps the connections warm and
//! their round-trip times measured. The catalog holds a fuller summary for nodes that start.

use std::{collections::HashMap, sync::Arc, time::Duration};

use granary_protocol::{NodeName, Timestamp};
use granary_topology::Summary;
use tokio_util::task::AbortOnDropHandle;

use super::Worker;
use crate::{
    error::{Error, Result},
    node::Node,
    peer::Message,
};

const DEMAND_PAGE: usize = 2_000;
/// News is sent at least this often, in units of `plan_interval`.
const QUIET_STEPS: u32 = 5;
const FILE_INTERVAL: Duration = Duration::from_secs(60);
const PATHS: &str = "paths";

#[derive(Debug, Default)]
pub(super) struct Gossip {
    told: Timestamp,
    filed: Option<Timestamp>,
    /// A node gets no more news until it has taken the last.
    telling: HashMap<NodeName, AbortOnDropHandle<Result<()>>>,
}

impl Worker for Gossip {
    const NAME: &str = "gossip";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        let now = node.clock.now();
        node.learner.step(now);
        node.telemetry.transfers.forget_before(now - node.settings.window);
        self.tell(node, now);
        let interval = FILE_INTERVAL.min(node.settings.window / 8);
        if self.filed.is_none_or(|filed| now.since(filed) >= interval) && node.lease.is_held() {
            self.file(node, now).await?;
        }
        Ok(node.settings.plan_interval)
    }
}

impl Gossip {
    fn tell(&mut self, node: &Arc<Node>, now: Timestamp) {
        let demand = node.requests.demand().take_summary(&node.name, DEMAND_PAGE);
        let demand = Some(demand).filter(|demand| demand.blobs().len() > 0);
        let others: Vec<_> =
            node.members.live().into_iter().filter(|member| member.name != node.name).collect();
        self.telling.retain(|name, _| others.iter().any(|member| member.name == *name));
        let quiet = demand.is_none() && self.telling.len() == others.len();
        if others.is_empty()
            || (quiet && now.since(self.told) < node.settings.plan_interval * QUIET_STEPS)
        {
            return;
        }
        let paths = node.learner.summary(std::mem::replace(&mut self.told, now));
        let news = Arc::new(Message::News { demand, paths });
        for member in others {
            if self.telling.get(&member.name).is_none_or(AbortOnDropHandle::is_finished) {
                let (name, peers, news) = (member.name.clone(), node.peers.clone(), news.clone());
                let task = tokio::spawn(async move { peers.send(&member, &news).await });
                self.telling.insert(name, AbortOnDropHandle::new(task));
            }
        }
    }

    async fn file(&mut self, node: &Node, now: Timestamp) -> Result<()> {
        node.requests.demand().expire(now);
        node.learner.retain_nodes(|name| node.members.get(name).is_some());
        // Having just started, the node has nothing to add and everything to learn.
        let own =
            self.filed.map(|_| serde_json::to_string(&node.learner.summary(Timestamp::default())));
        let own = own.transpose().map_err(Error::internal)?;
        let since = if own.is_some() { now } else { now - node.settings.window };
        for (_, body, _) in node.catalog.exchange(PATHS, &node.name, own.as_deref(), since).await? {
            serde_json::from_str::<Summary>(&body)
                .into_iter()
                .for_each(|summary| node.learner.absorb(summary));
        }
        self.filed = Some(now);
        Ok(())
    }
}
