//! `granary catalog copy`: from one node with an embedded catalog to the first node of a cluster.

use granary_catalog::{Catalog, Ledger};
use granary_store::Store;

use crate::{
    Settings, StartError,
    cluster::{CatalogKind, Home, Identity},
    server::LEDGER,
};

/// Copies the data folder's catalog into the PostgreSQL database that the settings name, and
/// returns the number of rows. The node must be stopped.
pub async fn copy_catalog(settings: &Settings) -> Result<u64, StartError> {
    let url =
        settings.catalog.as_ref().filter(|url| url.is_postgres()).ok_or(StartError::NoTarget)?;
    let path = settings.data.join(Settings::EMBEDDED_CATALOG);
    if !tokio::fs::try_exists(&path).await.unwrap_or(false) {
        return Err(StartError::NoCatalog(path));
    }
    let _lock = Store::new(&settings.data, Default::default()).await?;
    let ledger = Ledger::open(&settings.data.join(LEDGER)).await?;
    let (identity, memory) = Identity::load(&ledger, settings).await?;
    let mut home = Home::load(&ledger, &identity.name, &memory).await?;
    let rows = Catalog::sqlite(&path).await?.copy_to(&Catalog::postgres(url.reveal())?).await?;
    if home.catalog == CatalogKind::Embedded {
        home.catalog = CatalogKind::Copied;
        home.save(&ledger).await?;
    }
    Ok(rows)
}
