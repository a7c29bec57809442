//! Counts the sizes in a bucket that a planner has asked about, and then has its files planned
//! again, since each one's share of the budget depends on all the others.

use std::{slice, sync::Arc, time::Duration};

use granary_protocol::{BucketName, Key};
use tokio::sync::Notify;

use super::Worker;
use crate::{error::Result, node::Node, placement::Census};

const PAGE: usize = 2_000;
const IDLE: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct CensusTaker {
    walk: Option<Walk>,
    last: Option<BucketName>,
}

#[derive(Debug)]
struct Walk {
    bucket: BucketName,
    after: Option<Key>,
    /// Absent in the second pass, which marks the blobs for review.
    census: Option<Census>,
}

impl Worker for CensusTaker {
    const NAME: &str = "census";
    const PACE: Duration = Duration::from_millis(100);

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        if !node.lease.is_held() {
            return Ok(node.settings.lease);
        }
        if let Some(walk) = &mut self.walk {
            if !walk.advance(node).await? {
                self.walk = None;
            }
        } else if let Some(bucket) = node.uncounted.take(self.last.as_ref()) {
            self.walk = Walk::begin(node, &bucket).await?;
            self.last = Some(bucket);
        } else {
            return Ok(IDLE);
        }
        Ok(Self::PACE)
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.uncounted.added)
    }
}

impl Walk {
    /// Nothing if the bucket is gone, or another node has counted it meanwhile.
    async fn begin(node: &Node, bucket: &BucketName) -> Result<Option<Self>> {
        let found = node.catalog.censuses::<Census>(slice::from_ref(bucket)).await?.pop();
        let now = node.clock.now();
        let due = found.filter(|(_, last, usage)| {
            last.as_ref().is_none_or(|last| !last.is_current(*usage, now))
        });
        Ok(due.map(|(bucket, _, usage)| Self {
            bucket,
            after: None,
            census: Some(Census::begin(usage, now)),
        }))
    }

    /// Does one page, and says whether there is more. After an error it may be called again.
    async fn advance(&mut self, node: &Node) -> Result<bool> {
        let mut entries = node.catalog.entries(&self.bucket, self.after.as_ref(), PAGE).await?;
        match (&mut self.census, entries.is_empty()) {
            (Some(census), false) => census.count(&entries),
            (Some(census), true) => {
                node.catalog.save_census(&self.bucket, census).await?;
                self.census = None;
            }
            (None, false) => {
                let blobs = entries.iter().flat_map(|entry| &entry.blobs).map(|(blob, _)| *blob);
                for blobs in blobs.collect::<Vec<_>>().chunks(PAGE) {
                    node.catalog.review(blobs).await?;
                }
                node.wake.reviewer.notify_one();
            }
            (None, true) => return Ok(false),
        }
        self.after = entries.pop().map(|entry| entry.key);
        Ok(true)
    }
}
