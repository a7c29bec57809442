//! The settings that all nodes of a cluster share.

use std::time::Duration;

/// What an operator may change about placement. Every other time scale follows from `window`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tuning {
    /// How long a download counts as demand, and how long its client's prefix is kept.
    pub window: Duration,
    /// A client this near to a copy is served locally.
    pub local_rtt: Duration,
    /// The exponent of the Zipf law that copy counts follow.
    pub alpha: f64,
    /// The paper's β; derived from `disk_budget` when absent.
    pub beta: Option<f64>,
    /// The part of the nodes' room that listed copies above the minimum may take, from 0 to 1.
    pub disk_budget: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            window: Duration::from_secs(6 * 3600),
            local_rtt: Duration::from_millis(20),
            alpha: 0.8,
            beta: None,
            disk_budget: 0.5,
        }
    }
}

impl Tuning {
    pub(crate) fn local_ms(&self) -> f64 {
        self.local_rtt.as_secs_f64() * 1e3
    }

    /// How long a new copy is left listed before it may be judged useless.
    pub(crate) fn settle(&self) -> Duration {
        self.window / 36
    }

    /// How long a download adds to a copy's worth. It outlasts a night and a weekend, which the
    /// window need not; these counts name no client.
    pub(crate) fn memory(&self) -> Duration {
        self.window.saturating_mul(8)
    }
}
