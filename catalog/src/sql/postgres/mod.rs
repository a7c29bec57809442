//! Runs batches on a PostgreSQL primary.
//!
//! A message may wait in a socket for minutes and then arrive. So every write carries a deadline
//! that the server checks, and a user's write also leaves a receipt, which makes it safe to try
//! again: it takes effect at most once, and never after its sender has given it up.

mod connection;
mod failure;
mod hosts;
mod message;
mod pool;
mod primary;
mod tls;
mod warnings;

use std::{sync::Arc, time::Duration};

use failure::{Effect, Failure, Health};
use message::Receipt;
use pool::Pool;
use primary::Finder;
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep, sleep_until, timeout, timeout_at},
};

use super::{Batch, Output, RETRY_PAUSE, WRITE_WINDOW, batch::Kind};
use crate::{Error, Primary, Stamp};

const CONNECTIONS: usize = 16;
/// Longer than the server lets one statement run, so that a slow one is not taken for silence.
const PATIENCE: Duration = Duration::from_secs(12);
const URGENT_PATIENCE: Duration = Duration::from_secs(5);
/// How long a user's write meets silence before it is sent again on another connection.
const RESEND_AFTER: Duration = Duration::from_secs(4);
const TRIES: usize = 3;

#[derive(Debug)]
pub(crate) struct Postgres {
    pool: Arc<Pool>,
    slots: Semaphore,
}

impl Postgres {
    pub(crate) fn new(url: &str, migrations: &'static [&'static str]) -> Result<Self, Error> {
        let pool = Arc::new(Pool::new(Finder::new(hosts::parse(url)?), migrations));
        Ok(Self { pool, slots: Semaphore::new(CONNECTIONS) })
    }

    pub(crate) fn primary(&self) -> Option<Primary> {
        self.pool.finder.primary()
    }

    pub(crate) fn hosts(&self) -> usize {
        self.pool.finder.hosts()
    }

    pub(super) async fn run(&self, batch: &Batch) -> Result<Output, Error> {
        if batch.statements.is_empty() {
            return Ok(Output(Vec::new()));
        }
        if batch.kind == Kind::Urgent {
            return self.run_plain(batch, URGENT_PATIENCE).await;
        }
        let slot = timeout(PATIENCE, self.slots.acquire()).await;
        let _slot = slot.map_err(|_| Error::unavailable("every connection is busy"))?;
        match batch.kind {
            Kind::Once => self.run_once(batch).await,
            _ => self.run_plain(batch, PATIENCE).await,
        }
    }

    /// Tries again only where that is certain to be harmless.
    async fn run_plain(&self, batch: &Batch, patience: Duration) -> Result<Output, Error> {
        let mut tries = 0;
        loop {
            tries += 1;
            let connection = self.pool.lend().await?;
            let deadline = Instant::now() + patience;
            let outcome = self.attempt(connection, batch, Receipt::None, deadline, deadline).await;
            let again = tries < TRIES && Instant::now() < deadline;
            return match outcome {
                Ok(output) => Ok(output),
                Err(Effect::Refused(error)) => Err(error),
                Err(Effect::Unreplicated(cause) | Effect::Lost(cause)) => {
                    Err(Error::Unconfirmed(cause))
                }
                Err(Effect::Unknown(cause)) if batch.writes => Err(Error::Unconfirmed(cause)),
                Err(Effect::Unknown(_) | Effect::Undone(_)) if again => continue,
                Err(Effect::Unknown(cause) | Effect::Undone(cause)) => {
                    Err(Error::Unavailable(cause))
                }
            };
        }
    }

    /// Tries until the deadline. It fails only once no try that is still on its way can commit.
    async fn run_once(&self, batch: &Batch) -> Result<Output, Error> {
        let stamp = Stamp::random();
        let deadline = Instant::now() + WRITE_WINDOW;
        // Whether a try is known to have committed, and whether one may do so yet.
        let mut committed = false;
        let mut under_way = false;
        loop {
            let sent = Instant::now();
            // Once made it is never made again, even if it is lost: a reader may have seen it.
            let receipt = if committed { Receipt::Confirm(&stamp) } else { Receipt::Issue(&stamp) };
            let outcome = match self.pool.lend().await {
                Ok(connection) => {
                    let patience = Instant::now() + RESEND_AFTER;
                    self.attempt(connection, batch, receipt, deadline, patience).await
                }
                Err(Error::Unavailable(cause)) => Err(Effect::Undone(cause)),
                Err(error) => Err(Effect::Refused(error)),
            };
            let cause = match outcome {
                Ok(output) => return Ok(output),
                Err(Effect::Unreplicated(_)) if !committed => {
                    committed = true;
                    continue;
                }
                Err(Effect::Lost(cause)) if !under_way => return Err(Error::Unconfirmed(cause)),
                Err(Effect::Refused(error)) if !under_way && !committed => return Err(error),
                // A guard comes after the receipt, so no try had committed by then.
                Err(Effect::Refused(error @ Error::Refused(_))) => {
                    if sent >= deadline {
                        return Err(error);
                    }
                    sleep_until(deadline).await;
                    continue;
                }
                Err(Effect::Refused(error)) => Arc::new(error),
                Err(Effect::Unknown(cause)) => {
                    under_way |= !committed;
                    cause
                }
                Err(Effect::Undone(cause) | Effect::Unreplicated(cause) | Effect::Lost(cause)) => {
                    cause
                }
            };
            if Instant::now() >= deadline {
                let unknown = committed || under_way;
                return Err(if unknown {
                    Error::Unconfirmed(cause)
                } else {
                    Error::Unavailable(cause)
                });
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Waits for the answer until `patience`, and believes it only of the current primary.
    async fn attempt(
        &self,
        mut connection: connection::Connection,
        batch: &Batch,
        receipt: Receipt<'_>,
        deadline: Instant,
        patience: Instant,
    ) -> Result<Output, Effect> {
        let finder = &self.pool.finder;
        let server = connection.server;
        let answer = tokio::select! {
            answer = timeout_at(patience, connection.send(batch, receipt, deadline)) => {
                answer.unwrap_or_else(|_| Err(Failure::silent()))
            }
            () = finder.end_of(server) => Err(Failure::deposed()),
        };
        let answer =
            if finder.observe(connection.server) { answer } else { Err(Failure::deposed()) };
        let health = answer.as_ref().map_or_else(|failure| failure.connection, |_| Health::Sound);
        self.pool.take_back(connection, health);
        answer.map_err(|failure| failure.effect)
    }
}
