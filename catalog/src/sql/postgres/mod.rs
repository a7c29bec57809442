//! Runs batches on a PostgreSQL primary.

mod hosts;
mod message;
mod pool;

use std::{mem, sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use message::Message;
use pool::Pool;
use sqlx::{AssertSqlSafe, Either, Executor, PgConnection};
use tokio::{sync::Semaphore, time::timeout};

use super::{Batch, Output};
use crate::Error;

const CONNECTIONS: usize = 16;
const DEADLINE: Duration = Duration::from_secs(12);
const URGENT_DEADLINE: Duration = Duration::from_secs(5);
const TRIES: usize = 3;

#[derive(Debug)]
pub(crate) struct Postgres {
    pool: Arc<Pool>,
    slots: Semaphore,
}

/// How one try ended without an output.
enum Failure {
    /// The server undid the batch, and the connection is sound.
    Answered(Error),
    /// The server undid the batch to resolve a conflict with another.
    Collided(Error),
    /// Nothing is known of the batch, and the connection is of no more use.
    Lost(Arc<dyn std::error::Error + Send + Sync>),
    Silent,
}

impl Postgres {
    pub(crate) fn new(url: &str, migrations: &'static [&'static str]) -> Result<Self, Error> {
        let pool = Arc::new(Pool::new(hosts::parse(url)?, migrations));
        Ok(Self { pool, slots: Semaphore::new(CONNECTIONS) })
    }

    pub(super) async fn run(&self, batch: &Batch) -> Result<Output, Error> {
        if batch.statements.is_empty() {
            return Ok(Output(Vec::new()));
        }
        let (deadline, _slot) = if batch.urgent {
            (URGENT_DEADLINE, None)
        } else {
            let slot = timeout(DEADLINE, self.slots.acquire()).await;
            (DEADLINE, slot.map_err(|_| Error::unavailable("every connection is busy"))?.ok())
        };
        let message = Message::of(batch);
        let mut tries = 0;
        loop {
            tries += 1;
            let mut lent = self.pool.lend().await?;
            let outcome = match timeout(deadline, send(&mut lent.connection, &message)).await {
                Ok(answer) => answer.map_err(|error| classify(error, batch)),
                Err(_) => Err(Failure::Silent),
            };
            match outcome {
                Err(Failure::Lost(_) | Failure::Silent) => self.pool.reset(lent),
                _ => self.pool.take_back(lent),
            }
            let cause = match outcome {
                Ok(output) => return Ok(output),
                Err(Failure::Collided(_)) if tries < TRIES => continue,
                Err(Failure::Lost(_)) if !batch.writes && tries < TRIES => continue,
                Err(Failure::Answered(error) | Failure::Collided(error)) => return Err(error),
                Err(Failure::Lost(cause)) => cause,
                Err(Failure::Silent) => {
                    Arc::new(std::io::Error::from(std::io::ErrorKind::TimedOut))
                }
            };
            return Err(if batch.writes {
                Error::Unconfirmed(cause)
            } else {
                Error::Unavailable(cause)
            });
        }
    }
}

async fn send(connection: &mut PgConnection, message: &Message) -> Result<Output, sqlx::Error> {
    let mut answers = connection.fetch_many(AssertSqlSafe(message.text.as_str()));
    let (mut wanted, mut output, mut rows) = (message.wanted.iter(), Vec::new(), Vec::new());
    while let Some(answer) = answers.try_next().await? {
        match answer {
            Either::Right(row) => rows.push(message::values(&row)?),
            Either::Left(_) if wanted.next() == Some(&true) => output.push(mem::take(&mut rows)),
            Either::Left(_) => rows.clear(),
        }
    }
    Ok(Output(output))
}

fn classify(error: sqlx::Error, batch: &Batch) -> Failure {
    let Some(answer) = error.as_database_error() else { return Failure::Lost(Arc::new(error)) };
    let code = answer.code().unwrap_or_default().into_owned();
    let guard = || batch.statements.get(answer.message().parse::<usize>().ok()?)?.refusal;
    match (code.as_str(), guard()) {
        ("GR001", Some(refusal)) => Failure::Answered(refusal.into()),
        ("40001" | "40P01", _) => Failure::Collided(Error::unavailable(error)),
        ("53100", _) => Failure::Answered(Error::Full),
        // Bad data, a broken constraint or a missing table.
        _ if ["22", "23", "42"].iter().any(|class| code.starts_with(class)) => {
            Failure::Answered(Error::unusable(error))
        }
        // Even a cancellation may have come after the commit.
        _ => Failure::Lost(Arc::new(error)),
    }
}
