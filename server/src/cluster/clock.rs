//! Two clocks: the catalog's for dates, and the machine's own for leases.

use std::{
    sync::atomic::{AtomicI64, Ordering},
    time::{Duration, SystemTime},
};

use granary_protocol::Timestamp;

/// A point on a clock that never goes back, and that runs on while the machine is suspended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(Duration);

impl Moment {
    pub(crate) fn now() -> Self {
        #[cfg(target_os = "linux")]
        let clock = rustix::time::ClockId::Boottime;
        #[cfg(not(target_os = "linux"))]
        let clock = rustix::time::ClockId::Monotonic;
        Self(rustix::time::clock_gettime(clock).try_into().unwrap_or_default())
    }

    pub(crate) fn elapsed(self) -> Duration {
        Self::now().0.saturating_sub(self.0)
    }

    fn millis(self) -> i64 {
        self.0.as_millis().try_into().unwrap_or(i64::MAX)
    }
}

/// The catalog's time. All nodes agree on it however their own clocks are set.
#[derive(Debug)]
pub(crate) struct Clock {
    /// The catalog's time at [`Moment`] zero.
    origin: AtomicI64,
}

impl Clock {
    /// Starts from the system's clock, corrected by the last known [`skew`](Self::skew).
    pub(crate) fn new(skew: i64) -> Self {
        Self { origin: AtomicI64::new(system().saturating_add(skew) - Moment::now().millis()) }
    }

    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::from_millis(self.origin.load(Ordering::Relaxed) + Moment::now().millis())
    }

    /// Takes in the time that the catalog gave to a request sent at `sent`. The clock moves only
    /// as far as it must to agree, so a slow answer does not make it jump.
    pub(crate) fn correct(&self, catalog: Timestamp, sent: Moment) {
        let least = catalog.millis() - Moment::now().millis();
        let most = catalog.millis() - sent.millis();
        self.origin
            .store(self.origin.load(Ordering::Relaxed).clamp(least, most), Ordering::Relaxed);
    }

    /// How many milliseconds the catalog is ahead of the system's clock.
    pub(crate) fn skew(&self) -> i64 {
        self.now().millis() - system()
    }
}

fn system() -> i64 {
    Timestamp::from(SystemTime::now()).millis()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use granary_protocol::Timestamp;

    use super::{Clock, Moment};

    #[test]
    fn the_catalog_s_time_wins_over_the_system_s() {
        let (clock, sent) = (Clock::new(0), Moment::now());
        let catalog = Timestamp::from_millis(1_000_000);
        clock.correct(catalog, sent);
        for clock in [&clock, &Clock::new(clock.skew())] {
            let error = clock.now().since(catalog).max(catalog.since(clock.now()));
            assert!(error <= sent.elapsed() + Duration::from_millis(5));
        }
    }
}
