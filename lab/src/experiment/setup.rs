//! The set-ups that an experiment compares.

use anyhow::Result;
use clap::ValueEnum;
use serde_json::{Value, json};

use super::trial::{Client, Trial};
use super::workload::Workload;
use crate::network::{Lab, Role};
use crate::systems::nginx::Cache;
use crate::systems::{Cluster, Nginx, Product};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Setup {
    /// Two copies that never move
    Naive,
    /// Two copies that move toward their users
    Near,
    /// More copies of popular files, anywhere
    Popular,
    /// The paper's whole scheme
    NearAndPopular,
    /// Granary as it comes
    Default,
    /// A copy on every node beforehand, whatever the disk: the ceiling
    Mirror,
    /// An origin in the first site and a cache in every other
    Nginx,
}

impl Setup {
    pub(super) fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    fn bucket(self) -> Option<Value> {
        let paper = |near, popular| json!({ "policy": "paper", "near": near, "popular": popular });
        match self {
            Self::Naive => Some(paper(false, false)),
            Self::Near => Some(paper(true, false)),
            Self::Popular => Some(paper(false, true)),
            Self::NearAndPopular => Some(paper(true, true)),
            Self::Default => Some(json!({})),
            Self::Mirror => Some(json!({ "policy": "mirror" })),
            Self::Nginx => None,
        }
    }

    /// Starts from nothing, with `disk` bytes on each node, and leaves nothing.
    pub(super) fn trial(
        self,
        lab: &Lab,
        product: &Product,
        disk: u64,
        workload: &Workload,
    ) -> Result<Trial> {
        let Some(bucket) = self.bucket() else {
            let nginx = Nginx::start(lab, Cache { bytes: disk, slices: false })?;
            return Trial::run(lab, &nginx, Client::Native, workload);
        };
        let mut settings = product.settings();
        if self != Self::Mirror {
            settings.insert(0, ("GRANARY_CAPACITY".to_owned(), disk.to_string()));
        }
        let cluster = Cluster::start(lab, &lab.with_role(Role::Node), &settings)?;
        cluster.explain(Trial::run(lab, &cluster.bucket("lab", &bucket)?, Client::Native, workload))
    }
}
