//! What the tasks and the readers of one pull share.

use std::sync::Arc;

use granary_protocol::api::Part;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Limiter, Mode, Outcome, plan::Plan, source::Attempts};
use crate::{Geometry, Result, format::BlobFile};

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) part: Part,
    pub(super) state: Mutex<State>,
    changed: Notify,
    /// Rung when the driver may have something to decide, which is far rarer than a change.
    pub(super) replan: Notify,
}

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) plan: Plan,
    pub(super) attempts: Attempts,
    /// Set once the driver has opened it.
    pub(super) file: Option<Arc<BlobFile>>,
    /// Whether the disk had nothing of the blob then.
    pub(super) began_empty: bool,
    /// Whether the copy is to be completed.
    pub(super) whole: bool,
    pub(super) limiter: Option<Limiter>,
    pub(super) handles: usize,
    pub(super) outcome: Option<Result<Outcome>>,
}

impl Shared {
    pub(super) fn new(part: Part) -> Self {
        Self { part, state: Mutex::default(), changed: Notify::new(), replan: Notify::new() }
    }

    pub(super) fn geometry(&self) -> Geometry {
        Geometry::of(&self.part)
    }

    /// Changes the state, and wakes those who wait on it.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.lock());
        self.changed.notify_waiters();
        result
    }

    /// Changes the state in a way that the driver must look at too.
    pub(super) fn steer<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = self.update(change);
        self.replan.notify_one();
        result
    }

    pub(super) async fn wait_for<T>(&self, look: impl Fn(&State) -> Option<T>) -> T {
        loop {
            // Made before the look, so that no change slips between the two.
            let changed = self.changed.notified();
            if let Some(found) = look(&self.state.lock()) {
                return found;
            }
            changed.await;
        }
    }

    pub(super) fn upgrade(&self, mode: Mode) {
        self.steer(|state| {
            match mode {
                Mode::OnDemand => return,
                Mode::Paced(_) if state.whole => return,
                Mode::Paced(limiter) => state.limiter = Some(limiter),
                Mode::Whole => state.limiter = None,
            }
            state.whole = true;
            state.plan.wanted.insert(0..self.geometry().blocks());
        });
    }
}
