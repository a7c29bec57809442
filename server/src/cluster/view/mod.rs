//! The catalog's records as this node last saw them: in memory, over a copy in the ledger.
//!
//! A record stays until a change makes the node forget it. Misses are never remembered. A change to
//! everything only sets the saved records aside: until they are read again, they still serve a node
//! that is cut off.

mod lookup;
mod refill;
#[cfg(test)]
mod tests;
mod tickets;

use std::{
    collections::HashSet,
    mem,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use granary_catalog::{Catalog, Ledger, Record, Subject};
use moka::sync::Cache;
use parking_lot::Mutex;
use refill::Refill;
pub(crate) use tickets::Ticket;
use tickets::Tickets;
use tokio::sync::{Notify, RwLock};

use super::Lease;
use crate::error::Result;

const MEMORY_BYTES: u64 = 24 << 20;
/// The bound on records waiting to be saved, and on subjects waiting to be read again. Tests
/// overflow it early, to stay small.
const BACKLOG: usize = if cfg!(test) { 20 } else { 100_000 };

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
    /// How far the reading again of everything has come, if it is under way.
    refill: Mutex<Option<Refill>>,
    /// How often a look-up has made do with a record that is set aside.
    doubted_reads: AtomicU64,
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
            forgotten: Mutex::default(),
            refill: Mutex::new(Some(Refill::Access)),
            doubted_reads: 0.into(),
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
            let valid = self.keep_in_memory(ticket, &record);
            if self.ledger.is_none() {
                continue;
            }
            let mut unsaved = self.unsaved.lock();
            if valid && unsaved.len() < BACKLOG {
                unsaved.push((ticket, record));
                self.wake.notify_one();
            } else {
                self.read_again(&[record.subject()]);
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
        let named: Vec<_> =
            subjects.iter().filter(|it| **it != Subject::Everything).cloned().collect();
        let mut saved = ledger.forget_records(&named).await;
        if saved.is_ok() && named.len() < subjects.len() {
            saved = ledger.doubt_records().await;
        }
        if let Err(error) = saved {
            tracing::warn!(%error, "cannot update the saved view, so it is set aside");
            self.tainted.store(true, Ordering::SeqCst);
        }
        // Meanwhile a look-up may have brought the old record back from the ledger.
        self.erase(subjects);
        self.read_again(subjects);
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
            self.read_again(&[Subject::Everything]);
            self.tainted.store(false, Ordering::SeqCst);
        }
        let unsaved = mem::take(&mut *self.unsaved.lock());
        let mut records = Vec::new();
        for (ticket, record) in unsaved {
            if self.tickets.lock().is_valid(ticket, &record.subject()) {
                records.push(record);
            } else {
                self.read_again(&[record.subject()]);
            }
        }
        let saved = ledger.save_records(&records).await;
        Ok(saved.inspect_err(|_| self.read_again(&[Subject::Everything]))?)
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
