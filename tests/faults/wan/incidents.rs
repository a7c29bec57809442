//! The faults that take several steps, or every node. Each happens alone, while the clients go on.
//!
//! The harm that one could do is often open for a moment only. So it also makes the requests that
//! would meet that moment, and they go to the checker like all others.

use std::{fs, time::Duration};

use anyhow::{Context, ensure};
use futures_util::future::join_all;
use granary_protocol::api::StatusReport;
use rand::{RngExt, rngs::StdRng};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use super::workload::Workload;
use crate::{
    faults::disk::{FailingReads, SmallDisk, blob_files},
    harness::{CatalogLink, Cluster, KIB, Node, eventually},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Incident {
    /// All nodes start on empty folders, and then on the right ones with full disks.
    EmptyFolders,
    /// A node starts on another's folder, and then without its catalog.
    WrongFolder,
    /// For a while no node can read its copies.
    ReadErrors,
    /// A delete reaches the catalog after a later upload of its name.
    LatePackets,
    /// The standby is promoted while the old primary still answers.
    TwoPrimaries,
    /// Commits that wait for the standby are cancelled, and then the primary is lost.
    CancelledCommits,
    /// A second process starts under a running node's name.
    Twin,
}

pub const INCIDENTS: [Incident; 7] = [
    Incident::EmptyFolders,
    Incident::WrongFolder,
    Incident::ReadErrors,
    Incident::LatePackets,
    Incident::TwoPrimaries,
    Incident::CancelledCommits,
    Incident::Twin,
];

pub struct Scene<'a> {
    pub cluster: &'a Cluster,
    pub disks: &'a [SmallDisk],
    pub workload: &'a Workload,
    /// The node that is struck, where it is one.
    pub node: usize,
    /// For this incident's own requests.
    pub key: String,
}

