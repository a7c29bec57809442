//! A running cluster.

use std::{collections::BTreeMap, ops::Index, sync::Arc};

use anyhow::ensure;
use granary_protocol::api::Nodes;
use parking_lot::{Mutex, MutexGuard};
use serde_json::json;

use super::{
    BUCKET, Client, Node, Shell, Wan, eventually,
    plan::Plan,
    postgres::Postgres,
    site::{Addresses, Site},
};

/// `cluster[i]` is the node that was named `i`th.
pub struct Cluster {
    pub nodes: Vec<Node>,
    pub(super) postgres: Option<Mutex<Postgres>>,
    pub(super) standby: Option<Mutex<Postgres>>,
    pub(super) sites: BTreeMap<String, Arc<Site>>,
    pub(super) wan: Option<Wan>,
    pub(super) _addresses: Addresses,
}

impl Cluster {
    /// One node in site `a`, on SQLite.
    pub async fn single() -> Self {
        Self::plan(&["a"]).sqlite().start().await
    }

    /// A node in each of `sites`, which may repeat, on PostgreSQL.
    pub async fn of(sites: &[&str]) -> Self {
        Self::plan(sites).start().await
    }

    /// The same with more to say.
    pub fn plan(sites: &[&str]) -> Plan {
        Plan::new(sites)
    }

    /// Starts all nodes at once, waits until each knows the others, and makes [`BUCKET`].
    pub async fn start(&self) {
        self.nodes.iter().for_each(Node::spawn);
        self.whole().await;
        self[0].client().set_bucket(BUCKET, json!({})).await;
    }

    /// Waits until every node is ready and takes every other for live.
    pub async fn whole(&self) {
        for node in &self.nodes {
            node.answers("/readyz").await;
        }
        for node in &self.nodes {
            self.sees_live(node, self.nodes.len()).await;
        }
    }

    /// Waits until `node` takes just `count` nodes for live.
    pub async fn sees_live(&self, node: &Node, count: usize) {
        let client = node.client();
        eventually(async || {
            let Nodes { nodes } = client.get("/api/v1/nodes").await.try_json()?;
            let live = nodes.iter().filter(|node| node.live).count();
            ensure!(live == count, "{} sees {nodes:?}", node.name());
            Ok(())
        })
        .await;
    }

    pub fn node(&self, name: &str) -> &Node {
        self.nodes.iter().find(|node| node.name() == name).expect("a known node")
    }

    /// The first node that has nothing of a key.
    pub async fn node_without(&self, key: &str) -> &Node {
        let replicas = self[0].client().stat(key).await.replicas;
        let lacks = |node: &&Node| replicas.iter().all(|copy| copy.node.as_str() != node.name());
        self.nodes.iter().find(lacks).expect("a node without a copy")
    }

    pub fn site(&self, name: &str) -> &Arc<Site> {
        &self.sites[name]
    }

    /// The admin in `site`, speaking to `node`.
    pub fn client(&self, site: &str, node: &Node) -> Client {
        Client::new(self.site(site).clone(), node)
    }

    /// The same at a terminal.
    pub fn shell(&self, site: &str, node: &Node) -> Shell {
        Shell::new(self.site(site).clone(), node)
    }

    pub fn postgres(&self) -> MutexGuard<'_, Postgres> {
        self.postgres.as_ref().expect("the catalog is PostgreSQL").lock()
    }

    pub fn standby(&self) -> MutexGuard<'_, Postgres> {
        self.standby.as_ref().expect("the plan asked for a standby").lock()
    }

    /// From now on [`postgres`](Self::postgres) is the promoted server, and the standby is the
    /// deposed one, as it was left.
    pub fn promote_standby(&self) {
        self.standby().promote();
        std::mem::swap(&mut *self.postgres(), &mut *self.standby());
    }

    pub fn wan(&self) -> &Wan {
        self.wan.as_ref().expect("the plan asked for a WAN")
    }
}

impl Index<usize> for Cluster {
    type Output = Node;

    fn index(&self, index: usize) -> &Node {
        &self.nodes[index]
    }
}
