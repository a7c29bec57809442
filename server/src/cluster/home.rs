//! What a data folder remembers of its settings, so that a start that forgets one does no harm.

use std::path::PathBuf;

use granary_catalog::{Error, Ledger};
use granary_protocol::{NodeName, SiteName};
use serde::{Deserialize, Serialize};

use super::Memory;
use crate::{LaunchError, Settings};

const NOTE: &str = "home";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Home {
    pub(crate) site: Option<SiteName>,
    pub(crate) catalog: CatalogKind,
}

/// Where this folder's catalog is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CatalogKind {
    /// In SQLite, if it has one yet.
    #[default]
    Embedded,
    /// Copied into PostgreSQL, which the node has yet to join. The embedded one is still whole.
    Copied,
    Shared,
}

impl Home {
    pub(crate) async fn load(
        ledger: &Ledger,
        name: &NodeName,
        memory: &Memory,
    ) -> Result<Self, Error> {
        // A folder from format 1 has no such note, but knows the members.
        let deduced = || Self {
            site: memory.members.iter().find(|it| it.name == *name).map(|it| it.site.clone()),
            catalog: if memory.members.len() > 1 {
                CatalogKind::Shared
            } else {
                CatalogKind::Embedded
            },
        };
        Ok(ledger.note(NOTE).await?.unwrap_or_else(deduced))
    }

    /// Writes only if it is news, so that a node can start on a full disk.
    pub(crate) async fn save(&self, ledger: &Ledger) -> Result<(), Error> {
        if ledger.note(NOTE).await?.as_ref() == Some(self) {
            return Ok(());
        }
        ledger.set_note(NOTE, self).await
    }

    /// Refuses an embedded catalog that a shared one has replaced. With one that is named on
    /// purpose, a node may call off a move or start afresh.
    pub(crate) async fn check_catalog(&self, settings: &Settings) -> Result<(), LaunchError> {
        let Some(path) = settings.embedded_catalog() else { return Ok(()) };
        let is_named = settings.catalog.is_some();
        match self.catalog {
            CatalogKind::Embedded => Ok(()),
            CatalogKind::Copied if is_named => Ok(()),
            CatalogKind::Copied => Err(LaunchError::CatalogCopied(path)),
            CatalogKind::Shared if is_named && !exists(path).await => Ok(()),
            CatalogKind::Shared => Err(LaunchError::CatalogUnset),
        }
    }

    /// Whether the node is pointed at PostgreSQL while its catalog is still in this folder.
    pub(crate) async fn awaits_copy(&self, settings: &Settings) -> bool {
        settings.is_cluster()
            && self.catalog != CatalogKind::Shared
            && exists(settings.data.join(Settings::EMBEDDED_CATALOG)).await
    }
}

async fn exists(path: PathBuf) -> bool {
    tokio::fs::try_exists(path).await.unwrap_or(true)
}
