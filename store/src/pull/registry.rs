//! The running pulls: at most one for each blob, however many ask for it.

use std::{collections::HashMap, sync::Arc};

use granary_protocol::{BlobId, api::Part};
use parking_lot::Mutex;

use super::{Mode, Outcome, Pull, Sources, driver, state::Shared};
use crate::{Error, Result, Store};

/// Starts and finds the pulls of one store.
#[derive(Debug, Clone)]
pub struct Pulls(Store);

impl Store {
    pub fn pulls(&self) -> Pulls {
        Pulls(self.clone())
    }
}

impl Pulls {
    /// Joins the blob's pull, upgrading it to `mode`, or starts one with these sources. It goes on
    /// from a partial copy if there is one, and ends at once if there is a whole one.
    pub fn get_or_start(&self, part: &Part, sources: Sources, mode: Mode) -> Pull {
        let mut running = self.0.0.pulls.0.lock();
        let joined = running.get(&part.blob).cloned();
        let is_new = joined.is_none();
        let shared = joined.unwrap_or_else(|| Arc::new(Shared::new(*part)));
        shared.upgrade(mode);
        let pull = Pull::new(self.0.clone(), Arc::clone(&shared));
        if is_new {
            running.insert(part.blob, Arc::clone(&shared));
            drop(running);
            driver::spawn(self.0.clone(), shared, sources);
        }
        pull
    }

    pub fn get(&self, blob: BlobId) -> Option<Pull> {
        let running = self.0.0.pulls.0.lock();
        running.get(&blob).map(|shared| Pull::new(self.0.clone(), Arc::clone(shared)))
    }

    pub fn running(&self) -> usize {
        self.0.0.pulls.0.lock().len()
    }
}

/// A pull is listed exactly as long as it has no outcome. This lock is taken before a pull's own.
#[derive(Debug, Default)]
pub(crate) struct Registry(Mutex<HashMap<BlobId, Arc<Shared>>>);

impl Registry {
    pub(crate) fn is_running(&self, blob: BlobId) -> bool {
        self.0.lock().contains_key(&blob)
    }

    pub(crate) fn cancel(&self, blob: BlobId) {
        let shared = self.0.lock().get(&blob).cloned();
        if let Some(shared) = shared {
            self.end(&shared, Err(Error::Cancelled));
        }
    }

    /// The first outcome stands.
    pub(super) fn end(&self, shared: &Shared, outcome: Result<Outcome>) {
        let mut running = self.0.lock();
        shared.steer(|state| {
            if state.outcome.is_none() {
                state.outcome = Some(outcome);
                running.remove(&shared.part.blob);
            }
        });
    }

    /// Ends an on-demand pull that nobody holds, unless someone has just joined it.
    pub(super) fn end_if_abandoned(&self, shared: &Shared) {
        let mut running = self.0.lock();
        shared.update(|state| {
            if state.outcome.is_none() && state.handles == 0 && !state.whole {
                let held_bytes = state.plan.held.bytes(shared.geometry());
                state.outcome = Some(Ok(Outcome::Partial { held_bytes }));
                running.remove(&shared.part.blob);
            }
        });
    }
}
