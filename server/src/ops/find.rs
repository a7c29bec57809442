//! Finding the version that a request names.

use std::sync::Arc;

use granary_catalog::{Bucket, Located, Version};
use granary_protocol::{Code, Key, VersionId};

use crate::{
    error::{Error, Result},
    node::Node,
};

/// A version that the caller may read.
#[derive(Debug, Clone)]
pub(crate) struct Found {
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) version: Arc<Version>,
}

/// The current version of a file, or the one named.
pub(crate) async fn find(
    node: &Node,
    bucket: Arc<Bucket>,
    key: &Key,
    named: Option<VersionId>,
) -> Result<Found> {
    let current = node.view.file(&bucket.name, key).await?;
    let found = match (current, named) {
        (current, None) => current.ok_or_else(no_such_file)?,
        (Some(current), Some(named)) if current.0.file.version == named => current,
        (_, Some(named)) => {
            let located = Box::pin(locate_version(node, &bucket, key, named)).await?;
            (located.version.into(), located.replicas)
        }
    };
    node.copies.locations.learn(&found.1);
    Ok(Found { bucket, version: found.0 })
}

/// Asks the catalog for a version that is current or within its grace.
pub(super) async fn locate_version(
    node: &Node,
    bucket: &Bucket,
    key: &Key,
    version: VersionId,
) -> Result<Located> {
    let question = async { Ok(node.catalog.version(&bucket.name, key, version).await?) };
    let gone = || Error::new(Code::VersionGone, "that version has been replaced or deleted");
    node.view.ask(question).await?.ok_or_else(gone)
}

pub(crate) fn no_such_file() -> Error {
    Error::new(Code::NoSuchFile, "there is no such file")
}
