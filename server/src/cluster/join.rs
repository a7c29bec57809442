//! Joining the cluster, unless that would do harm which the operator has not asked for.

use std::{ops::ControlFlow, time::Duration};

use granary_catalog::{Applicant, Catalog, Cluster, Ledger, Refusal, WriteOff};
use granary_protocol::NodeName;
use granary_store::{Error as StoreError, Store};

use super::{CatalogKind, Home};
use crate::LaunchError;

/// What one start of a node may do as it joins.
#[derive(Debug, Clone)]
pub(crate) struct Joiner {
    pub(crate) catalog: Catalog,
    pub(crate) ledger: Ledger,
    pub(crate) store: Store,
    /// The last copies of files may be written off.
    pub(crate) replace_disk: bool,
    /// See [`Home::awaits_copy`].
    pub(crate) awaits_copy: bool,
    /// Neither the settings nor the folder name a site, so the one in the catalog stands.
    pub(crate) inherits_site: bool,
}

impl Joiner {
    /// Joins, or says how long the lease of another process with this name must be waited out.
    pub(crate) async fn join(
        &self,
        applicant: &mut Applicant,
    ) -> Result<ControlFlow<Cluster, Duration>, LaunchError> {
        let name = applicant.seat.node.clone();
        let seen = self.catalog.registration(&name).await?;
        if self.awaits_copy && !seen.founded {
            return Err(LaunchError::CatalogNotCopied);
        }
        if let Some(site) = seen.site.clone().filter(|_| self.inherits_site) {
            applicant.site = site;
        }

        let write_off = if self.replace_disk { WriteOff::All } else { WriteOff::ReplicatedOnly };
        let admission = match self.catalog.admit(applicant, &seen, write_off).await {
            Err(error) if error.is(Refusal::HoldsCopies) => {
                if !self.has_last_copies(&name).await? {
                    return Err(LaunchError::LastCopies(name));
                }
                self.catalog.admit(applicant, &seen, WriteOff::All).await?
            }
            Err(error) if error.is(Refusal::OtherCluster) && self.awaits_copy => {
                return Err(LaunchError::CatalogTaken);
            }
            outcome => outcome?,
        };
        if admission.is_continue() {
            tracing::warn!(%name, "another process has this name; waiting for its lease to end");
            return Ok(admission);
        }

        let site = &applicant.site;
        if let Some(before) = seen.site.filter(|before| before != site) {
            tracing::warn!(
                "this node has moved from the site {before} to {site}; copies will follow"
            );
        }
        let catalog =
            if self.catalog.is_shared() { CatalogKind::Shared } else { CatalogKind::Embedded };
        match (Home { site: Some(site.clone()), catalog }).save(&self.ledger).await {
            Err(error @ granary_catalog::Error::Full) => {
                tracing::warn!(%error, "cannot remember this node's site and catalog");
            }
            saved => saved?,
        }
        Ok(admission)
    }

    /// True of the right folder when it is back after a start on a wrong one.
    async fn has_last_copies(&self, name: &NodeName) -> Result<bool, LaunchError> {
        let mut after = None;
        loop {
            let page = self.catalog.last_copies(name, after).await?;
            for blob in &page {
                if matches!(self.store.describe(*blob).await, Err(StoreError::Missing)) {
                    return Ok(false);
                }
            }
            let Some(last) = page.last() else { return Ok(true) };
            after = Some(*last);
        }
    }
}