impl Scene<'_> {
    pub async fn play(&self, incident: Incident, rng: &mut StdRng) {
        self.cluster.whole().await;
        self.put(self.other()).await;
        match incident {
            Incident::EmptyFolders => self.empty_folders(rng.random()).await,
            Incident::WrongFolder => self.wrong_folder().await,
            Incident::ReadErrors => self.read_errors().await,
            Incident::LatePackets => self.late_packets().await,
            Incident::TwoPrimaries => self.two_primaries().await,
            Incident::CancelledCommits => self.cancelled_commits().await,
            Incident::Twin => self.twin().await,
        }
        self.read_everywhere().await;
    }

    async fn empty_folders(&self, replace_disks: bool) {
        // What an operator uploads to a folder and then abandons is beyond any promise.
        self.workload.paused.set(true);
        let empty = TempDir::new().unwrap();
        let nodes = &self.cluster.nodes;
        nodes.iter().for_each(Node::kill);
        for node in nodes {
            node.set("data", empty.path().join(node.name()).to_str().unwrap());
            node.spawn_with(if replace_disks { &["--replace-disk"] } else { &[] });
        }
        for node in nodes {
            serves_or_ends(node).await;
        }

        nodes.iter().for_each(Node::kill);
        self.disks.iter().for_each(SmallDisk::fill);
        // The planners lag, as with many files, so the copies that come back stay spares a while.
        let lag = self.cluster.postgres().hold("test", "LOCK TABLE contracts");
        for node in nodes {
            node.set("data", node.data().to_str().unwrap());
            node.spawn();
        }
        // Each upload has room only if it evicts.
        let press = async |node: &Node| {
            let held = blob_files(node).into_iter().flat_map(fs::metadata).map(|file| file.len());
            let size = (held.sum::<u64>() as usize / 4).clamp(KIB, 400 * KIB);
            let client = node.client();
            loop {
                self.workload
                    .write(&client, &format!("{}-{}", self.key, node.name()), Some(size))
                    .await;
                sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::select! {
            _ = join_all(nodes.iter().map(press)) => {}
            () = async { self.cluster.whole().await; sleep(Duration::from_secs(1)).await } => {}
        }
        drop(lag);
        self.disks.iter().for_each(SmallDisk::unfill);
        self.workload.paused.set(false);
        self.await_safety().await;
    }

    async fn wrong_folder(&self) {
        let (node, other) = (self.node(), self.other());
        node.kill();
        other.kill();
        node.set("data", other.data().to_str().unwrap());
        node.refuses_to_start().await;
        other.spawn();
        node.set("data", node.data().to_str().unwrap());
        let catalog = node.unset("catalog").unwrap();
        node.refuses_to_start().await;
        node.set("catalog", &catalog);
        node.spawn();
    }

    async fn read_errors(&self) {
        let failing = join_all(self.cluster.nodes.iter().map(FailingReads::on)).await;
        for _ in 0..2 {
            let _ = timeout(Duration::from_secs(1), self.read_everywhere()).await;
        }
        drop(failing);
    }

    /// After a stall the node's second try gets through. After a cut it answers that the outcome is
    /// unknown.
    async fn late_packets(&self) {
        let link = self.node().catalog_link();
        for hold_up in [CatalogLink::stall, CatalogLink::cut] {
            hold_up(link);
            self.workload.write(&self.node().client(), &self.key, None).await;
            self.put(self.other()).await;
            link.restore();
            self.cluster.whole().await;
            self.read_everywhere().await;
        }
    }

    async fn two_primaries(&self) {
        self.cluster.promote_standby();
        for node in &self.cluster.nodes {
            self.put(node).await;
            self.read_everywhere().await;
        }
        self.cluster.standby().follow(&self.cluster.postgres());
    }

    async fn cancelled_commits(&self) {
        let cluster = self.cluster;
        cluster.standby().stop();
        let operator = async {
            for _ in 0..8 {
                cluster.postgres().cancel_waiting_commits();
                sleep(Duration::from_millis(50)).await;
            }
            cluster.postgres().stop();
            cluster.standby().restart();
            cluster.promote_standby();
        };
        let client = self.node().client();
        tokio::join!(self.workload.write(&client, &self.key, Some(KIB)), operator);
        cluster.standby().follow(&cluster.postgres());
        cluster.whole().await;
    }

    async fn twin(&self) {
        // Each change of folder gives up that folder's copies, so the others must be sound.
        self.await_safety().await;
        let (node, twin) = (self.node(), self.node().twin());
        twin.spawn();
        let compare = async {
            let (writer, reader) = (self.other().client(), node.client());
            loop {
                self.workload.write(&writer, &self.key, Some(KIB)).await;
                self.workload.read(&reader, node, &self.key, None, 0).await;
            }
        };
        let take_over = async {
            serves_or_ends(&twin).await;
            sleep(Duration::from_millis(500)).await;
        };
        tokio::select! { () = take_over => {}, never = compare => never }
        twin.kill();
        node.restart().await;
        self.await_safety().await;
    }

    fn node(&self) -> &Node {
        &self.cluster[self.node]
    }

    fn other(&self) -> &Node {
        &self.cluster[(self.node + 1) % self.cluster.nodes.len()]
    }

    /// Uploads until it is acknowledged.
    async fn put(&self, node: &Node) {
        let client = node.client();
        eventually(async || {
            let done = self.workload.write(&client, &self.key, Some(KIB)).await;
            ensure!(done, "{} takes no upload", node.name());
            Ok(())
        })
        .await;
    }

    async fn read_everywhere(&self) {
        let read =
            async |node: &Node| self.workload.read(&node.client(), node, &self.key, None, 0).await;
        join_all(self.cluster.nodes.iter().map(read)).await;
    }

    /// No store survives losing one copy after another faster than it repairs them.
    async fn await_safety(&self) {
        let client = self.other().client();
        eventually(async || {
            let report: StatusReport = client.get("/api/v1/status").try_send().await?.try_json()?;
            let safety = report.safety.context("the files have not been counted")?;
            ensure!(safety.below_minimum == 0, "files stay below their minimum: {safety:#?}");
            Ok(())
        })
        .await;
    }
}

/// Either is right, depending on whether the node would write off the last copies of anything.
async fn serves_or_ends(node: &Node) {
    let client = node.client();
    eventually(async || match node.exit_status() {
        Some(_) => Ok(()),
        None => Ok(client.get("/healthz").try_send().await.map(drop)?),
    })
    .await;
}
