//! The PostgreSQL servers behind a shared catalog.

use std::time::Instant;

use crate::{Catalog, Error, sql::Engine};

/// The server that this process takes for the primary. Any change of server makes an unequal one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Primary {
    /// PostgreSQL's count of promotions.
    pub timeline: u32,
    /// When this process first saw it.
    pub since: Instant,
    /// Whether this process has known no other.
    pub is_first: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replication {
    /// How many hosts the catalog's URL names.
    pub hosts: u64,
    /// How many standbys are connected to the primary.
    pub standbys: u64,
    /// Whether a commit waits for one.
    pub synchronous: bool,
}

impl Catalog {
    /// Absent for an embedded catalog, and until a server has answered. No round trip.
    pub fn primary(&self) -> Option<Primary> {
        let Engine::Postgres(postgres) = &self.db.engine else { return None };
        postgres.primary()
    }

    /// Absent for an embedded catalog.
    pub async fn replication(&self) -> Result<Option<Replication>, Error> {
        let Engine::Postgres(postgres) = &self.db.engine else { return Ok(None) };
        let sql = "SELECT count(*), current_setting('synchronous_standby_names') <> ''
                   FROM pg_stat_replication";
        let hosts = postgres.hosts() as u64;
        let found = self.db.select(sql, &[]).await?.pop();
        Ok(found.map(|(standbys, synchronous)| Replication { hosts, standbys, synchronous }))
    }
}
