//! Making a version current.

use std::{sync::Arc, time::Duration};

use granary_catalog::{
    Bucket, Commit, Committed, Condition, Error as CatalogError, Refusal, Slot, Version,
};
use tokio::time::Instant;

use super::upload::Received;
use crate::{cluster::announce, error::Result, node::Node, workers};

/// How long further holders are sought for a commit that the catalog finds short of them.
const RECRUITING: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Saved {
    pub(crate) version: Version,
    /// Whether the name held a version before.
    pub(crate) replaced: bool,
}

/// What a version is committed as.
#[derive(Debug, Clone, Copy)]
pub(super) enum Role {
    File,
    /// A part of a multipart upload, which no name holds yet.
    Part(Slot),
    /// The file that ends the multipart upload with the same id.
    Completion,
}

/// Commits a version whose parts are `new` or belong to versions that exist, and returns once no
/// node would answer with the older one. It goes on if the client leaves.
pub(crate) async fn commit(
    node: &Arc<Node>,
    bucket: Arc<Bucket>,
    version: Version,
    new: Vec<Received>,
    condition: Condition,
) -> Result<Saved> {
    commit_as(Role::File, node, bucket, version, new, condition).await
}

pub(super) async fn commit_as(
    role: Role,
    node: &Arc<Node>,
    bucket: Arc<Bucket>,
    version: Version,
    mut new: Vec<Received>,
    condition: Condition,
) -> Result<Saved> {
    let task = node.clone();
    let work = async move {
        let Committed { replaced, notice } =
            commit_with_enough_holders(role, &task, &bucket, &version, &mut new, &condition)
                .await?;
        new.iter().for_each(|received| workers::hurry(&task, &received.holders.stored().holders));
        announce(&task, notice).await;
        Ok(Saved { version, replaced })
    };
    node.uninterrupted(work).await
}

async fn commit_with_enough_holders(
    role: Role,
    node: &Node,
    bucket: &Bucket,
    version: &Version,
    new: &mut [Received],
    condition: &Condition,
) -> Result<Committed> {
    let started = Instant::now();
    loop {
        let stored: Vec<_> = new.iter().map(|received| received.holders.stored()).collect();
        let (grace, review) = (node.settings.version_grace, !node.members.is_alone());
        let commit = Commit { bucket, version, stored: &stored, condition, grace, review };
        let outcome = match role {
            Role::File => node.catalog.commit(&commit).await,
            Role::Part(slot) => {
                node.catalog.add_draft(&commit, slot, node.settings.upload_expiry).await
            }
            Role::Completion => node.catalog.complete_multipart(&commit).await,
        };
        let offered = matches!(outcome, Ok(_) | Err(CatalogError::Unconfirmed(_)));
        new.iter_mut().for_each(|received| received.holders.set_offered(offered));
        match outcome {
            // A node has joined that this one had not heard of.
            Err(error) if error.is(Refusal::TooFewCopies) && started.elapsed() < RECRUITING => {
                for Received { part, holders, .. } in &mut *new {
                    holders.refresh().await;
                    holders.complete(*part).await?;
                }
            }
            outcome => return Ok(outcome?),
        }
    }
}
