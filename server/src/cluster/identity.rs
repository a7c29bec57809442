//! Who a data folder is, and what it remembers of its cluster from one run to the next.

use std::sync::atomic::{AtomicU64, Ordering};

use granary_catalog::{Applicant, Cluster, Ledger, Member, NodeStatus, Seat, Stamp};
use granary_protocol::{Blake3, NodeName, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Settings, StartError, auth::secret_check, error::Result, node::Node};

const IDENTITY: &str = "identity";
const MEMORY: &str = "memory";

/// Settled at a folder's first start.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) name: NodeName,
    folder: Stamp,
    /// Absent until it has first joined.
    pub(crate) cluster: Option<Cluster>,
    #[serde(skip, default = "Stamp::random")]
    run: Stamp,
    #[serde(skip)]
    beats: AtomicU64,
}

/// What the node last heard from a catalog that it trusted.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    beats: u64,
    /// When it last held a lease.
    pub(crate) leased: Option<Timestamp>,
    pub(crate) skew: i64,
    pub(crate) members: Vec<Member>,
    /// That of the primary which the saved view was read from.
    pub(crate) timeline: Option<u32>,
}

impl Identity {
    pub(crate) async fn load(
        ledger: &Ledger,
        settings: &Settings,
    ) -> Result<(Self, Memory), StartError> {
        let identity = match ledger.note::<Self>(IDENTITY).await? {
            Some(identity) => identity,
            None => {
                let folder = Stamp::random();
                let made_up = || format!("{:.56}-{:.6}", settings.site, folder).parse();
                let name = settings.name.clone().map_or_else(made_up, Ok)?;
                let identity =
                    Self { name, folder, cluster: None, run: Stamp::random(), beats: 0.into() };
                identity.save(ledger).await?;
                identity
            }
        };
        if settings.name.as_ref().is_some_and(|name| *name != identity.name) {
            return Err(StartError::OtherNode(identity.name));
        }
        let memory: Memory = ledger.note(MEMORY).await?.unwrap_or_default();
        identity.confirm(memory.beats);
        Ok((identity, memory))
    }

    pub(crate) async fn save(&self, ledger: &Ledger) -> Result<(), granary_catalog::Error> {
        ledger.set_note(IDENTITY, self).await
    }

    pub(crate) fn seat(&self) -> Seat {
        Seat {
            node: self.name.clone(),
            run: self.run.clone(),
            beats: self.beats.load(Ordering::Relaxed),
        }
    }

    /// Notes a count of beats that a trusted catalog has confirmed.
    pub(crate) fn confirm(&self, beats: u64) {
        self.beats.fetch_max(beats, Ordering::Relaxed);
    }

    pub(crate) fn applicant(
        &self,
        settings: &Settings,
        url: &str,
        status: NodeStatus,
    ) -> Applicant {
        let secret_check: Option<Blake3> = settings.cluster_secret.as_ref().map(secret_check);
        Applicant {
            seat: self.seat(),
            site: settings.site.clone(),
            url: url.to_owned(),
            folder: self.folder.clone(),
            lease: settings.lease,
            status,
            cluster: self.cluster.clone(),
            secret_check,
        }
    }
}

impl Memory {
    pub(crate) async fn save(node: &Node) -> Result<()> {
        let memory = Self {
            beats: node.identity.seat().beats,
            leased: node.lease.age().map(|age| node.clock.now() - age),
            skew: node.clock.skew(),
            members: node.members.all().to_vec(),
            timeline: node.failover.settled(),
        };
        Ok(node.ledger.set_note(MEMORY, &memory).await?)
    }
}
