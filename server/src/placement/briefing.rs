//! What `availability` and `backup` need from the catalog beyond a blob's own facts.

use std::collections::{BTreeSet, HashMap};

use granary_catalog::Facts;
use granary_policy::allocation::Histogram;
use granary_protocol::{BucketName, NodeName, PolicyName};

use super::{Census, is_backup, plan::ruling_bucket};
use crate::{error::Result, node::Node};

#[derive(Debug, Default)]
pub(crate) struct Briefing {
    /// Only of the buckets whose census is current.
    pub(super) sizes: HashMap<BucketName, Histogram>,
    pub(super) loads: Vec<(NodeName, u64)>,
}

impl Briefing {
    /// It costs nothing under the other policies. A census that is missing is ordered.
    pub(crate) async fn fetch(node: &Node, facts: &[Facts]) -> Result<Self> {
        let mut briefing = Self::default();
        if facts.iter().any(is_backup) {
            briefing.loads = node.catalog.loads().await?;
        }
        let budgeted = facts
            .iter()
            .filter_map(ruling_bucket)
            .filter(|bucket| bucket.policy == PolicyName::Availability);
        let budgeted =
            Vec::from_iter(BTreeSet::from_iter(budgeted.map(|bucket| bucket.name.clone())));
        if budgeted.is_empty() {
            return Ok(briefing);
        }
        for (bucket, census, usage) in node.catalog.censuses::<Census>(&budgeted).await? {
            match census.filter(|census| census.is_current(usage, node.clock.now())) {
                Some(census) => drop(briefing.sizes.insert(bucket, census.sizes)),
                None => node.uncounted.add(bucket),
            }
        }
        Ok(briefing)
    }

    /// For a bucket under any policy, with a census that the caller has taken.
    pub(crate) async fn supposing(node: &Node, bucket: BucketName, census: Census) -> Result<Self> {
        Ok(Self { sizes: [(bucket, census.sizes)].into(), loads: node.catalog.loads().await? })
    }
}
