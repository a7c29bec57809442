//! Connections to whichever host is the primary.
//!
//! The driver's own pool knows one host and pings without a deadline, so a primary that falls
//! silent would tie up every slot. Here one failure drops all connections, and the next ones go to
//! the host that then accepts writes.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use sqlx::{
    AssertSqlSafe, ConnectOptions, Executor, PgConnection, Row, postgres::PgConnectOptions,
};
use tokio::{
    sync::OnceCell,
    time::{sleep, timeout},
};

use crate::{Error, sql::migrate};

const CONNECT: Duration = Duration::from_secs(5);
/// How long the last known primary has to answer before the other hosts are tried as well.
const HEAD_START: Duration = Duration::from_millis(750);
/// Opened ahead of need, since a new connection costs half a dozen round trips.
const WARM: usize = 3;

const SESSION: &str = "
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '10s';
    SET client_min_messages = error;
    SET jit = off;
    SELECT pg_is_in_recovery(), set_config('synchronous_commit',
        replace(replace(current_setting('synchronous_commit'), 'off', 'on'), 'local', 'on'), false)";

pub(super) struct Pool {
    hosts: Vec<PgConnectOptions>,
    primary: AtomicUsize,
    idle: Mutex<Idle>,
    migrations: &'static [&'static str],
    migrated: OnceCell<()>,
}

#[derive(Default)]
struct Idle {
    /// Counts resets, so that a connection lent before one is not taken back after it.
    era: u64,
    warmed: bool,
    connections: Vec<PgConnection>,
}

pub(super) struct Lent {
    pub(super) connection: PgConnection,
    era: u64,
}

impl Pool {
    pub(super) fn new(hosts: Vec<PgConnectOptions>, migrations: &'static [&'static str]) -> Self {
        let (primary, idle, migrated) = Default::default();
        Self { hosts, primary, idle, migrations, migrated }
    }

    pub(super) async fn lend(self: &Arc<Self>) -> Result<Lent, Error> {
        let (era, ready) = {
            let mut idle = self.idle.lock();
            (idle.era, idle.connections.pop())
        };
        if let Some(connection) = ready {
            return Ok(Lent { connection, era });
        }
        let mut connection = self.connect().await?;
        self.migrated.get_or_try_init(|| migrate(&mut connection, self.migrations)).await?;
        if !std::mem::replace(&mut self.idle.lock().warmed, true) {
            for pool in std::iter::repeat_n(self.clone(), WARM) {
                tokio::spawn(async move {
                    if let Ok(connection) = pool.connect().await {
                        pool.take_back(Lent { connection, era });
                    }
                });
            }
        }
        Ok(Lent { connection, era })
    }

    pub(super) fn take_back(&self, lent: Lent) {
        let mut idle = self.idle.lock();
        if lent.era == idle.era {
            idle.connections.push(lent.connection);
        }
    }

    /// Drops a connection that failed, and with it all that are as old.
    pub(super) fn reset(&self, failed: Lent) {
        let mut idle = self.idle.lock();
        if failed.era == idle.era {
            *idle = Idle { era: idle.era + 1, ..Idle::default() };
        }
    }

    async fn connect(&self) -> Result<PgConnection, Error> {
        let known = self.primary.load(Ordering::Relaxed);
        let attempt = |index: usize| async move {
            if index != known {
                sleep(HEAD_START).await;
            }
            let connected = timeout(CONNECT, primary(&self.hosts[index])).await;
            (index, connected.unwrap_or_else(|_| Err("no answer".to_owned())))
        };
        let mut attempts: FuturesUnordered<_> = (0..self.hosts.len()).map(attempt).collect();
        let mut failures = Vec::new();
        while let Some((index, outcome)) = attempts.next().await {
            let host = &self.hosts[index];
            match outcome {
                Ok(connection) => {
                    self.primary.store(index, Ordering::Relaxed);
                    return Ok(connection);
                }
                Err(why) => {
                    failures.push(format!("{}:{}: {why}", host.get_host(), host.get_port()))
                }
            }
        }
        Err(Error::unavailable(failures.join("; ")))
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.hosts.iter().map(PgConnectOptions::get_host)).finish()
    }
}

async fn primary(host: &PgConnectOptions) -> Result<PgConnection, String> {
    let open = async {
        let mut connection = host.connect().await?;
        let rows = connection.fetch_all(SESSION).await?;
        let standby: bool = rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
        Ok::<_, sqlx::Error>((!standby).then_some(connection))
    };
    open.await.map_err(|error| error.to_string())?.ok_or_else(|| "it is a standby".to_owned())
}

async fn migrate(connection: &mut PgConnection, migrations: &[&str]) -> Result<(), Error> {
    let begin = format!(
        "BEGIN; SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '30s';
         SELECT pg_advisory_xact_lock(0); {}; {}",
        migrate::PREPARE,
        migrate::FORMAT
    );
    let failed = |error: sqlx::Error| match error {
        sqlx::Error::Database(ref inner) if inner.code().is_some_and(|c| c.starts_with("42")) => {
            Error::unusable(error)
        }
        _ => Error::unavailable(error),
    };
    let read = timeout(CONNECT * 6, connection.fetch_all(AssertSqlSafe(begin))).await;
    let rows = read.map_err(Error::unavailable)?.map_err(failed)?;
    let row = rows.last().ok_or_else(|| Error::unusable("its format is not recorded"))?;
    let format = (row.try_get(0).map_err(failed)?, row.try_get(1).map_err(failed)?);
    let script = AssertSqlSafe(migrate::script(format, migrations)?);
    let run = timeout(Duration::from_hours(1), connection.execute(script)).await;
    run.map_err(Error::unavailable)?.map(drop).map_err(failed)
}
