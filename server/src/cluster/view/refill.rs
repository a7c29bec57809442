//! Reading again what was forgotten and would be missed if the node were cut off: who may read, and
//! the files held here.

use granary_catalog::{Ledger, Subject};

use super::{BACKLOG, View};
use crate::error::Result;

const PAGE: usize = if cfg!(test) { 10 } else { 500 };

/// The next step of reading everything again.
#[derive(Debug, Clone)]
pub(super) enum Refill {
    Access,
    Files { after: Option<Subject> },
}

impl View {
    /// Past the bound, the ledger is asked what is missing instead.
    pub(super) fn read_again(&self, subjects: &[Subject]) {
        let mut forgotten = self.forgotten.lock();
        if subjects.contains(&Subject::Everything) || forgotten.len() + subjects.len() > BACKLOG {
            *self.refill.lock() = Some(Refill::Access);
        } else {
            forgotten.extend(subjects.iter().cloned());
        }
        self.wake.notify_one();
    }

    /// Reads a page, and says whether more may be waiting.
    pub(crate) async fn refresh(&self) -> Result<bool> {
        let Some(ledger) = self.ledger.as_ref().filter(|_| self.lease.is_held()) else {
            return Ok(false);
        };
        let page: Vec<_> = self.forgotten.lock().extract_if(|_| true).take(PAGE).collect();
        self.read_forgotten(ledger, &page).await.inspect_err(|_| self.read_again(&page))?;

        let Some(step) = self.refill.lock().take() else { return Ok(!page.is_empty()) };
        let outcome = self.take_step(ledger, &step).await;
        let mut refill = self.refill.lock();
        // If it has been set meanwhile, the refill starts over.
        if refill.is_none() {
            *refill = outcome.clone().unwrap_or(Some(step));
        }
        outcome.map(|_| true)
    }

    async fn read_forgotten(&self, ledger: &Ledger, page: &[Subject]) -> Result<()> {
        let ticket = self.ticket();
        let (files, mut wanted): (Vec<_>, Vec<_>) =
            page.iter().cloned().partition(|subject| matches!(subject, Subject::File(..)));
        wanted.extend(ledger.held_names(&files).await?);
        self.remember(ticket, self.catalog.records(&wanted).await?);
        Ok(())
    }

    /// Returns the next one.
    async fn take_step(&self, ledger: &Ledger, step: &Refill) -> Result<Option<Refill>> {
        let ticket = self.ticket();
        let Refill::Files { after } = step else {
            self.remember(ticket, self.catalog.access_records().await?);
            self.drop_doubted(ledger, false).await?;
            return Ok(Some(Refill::Files { after: None }));
        };
        let mut page = ledger.unrecorded_names_after(after.as_ref(), PAGE).await?;
        if page.is_empty() {
            return self.drop_doubted(ledger, true).await.map(|()| None);
        }
        self.remember(ticket, self.catalog.records(&page).await?);
        Ok(Some(Refill::Files { after: page.pop() }))
    }

    /// What has not been read again by now is gone from the catalog, or is not needed here.
    async fn drop_doubted(&self, ledger: &Ledger, with_files: bool) -> Result<()> {
        self.save().await?;
        let _no_forgetting = self.disk.write().await;
        if self.refill.lock().is_none() {
            ledger.forget_doubted_records(with_files).await?;
        }
        Ok(())
    }
}
