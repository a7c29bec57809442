//! Freeing a name. The bytes stay for the version's grace.

use std::sync::Arc;

use granary_catalog::{Bucket, Condition};
use granary_protocol::Key;

use crate::{error::Result, node::Node};

pub(crate) async fn delete(
    node: &Arc<Node>,
    bucket: Arc<Bucket>,
    key: Key,
    condition: Condition,
) -> Result<()> {
    super::change(node, async move |node| {
        let delete = || node.catalog.delete(&bucket, &key, &condition, node.settings.version_grace);
        let mut outcome = delete().await;
        // Deleting is how a full disk is mended, so it may use the space that is held back.
        if matches!(outcome, Err(granary_catalog::Error::Full))
            && node.store.release_ballast().await.is_ok()
        {
            outcome = delete().await;
        }
        outcome.map(|deleted| ((), deleted.notice))
    })
    .await
}
