//! The catalog's records as this node last saw them: in memory, over a copy in the ledger.
//!
//! A record stays until a change makes the node forget it. Misses are never remembered.

mod lookup;
mod tickets;

use std::{
    collections::HashSet,
    mem,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use granary_catalog::{Catalog, Ledger, Record, Subject};
use moka::sync::Cache;
use parking_lot::Mutex;
pub(crate) use tickets::Ticket;
use tickets::Tickets;
use tokio::sync::{Notify, RwLock};

use super::Lease;
use crate::error::Result;

const MEMORY_BYTES: u64 = 24 << 20;
/// The bound on records waiting to be saved, and on subjects waiting to be read again.
const BACKLOG: usize = 100_000;
const REFRESH_PAGE: usize = 500;

pub(crate) struct View {
    catalog: Catalog,
    /// Absent where the catalog is on this disk anyway.
    ledger: Option<Ledger>,
    lease: Arc<Lease>,
    max_stale: Duration,
    memory: Cache<Subject, Record>,
    tickets: Mutex<Tickets>,
    unsaved: Mutex<Vec<(Ticket, Record)>>,
    forgotten: Mutex<HashSet<Subject>>,
    /// Saving excludes forgetting, so that a record is not written back after it was erased.
    disk: RwLock<()>,
    /// Set while the ledger may hold a record that should have been forgotten.
    tainted: AtomicBool,
    pub(crate) wake: Notify,
}

impl View {
    pub(crate) fn new(
        catalog: Catalog,
        ledger: Ledger,
        lease: Arc<Lease>,
        max_stale: Duration,
    ) -> Self {
        Self {
            ledger: catalog.is_shared().then_some(ledger),
            catalog,
            lease,
            max_stale,
            memory: Cache::builder()
                .max_capacity(MEMORY_BYTES)
                .weigher(|_, record| weight(record))
                .build(),
            tickets: Mutex::default(),
            unsaved: Mutex::default(),
            forgotten: Mutex::new([Subject::Everything].into()),
            disk: RwLock::default(),
            tainted: false.into(),
            wake: Notify::new(),
        }
    }

    /// To be taken before reading records that will be given to [`remember`](Self::remember).
    pub(crate) fn ticket(&self) -> Ticket {
        self.tickets.lock().issue()
    }

    /// Keeps records, except those that a change has overtaken since `ticket` was taken.
    pub(crate) fn remember(&self, ticket: Ticket, records: impl IntoIterator<Item = Record>) {
        for record in records {
            if self.keep_in_memory(ticket, &record) && self.ledger.is_some() {
                let mut unsaved = self.unsaved.lock();
                if unsaved.len() < BACKLOG {
                    unsaved.push((ticket, record));
                    self.wake.notify_one();
                }
            }
        }
    }

    fn keep_in_memory(&self, ticket: Ticket, record: &Record) -> bool {
        let (subject, tickets) = (record.subject(), self.tickets.lock());
        let valid = tickets.is_valid(ticket, &subject);
        if valid {
            self.memory.insert(subject, record.clone());
        }
        valid
    }

    /// Once this returns, no look-up gives what these subjects held before it was called.
    pub(crate) async fn forget(&self, subjects: &[Subject]) {
        self.erase(subjects);
        let Some(ledger) = &self.ledger else { return };
        let _no_saving = self.disk.read().await;
        if let Err(error) = ledger.forget_records(subjects).await {
            tracing::warn!(%error, "cannot update the saved view, so it is set aside");
            self.tainted.store(true, Ordering::SeqCst);
        }
        // Meanwhile a look-up may have brought the old record back from the ledger.
        self.erase(subjects);
        let mut forgotten = self.forgotten.lock();
        let room = BACKLOG.saturating_sub(forgotten.len());
        forgotten.extend(subjects.iter().take(room).cloned());
        self.wake.notify_one();
    }

    /// Whether everything forgotten so far will stay forgotten after a restart.
    pub(crate) fn is_durable(&self) -> bool {
        !self.tainted.load(Ordering::SeqCst)
    }

    fn erase(&self, subjects: &[Subject]) {
        let mut tickets = self.tickets.lock();
        for subject in subjects {
            tickets.void(subject);
            match subject {
                Subject::Everything => self.memory.invalidate_all(),
                one => self.memory.invalidate(one),
            }
        }
    }

    /// Writes newly remembered records to the ledger.
    pub(crate) async fn save(&self) -> Result<()> {
        let Some(ledger) = &self.ledger else { return Ok(()) };
        let _no_forgetting = self.disk.write().await;
        if !self.is_durable() {
            ledger.forget_records(&[Subject::Everything]).await?;
            self.erase(&[Subject::Everything]);
            self.forgotten.lock().insert(Subject::Everything);
            self.tainted.store(false, Ordering::SeqCst);
        }
        let mut unsaved = mem::take(&mut *self.unsaved.lock());
        unsaved.retain(|(ticket, record)| self.tickets.lock().is_valid(*ticket, &record.subject()));
        let records: Vec<_> = unsaved.into_iter().map(|(_, record)| record).collect();
        Ok(ledger.save_records(&records).await?)
    }

    /// Reads again a page of what was forgotten and would be missed if the node were cut off: who
    /// may read, and the files held here. Says whether more is waiting.
    pub(crate) async fn refresh(&self) -> Result<bool> {
        let Some(ledger) = self.ledger.as_ref().filter(|_| self.lease.is_held()) else {
            return Ok(false);
        };
        let page: Vec<_> = self.forgotten.lock().extract_if(|_| true).take(REFRESH_PAGE).collect();
        let read = async {
            let ticket = self.ticket();
            let (files, mut wanted): (Vec<_>, Vec<_>) =
                page.iter().cloned().partition(|subject| matches!(subject, Subject::File(..)));
            wanted.extend(ledger.held_names(&files).await?);
            self.remember(ticket, self.catalog.records(&wanted).await?);
            if page.contains(&Subject::Everything) {
                self.remember(ticket, self.catalog.access_records().await?);
                let unrecorded = ledger.unrecorded_names(BACKLOG).await?;
                self.forgotten.lock().extend(unrecorded);
            }
            Ok(!page.is_empty())
        };
        let outcome: Result<bool> = read.await;
        if outcome.is_err() {
            self.forgotten.lock().extend(page);
        }
        outcome
    }
}

/// Roughly the bytes that a record takes in memory.
fn weight(record: &Record) -> u32 {
    let Record::File(version) = record else { return 512 };
    let items = version.file.metadata.iter().chain(&version.extra);
    let text: usize = items.map(|(name, value)| name.len() + value.len() + 64).sum();
    let bytes = 512 + 2 * version.file.key.as_str().len() + size_of_val(&*version.parts) + text;
    bytes.try_into().unwrap_or(u32::MAX)
}
