//! Connections to the primary, and to no other server.
//!
//! The driver's own pool knows one host and pings without a deadline, so a primary that falls
//! silent would tie up every slot.

use std::{
    fmt,
    pin::pin,
    sync::{Arc, Weak},
    time::Duration,
};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, OnceCell},
    time::{Instant, sleep, timeout},
};

use super::{
    connection::{ConnectError, Connection},
    failure::Health,
    primary::Finder,
};
use crate::{Error, sql::Batch};

/// How many idle connections stay open, since a new one costs half a dozen round trips.
const KEPT: usize = 3;
/// After this long, an unused connection is closed or checked.
const IDLE: Duration = Duration::from_secs(8);
const UPKEEP: Duration = Duration::from_secs(2);
/// How often the primary's own host is dialled anew, in case its name now leads elsewhere.
const ROUNDS_PER_REDIAL: u64 = 5;
/// How long a server with no connection to spare is waited for.
const CROWDED: Duration = Duration::from_secs(5);

/// A transaction keeps its locks while the server waits for a node that has vanished, and no
/// timeout of PostgreSQL's covers that. One this old has missed its deadline, and cannot commit.
const END_ABANDONED: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = 'granary' AND usename = current_user AND datname = current_database()
    AND wait_event IN ('ClientRead', 'ClientWrite') AND xact_start < now() - interval '13 s'";

pub(super) struct Pool {
    pub(super) finder: Finder,
    state: Mutex<State>,
    returned: Notify,
    migrations: &'static [&'static str],
    migrated: OnceCell<()>,
}

#[derive(Default)]
struct State {
    /// The most recently used last.
    idle: Vec<Connection>,
    /// When a connection last broke. Those not heard from since are checked before they are lent.
    broke: Option<Instant>,
    /// Whether the next connection starts by asking every host.
    must_search: bool,
}

impl Pool {
    pub(super) fn new(finder: Finder, migrations: &'static [&'static str]) -> Self {
        let (state, returned, migrated) = Default::default();
        Self { finder, state, returned, migrations, migrated }
    }

    pub(super) async fn lend(self: &Arc<Self>) -> Result<Connection, Error> {
        let started = Instant::now();
        loop {
            let returned = pin!(self.returned.notified());
            if let Some(connection) = self.take_idle() {
                return Ok(connection);
            }
            let known = self.finder.current().filter(|_| !self.state.lock().must_search);
            let Some(known) = known else { return self.search().await };
            match self.finder.reconnect(known).await {
                Ok(connection) => return Ok(connection),
                Err(crowded @ ConnectError::Crowded) if started.elapsed() > CROWDED => {
                    return Err(Error::unavailable(crowded));
                }
                Err(ConnectError::Crowded) => _ = timeout(CROWDED / 10, returned).await,
                Err(_) => return self.search().await,
            }
        }
    }

    pub(super) fn take_back(&self, connection: Connection, health: Health) {
        let mut state = self.state.lock();
        match health {
            Health::Sound => {
                let place = state.idle.partition_point(|other| other.used <= connection.used);
                state.idle.insert(place, connection);
                self.returned.notify_one();
            }
            Health::Spent => {}
            Health::Broken => {
                state.broke = Some(Instant::now());
                state.must_search = true;
            }
        }
    }

    fn take_idle(&self) -> Option<Connection> {
        let primary = self.finder.current();
        let State { idle, broke, .. } = &mut *self.state.lock();
        idle.retain(|connection| Some(connection.server) == primary);
        let sound = idle.iter().rposition(|connection| Some(connection.heard) > *broke)?;
        Some(idle.remove(sound))
    }

    async fn search(self: &Arc<Self>) -> Result<Connection, Error> {
        self.state.lock().must_search = true;
        let mut connection = self.finder.search().await?;
        let first_use = async || {
            connection.migrate(self.migrations).await?;
            self.start_keeper();
            Ok::<_, Error>(())
        };
        self.migrated.get_or_try_init(first_use).await?;
        self.state.lock().must_search = false;
        Ok(connection)
    }

    fn start_keeper(self: &Arc<Self>) {
        tokio::spawn(keep(Arc::downgrade(self)));
    }

    /// Opens connections ahead of need.
    async fn warm(&self) {
        let Some(known) = self.finder.current() else { return };
        let open = async |_| {
            if let Ok(connection) = self.finder.reconnect(known).await {
                self.take_back(connection, Health::Sound);
            }
        };
        join_all((0..KEPT).map(open)).await;
    }

    /// Closes the idle connections that are surplus, and checks those that have been quiet.
    async fn tend(&self) {
        let (surplus, quiet): (Vec<_>, Vec<_>) = {
            let State { idle, broke, .. } = &mut *self.state.lock();
            let oldest = ..idle.len().saturating_sub(KEPT);
            let surplus = idle.extract_if(oldest, |one| one.used.elapsed() > IDLE).collect();
            let is_quiet =
                |one: &mut Connection| one.heard.elapsed() > IDLE || Some(one.heard) <= *broke;
            (surplus, idle.extract_if(.., is_quiet).collect())
        };
        let check = async |connection| self.check(connection, &Batch::read()).await;
        tokio::join!(
            join_all(surplus.into_iter().map(Connection::close)),
            join_all(quiet.into_iter().map(check)),
        );
    }

    async fn end_abandoned_transactions(self: &Arc<Self>) {
        let mut batch = Batch::read();
        batch.execute(END_ABANDONED, &[]);
        if let Ok(connection) = self.lend().await {
            self.check(connection, &batch).await;
        }
    }

    async fn check(&self, mut connection: Connection, batch: &Batch) {
        let health = if connection.check(batch).await { Health::Sound } else { Health::Broken };
        self.finder.observe(connection.server);
        self.take_back(connection, health);
    }
}

/// Looks after a pool for as long as anyone uses it.
async fn keep(pool: Weak<Pool>) {
    let mut warmed = None;
    for round in 1_u64.. {
        let Some(pool) = pool.upgrade() else { return };
        if warmed != pool.finder.current() {
            warmed = pool.finder.current();
            pool.warm().await;
        }
        tokio::join!(
            pool.end_abandoned_transactions(),
            pool.tend(),
            pool.finder.look_for_successor(round.is_multiple_of(ROUNDS_PER_REDIAL)),
        );
        drop(pool);
        sleep(UPKEEP).await;
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.finder.fmt(f)
    }
}
