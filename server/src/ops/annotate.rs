//! Changing what a front keeps with a file or a bucket.

use std::{collections::BTreeMap, sync::Arc};

use granary_catalog::{Bucket, Version};

use crate::{error::Result, node::Node};

/// If the version has been replaced meanwhile, this counts as having come first.
pub(crate) async fn annotate_file(
    node: &Arc<Node>,
    version: &Version,
    change: impl FnOnce(&mut BTreeMap<String, String>),
) -> Result<()> {
    let mut version = version.clone();
    change(&mut version.extra);
    super::change(node, async move |node| Ok(((), node.catalog.annotate(&version).await?))).await
}

/// Fails with a conflict if someone else has changed the bucket since it was read.
pub(crate) async fn annotate_bucket(
    node: &Arc<Node>,
    bucket: &Bucket,
    change: impl FnOnce(&mut BTreeMap<String, String>),
) -> Result<()> {
    let mut bucket = bucket.clone();
    change(&mut bucket.extra);
    super::change(node, async move |node| {
        Ok(((), node.catalog.save_bucket(&mut bucket, false).await?))
    })
    .await
}
