//! Runs batches on SQLite: one writer that commits in groups, and a few readers.
//!
//! A whole batch crosses to a blocking thread at once. Crossing for each statement, as an async
//! driver does, costs more than the statements themselves.

use std::{
    fmt::Write as _,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use rusqlite::{
    Connection, ErrorCode, OpenFlags, Row,
    types::{Null, ValueRef},
};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    task::spawn_blocking,
    time::{Instant, sleep, timeout},
};

use super::{
    Batch, Output, RETRY_PAUSE, Value, WRITE_WINDOW,
    batch::{Kind, Statement},
    migrate, substitute,
};
use crate::Error;

const NOW: &str = "CAST(unixepoch('subsec') * 1000 AS INTEGER)";
const GROUP: usize = 256;
const READERS: usize = 4;
const DEADLINE: Duration = Duration::from_secs(60);

type Job = (Arc<Batch>, oneshot::Sender<Result<Output, Error>>);

#[derive(Debug)]
pub(crate) struct Sqlite {
    writer: mpsc::Sender<Job>,
    readers: Arc<Readers>,
}

#[derive(Debug)]
struct Readers {
    path: PathBuf,
    turns: Arc<Semaphore>,
    idle: Mutex<Vec<Connection>>,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path, migrations: &'static [&str]) -> Result<Self, Error> {
        let turns = Arc::new(Semaphore::new(READERS));
        let readers = Arc::new(Readers { path: path.to_owned(), turns, idle: Mutex::default() });
        let path = path.to_owned();
        let opening = spawn_blocking(move || open_to_write(&path, migrations));
        let connection = opening.await.map_err(Error::unavailable)??;
        let (writer, jobs) = mpsc::channel(GROUP * 4);
        let thread = thread::Builder::new().name("sqlite".to_owned());
        thread.spawn(move || write(&connection, jobs)).map_err(Error::unavailable)?;
        Ok(Self { writer, readers })
    }

    pub(super) async fn run(&self, batch: Batch) -> Result<Output, Error> {
        if batch.statements.is_empty() {
            return Ok(Output(Vec::new()));
        }
        if !batch.writes {
            let read = self.readers.clone().run(batch);
            return timeout(DEADLINE, read).await.map_err(Error::unavailable)?;
        }
        let batch = Arc::new(batch);
        let deadline = Instant::now() + WRITE_WINDOW;
        loop {
            match self.write(batch.clone()).await {
                Err(Error::Unavailable(_))
                    if batch.kind == Kind::Once && Instant::now() < deadline =>
                {
                    sleep(RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Writes are made in the order in which they were queued, so none overtakes a later one.
    async fn write(&self, batch: Arc<Batch>) -> Result<Output, Error> {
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

impl Readers {
    async fn run(self: Arc<Self>, batch: Batch) -> Result<Output, Error> {
        let turn = self.turns.clone().acquire_owned().await.map_err(Error::unavailable)?;
        let read = move || {
            let (_turn, idle) = (turn, self.idle.lock().pop());
            let connect = || connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY);
            let connection = idle.map_or_else(connect, Ok)?;
            let output = run(&connection, &batch);
            self.idle.lock().push(connection);
            output
        };
        spawn_blocking(read).await.map_err(Error::unavailable)?
    }
}

fn connect(path: &Path, access: OpenFlags) -> Result<Connection, Error> {
    let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags).map_err(classify)?;
    connection.set_prepared_statement_cache_capacity(200);
    Ok(connection)
}

fn open_to_write(path: &Path, migrations: &[&str]) -> Result<Connection, Error> {
    let access = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
    let connection = connect(path, access)?;
    let execute = |sql: &str| connection.execute_batch(sql).map_err(classify);
    execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")?;
    // Each batch has a savepoint, whose journal would otherwise spill into a temporary file.
    execute("PRAGMA temp_store = MEMORY; BEGIN IMMEDIATE")?;
    execute(migrate::PREPARE)?;
    let format = connection.query_row(migrate::FORMAT, [], |row| row.try_into());
    execute(&migrate::script(format.map_err(classify)?, migrations)?)?;
    Ok(connection)
}

/// Whatever arrives during one commit goes into the next.
fn write(connection: &Connection, mut jobs: mpsc::Receiver<Job>) {
    let mut group = Vec::new();
    while jobs.blocking_recv_many(&mut group, GROUP) > 0 {
        let outcomes = commit(connection, &group).unwrap_or_else(|error| {
            // This fails where SQLite has rolled back already, which is as good.
            let _ = connection.execute_batch("ROLLBACK");
            group.iter().map(|_| Err(error.clone())).collect()
        });
        for ((_, reply), outcome) in group.drain(..).zip(outcomes) {
            let _ = reply.send(outcome);
        }
    }
}

fn commit(connection: &Connection, group: &[Job]) -> Result<Vec<Result<Output, Error>>, Error> {
    let execute = |sql| connection.execute_batch(sql).map_err(classify);
    execute("BEGIN IMMEDIATE; SAVEPOINT batch")?;
    let mut outcomes = Vec::with_capacity(group.len());
    for (batch, _) in group {
        let outcome = run(connection, batch);
        let next =
            if outcome.is_ok() { "RELEASE batch; SAVEPOINT batch" } else { "ROLLBACK TO batch" };
        if let Err(error) = execute(next) {
            return Err(outcome.err().unwrap_or(error));
        }
        outcomes.push(outcome);
    }
    match execute("COMMIT") {
        Ok(()) => Ok(outcomes),
        Err(Error::Unavailable(cause) | Error::Unusable(cause)) => Err(Error::Unconfirmed(cause)),
        Err(error) => Err(error),
    }
}

fn run(connection: &Connection, batch: &Batch) -> Result<Output, Error> {
    let outputs = batch.statements.iter().map(|statement| {
        let rows = query(connection, statement).map_err(classify)?;
        match statement.refusal {
            Some(refusal) if rows.is_empty() => Err(refusal.into()),
            _ => Ok(rows),
        }
    });
    outputs.collect::<Result<_, _>>().map(Output)
}

fn query(connection: &Connection, statement: &Statement) -> rusqlite::Result<Vec<Vec<Value>>> {
    let mut query = connection.prepare_cached(&dialect(statement))?;
    for (number, arg) in (1..=query.parameter_count()).zip(&statement.args) {
        bind(&mut query, number, arg)?;
    }
    query.raw_query().mapped(values).collect()
}

fn bind(query: &mut rusqlite::Statement<'_>, number: usize, arg: &Value) -> rusqlite::Result<()> {
    match arg {
        Value::Null => query.raw_bind_parameter(number, Null),
        Value::Int(int) => query.raw_bind_parameter(number, int),
        Value::Text(text) | Value::Link(text) => query.raw_bind_parameter(number, text),
        Value::Bytes(bytes) => query.raw_bind_parameter(number, bytes),
        Value::List(items) => {
            query.raw_bind_parameter(number, serde_json::Value::from(&items[..]).to_string())
        }
        Value::Secret(secret) => bind(query, number, secret),
        Value::LinkSubject(id) => {
            query.raw_bind_parameter(number, format!("share/{id}").as_bytes())
        }
    }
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

fn values(row: &Row<'_>) -> rusqlite::Result<Vec<Value>> {
    let value = |index| {
        Ok(match row.get_ref(index)? {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(int) => Value::Int(int),
            ValueRef::Real(real) => Value::Text(real.to_string()),
            ValueRef::Text(_) => Value::Text(row.get(index)?),
            ValueRef::Blob(bytes) => Value::Bytes(bytes.to_vec()),
        })
    };
    (0..row.as_ref().column_count()).map(value).collect()
}

fn classify(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => Error::Full,
        Some(ErrorCode::DatabaseBusy | ErrorCode::SystemIoFailure) => Error::unavailable(error),
        _ => Error::unusable(error),
    }
}
