//! One page of a bucket.

use granary_catalog::Bucket;
use granary_protocol::api::{ListQuery, Listing};

use crate::{
    error::{Error, Result},
    node::Node,
};

pub(crate) async fn list(node: &Node, bucket: &Bucket, query: &ListQuery) -> Result<Listing> {
    if query.limit == Some(0) {
        return Err(Error::invalid("`limit` must be 1 or more"));
    }
    node.lease.contact().await?;
    Ok(node.catalog.list(&bucket.name, query).await?)
}
