//! Runs batches on SQLite: one writer that commits in groups, and a few readers.

use std::{fmt::Write as _, path::Path, sync::Arc, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Executor, Row, SqliteConnection, SqlitePool, TypeInfo, ValueRef,
    sqlite::{
        SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteRow, SqliteSynchronous,
    },
};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use super::{Batch, Output, Value, batch::Statement, migrate, substitute};
use crate::Error;

const NOW: &str = "CAST(unixepoch('subsec') * 1000 AS INTEGER)";
const GROUP: usize = 256;
const READERS: u32 = 4;
const DEADLINE: Duration = Duration::from_secs(60);

type Job = (Batch, oneshot::Sender<Result<Output, Error>>);

#[derive(Debug)]
pub(crate) struct Sqlite {
    writer: mpsc::Sender<Job>,
    readers: SqlitePool,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path, migrations: &[&str]) -> Result<Self, Error> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .statement_cache_capacity(200)
            .disable_statement_logging();
        let mut connection = options.connect().await.map_err(classify)?;
        let begin = AssertSqlSafe(format!("BEGIN IMMEDIATE; {}", migrate::FORMAT));
        let rows = connection.fetch_all(begin).await.map_err(classify)?;
        let row = rows.last().ok_or_else(|| Error::unusable("its format is not recorded"))?;
        let format = (row.try_get(0).map_err(classify)?, row.try_get(1).map_err(classify)?);
        let script = AssertSqlSafe(migrate::script(format, migrations)?);
        connection.execute(script).await.map_err(classify)?;

        let (writer, jobs) = mpsc::channel(GROUP * 4);
        tokio::spawn(write(connection, jobs));
        let pool = SqlitePoolOptions::new().max_connections(READERS).test_before_acquire(false);
        Ok(Self { writer, readers: pool.connect_lazy_with(options.read_only(true)) })
    }

    pub(super) async fn run(&self, batch: Batch) -> Result<Output, Error> {
        if batch.statements.is_empty() {
            return Ok(Output(Vec::new()));
        }
        if !batch.writes {
            let read =
                async { run(&mut *self.readers.acquire().await.map_err(classify)?, &batch).await };
            return timeout(DEADLINE, read).await.map_err(Error::unavailable)?;
        }
        let (reply, answer) = oneshot::channel();
        let queued = self.writer.send_timeout((batch, reply), DEADLINE).await;
        queued.map_err(|_| Error::unavailable("too many writes are waiting"))?;
        match timeout(DEADLINE, answer).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(stopped)) => Err(Error::Unconfirmed(Arc::new(stopped))),
            Err(late) => Err(Error::Unconfirmed(Arc::new(late))),
        }
    }
}

/// Whatever arrives during one commit goes into the next.
async fn write(mut connection: SqliteConnection, mut jobs: mpsc::Receiver<Job>) {
    let mut group = Vec::new();
    while jobs.recv_many(&mut group, GROUP).await > 0 {
        let outcomes = match commit(&mut connection, &group).await {
            Ok(outcomes) => outcomes,
            Err(error) => {
                // This fails where SQLite has rolled back already, which is as good.
                let _ = connection.execute("ROLLBACK").await;
                group.iter().map(|_| Err(error.clone())).collect()
            }
        };
        for ((_, reply), outcome) in group.drain(..).zip(outcomes) {
            let _ = reply.send(outcome);
        }
    }
}

async fn commit(
    connection: &mut SqliteConnection,
    group: &[Job],
) -> Result<Vec<Result<Output, Error>>, Error> {
    connection.execute("BEGIN IMMEDIATE; SAVEPOINT batch").await.map_err(classify)?;
    let mut outcomes = Vec::with_capacity(group.len());
    for (batch, _) in group {
        let outcome = run(connection, batch).await;
        let next =
            if outcome.is_ok() { "RELEASE batch; SAVEPOINT batch" } else { "ROLLBACK TO batch" };
        if let Err(error) = connection.execute(sqlx::query(next)).await {
            return Err(outcome.err().unwrap_or_else(|| classify(error)));
        }
        outcomes.push(outcome);
    }
    match connection.execute("COMMIT").await.map_err(classify) {
        Ok(_) => Ok(outcomes),
        Err(Error::Unavailable(cause) | Error::Unusable(cause)) => Err(Error::Unconfirmed(cause)),
        Err(error) => Err(error),
    }
}

async fn run(connection: &mut SqliteConnection, batch: &Batch) -> Result<Output, Error> {
    let mut output = Vec::with_capacity(batch.statements.len());
    for statement in &batch.statements {
        let mut query = sqlx::query(AssertSqlSafe(dialect(statement)));
        for arg in &statement.args {
            query = match arg {
                Value::Null => query.bind(None::<i64>),
                Value::Int(number) => query.bind(number),
                Value::Text(text) => query.bind(text),
                Value::Bytes(bytes) => query.bind(bytes),
                Value::List(items) => {
                    query.bind(serde_json::Value::from(items.clone()).to_string())
                }
            };
        }
        let rows = connection.fetch_all(query).await.map_err(classify)?;
        if let Some(refusal) = statement.refusal.filter(|_| rows.is_empty()) {
            return Err(refusal.into());
        }
        output.push(rows.iter().map(values).collect::<Result<_, _>>().map_err(classify)?);
    }
    Ok(Output(output))
}

fn dialect(statement: &Statement) -> String {
    let mut sql = String::from(if statement.refusal.is_some() { "SELECT 1 WHERE " } else { "" });
    substitute(&statement.sql, &mut sql, |arg, sql| {
        let _ = match arg.map(|index| (index + 1, &statement.args[index])) {
            Some((number, Value::List(_))) => {
                write!(sql, "(SELECT value FROM json_each(?{number}))")
            }
            Some((number, _)) => write!(sql, "?{number}"),
            None => write!(sql, "{NOW}"),
        };
    });
    sql.replace("greatest(", "max(").replace("least(", "min(")
}

fn values(row: &SqliteRow) -> Result<Vec<Value>, sqlx::Error> {
    let value = |index| {
        let raw = row.try_get_raw(index)?;
        Ok(match raw.type_info().name() {
            _ if raw.is_null() => Value::Null,
            "INTEGER" => Value::Int(row.try_get_unchecked(index)?),
            "BLOB" => Value::Bytes(row.try_get_unchecked(index)?),
            _ => Value::Text(row.try_get_unchecked(index)?),
        })
    };
    (0..row.len()).map(value).collect()
}

fn classify(error: sqlx::Error) -> Error {
    const BUSY: i32 = 5;
    const IO: i32 = 10;
    const FULL: i32 = 13;
    let extended = error.as_database_error().and_then(|answer| answer.code()?.parse::<i32>().ok());
    match extended.map(|code| code & 0xff) {
        Some(FULL) => Error::Full,
        Some(BUSY | IO) | None => Error::unavailable(error),
        Some(_) => Error::unusable(error),
    }
}
