//! Counts that fade.

use std::time::Duration;

use granary_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// A count whose items fade with a given mean life. Under steady demand it equals the count in a
/// sliding window of that length, and it takes two numbers instead of a log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Count {
    value: f64,
    pub(super) updated: Timestamp,
}

impl Count {
    pub(crate) fn at(self, now: Timestamp, life: Duration) -> f64 {
        let age = now.millis().saturating_sub(self.updated.millis()).max(0) as f64;
        self.value.max(0.0) * (-age / (life.as_secs_f64() * 1e3).max(1.0)).exp()
    }

    /// The count when it was last added to.
    pub(super) fn peak(self) -> f64 {
        self.value
    }

    pub(crate) fn add(&mut self, amount: f64, now: Timestamp, life: Duration) {
        *self = Self { value: self.at(now, life) + amount, updated: self.updated.max(now) };
    }
}
