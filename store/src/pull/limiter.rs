//! A bound on the rate of background copying.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

/// How much idle time may be made up for. Without any, the timer's coarseness would set the rate.
const BURST: Duration = Duration::from_millis(50);

/// A rate that all its clones share.
#[derive(Debug, Clone)]
pub struct Limiter {
    bytes_per_second: u64,
    paid_until: Arc<Mutex<Instant>>,
}

impl Limiter {
    pub fn new(bytes_per_second: u64) -> Self {
        let paid_until = Arc::new(Mutex::new(Instant::now()));
        Self { bytes_per_second: bytes_per_second.max(1), paid_until }
    }

    /// Books some bytes, and says when their turn comes.
    pub(super) fn book(&self, bytes: usize, now: Instant) -> Instant {
        let mut paid_until = self.paid_until.lock();
        let turn = (*paid_until).max(now.checked_sub(BURST).unwrap_or(now));
        *paid_until = turn + Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
        turn
    }
}

#[cfg(test)]
mod tests {
    use super::{BURST, Duration, Instant, Limiter};

    #[test]
    fn clones_share_the_rate_and_idle_time_is_not_saved_up() {
        let limiter = Limiter::new(1000);
        let now = Instant::now() + Duration::from_secs(3600);
        assert_eq!(limiter.book(2000, now), now - BURST);
        assert_eq!(limiter.clone().book(500, now), now - BURST + Duration::from_secs(2));
        assert_eq!(limiter.book(1, now), now - BURST + Duration::from_millis(2500));
    }
}
