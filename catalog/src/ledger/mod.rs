//! A node's own notes, in SQLite beside its blobs: who it is, what it holds and under which names,
//! and the catalog's records as it last saw them.

mod holdings;
mod names;
mod view;

use std::{path::Path, sync::Arc};

pub use holdings::{Holding, Totals};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Error,
    sql::{Database, Engine, Json, Sqlite},
};

const MIGRATIONS: &[&str] = &[include_str!("../../../migrations/ledger/0001_ledger.sql")];

#[derive(Debug, Clone)]
pub struct Ledger {
    db: Arc<Database>,
}

impl Ledger {
    pub async fn open(path: &Path) -> Result<Self, Error> {
        Ok(Self { db: Database::new(Engine::Sqlite(Sqlite::open(path, MIGRATIONS).await?)) })
    }

    pub async fn note<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        let mut rows = self.db.select("SELECT value FROM notes WHERE name = $1", &[&name]).await?;
        Ok(rows.pop().map(|Json(value)| value))
    }

    pub async fn set_note(&self, name: &str, value: &(impl Serialize + Sync)) -> Result<(), Error> {
        self.db
            .execute("REPLACE INTO notes (name, value) VALUES ($1, $2)", &[&name, &Json(value)])
            .await
    }
}
