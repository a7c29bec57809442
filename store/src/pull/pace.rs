//! How fast a source has lately been.

use std::time::Duration;

use tokio::time::Instant;

/// Older deliveries fade once this many seconds have been seen.
const MEMORY_SECONDS: f64 = 2.0;
/// After this much silence a source's past counts for nothing.
pub(super) const LONG_SILENCE: Duration = Duration::from_secs(1);
/// What is assumed of a source that has never been asked.
const GUESSED_RATE: f64 = 16.0;
const GUESSED_LATENCY: Duration = Duration::from_millis(300);

/// Rates are in blocks a second.
#[derive(Debug, Default)]
pub(super) struct Pace {
    blocks: f64,
    seconds: f64,
    /// Since when it has owed a block, if it owes any.
    awaited_since: Option<Instant>,
    latency: Option<Duration>,
}

impl Pace {
    pub(super) fn asked(&mut self, now: Instant) {
        self.awaited_since.get_or_insert(now);
    }

    pub(super) fn delivered(&mut self, now: Instant) {
        self.latency = self.latency.or(Some(self.silence(now)));
        self.excuse(now);
        self.blocks += 1.0;
        if self.seconds > MEMORY_SECONDS {
            self.blocks *= MEMORY_SECONDS / self.seconds;
            self.seconds = MEMORY_SECONDS;
        }
    }

    /// The time so far counts toward the rate, but no longer as silence.
    pub(super) fn excuse(&mut self, now: Instant) {
        self.seconds += self.silence(now).as_secs_f64();
        self.awaited_since = self.awaited_since.map(|_| now);
    }

    pub(super) fn rested(&mut self, now: Instant) {
        self.excuse(now);
        self.awaited_since = None;
    }

    pub(super) fn is_untried(&self) -> bool {
        self.seconds == 0.0 && self.awaited_since.is_none() && !self.has_delivered()
    }

    pub(super) fn has_delivered(&self) -> bool {
        self.latency.is_some()
    }

    /// Seconds from a request to its first block.
    pub(super) fn latency(&self) -> f64 {
        self.latency.unwrap_or(GUESSED_LATENCY).as_secs_f64()
    }

    /// It hopes for the best: that the next block is about to arrive.
    pub(super) fn rate(&self, now: Instant) -> f64 {
        let silence = self.silence(now);
        let seconds = self.seconds + silence.as_secs_f64();
        if silence > LONG_SILENCE {
            silence.as_secs_f64().recip()
        } else if self.is_untried() {
            GUESSED_RATE
        } else {
            (self.blocks + 1.0) / seconds.max(1e-6)
        }
    }

    fn silence(&self, now: Instant) -> Duration {
        self.awaited_since.map_or(Duration::ZERO, |since| now.saturating_duration_since(since))
    }
}
