//! What a node owes the others when the catalog's primary changes.
//!
//! A deposed primary can grant no new lease, since it has lost its standby. But a node that holds
//! one may still be reading from it, and what was read there may never have reached the new one.

use std::time::Duration;

use granary_catalog::Primary;
use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Debug)]
pub(crate) struct Failover {
    /// The timeline at the end of this folder's last run.
    remembered: Option<u32>,
    /// The last timeline whose change this node has fully dealt with.
    settled: Mutex<Option<u32>>,
}

impl Failover {
    pub(crate) fn new(remembered: Option<u32>) -> Self {
        Self { remembered, settled: Mutex::new(remembered) }
    }

    /// Whether this node has known another primary before this one.
    pub(crate) fn has_led_to(&self, primary: Primary) -> bool {
        !primary.is_first || self.remembered.is_some_and(|timeline| timeline != primary.timeline)
    }

    /// When the last lease from an earlier primary has ended, if there was one.
    pub(crate) fn old_leases_end(&self, primary: Primary, lease: Duration) -> Option<Instant> {
        self.has_led_to(primary).then(|| (primary.since + lease).into())
    }

    /// For when the view has been read anew. Until the old leases end, a restart starts over.
    pub(crate) fn settle(&self, primary: Primary, lease: Duration) {
        if self.old_leases_end(primary, lease).is_none_or(|end| end <= Instant::now()) {
            *self.settled.lock() = Some(primary.timeline);
        }
    }

    pub(super) fn settled(&self) -> Option<u32> {
        *self.settled.lock()
    }
}
