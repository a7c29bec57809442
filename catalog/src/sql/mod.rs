//! Runs the same statements on either engine.
//!
//! A transaction is a [`Batch`]: data, with its guards inside. PostgreSQL gets it as one message,
//! so it costs one round trip and holds no lock while packets cross an ocean. SQLite runs many in
//! one commit, so they share an fsync.

mod batch;
mod migrate;
mod postgres;
mod sqlite;
mod value;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

pub(crate) use batch::{Batch, Lock, Output, Rows};
pub(crate) use postgres::Postgres;
pub(crate) use sqlite::Sqlite;
pub(crate) use value::{FromRow, FromValue, Json, List, Secret, ToValue, Value};

use crate::Error;

/// How long a user's write is tried. It cannot commit later than this.
const WRITE_WINDOW: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct Database {
    pub(crate) engine: Engine,
    round_trips: AtomicU64,
}

#[derive(Debug)]
pub(crate) enum Engine {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

impl Database {
    pub(crate) fn new(engine: Engine) -> Arc<Self> {
        Arc::new(Self { engine, round_trips: AtomicU64::new(0) })
    }

    pub(crate) fn round_trips(&self) -> u64 {
        self.round_trips.load(Relaxed)
    }

    pub(crate) async fn run(&self, batch: Batch) -> Result<Output, Error> {
        self.round_trips.fetch_add(1, Relaxed);
        match &self.engine {
            Engine::Sqlite(sqlite) => sqlite.run(batch).await,
            Engine::Postgres(postgres) => postgres.run(&batch).await,
        }
    }

    /// Runs one statement that only reads.
    pub(crate) async fn select<T: FromRow>(
        &self,
        sql: &'static str,
        args: &[&dyn ToValue],
    ) -> Result<Vec<T>, Error> {
        let mut batch = Batch::read();
        let rows = batch.query(sql, args);
        self.run(batch).await?.take(rows)
    }

    /// Runs one statement as a transaction.
    pub(crate) async fn execute(
        &self,
        sql: &'static str,
        args: &[&dyn ToValue],
    ) -> Result<(), Error> {
        let mut batch = Batch::write();
        batch.execute(sql, args);
        self.run(batch).await.map(drop)
    }
}

/// Rewrites each `$1`, `$2`, … and `$now` of a statement through `render`, which gets the index of
/// the argument, or nothing for the time.
fn substitute(sql: &str, out: &mut String, mut render: impl FnMut(Option<usize>, &mut String)) {
    let mut pieces = sql.split('$');
    out.extend(pieces.next());
    for piece in pieces {
        let end = piece.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(piece.len());
        let (name, rest) = piece.split_at(end);
        render(name.parse::<usize>().ok().map(|number| number - 1), out);
        out.push_str(rest);
    }
}
