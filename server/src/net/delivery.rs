//! How fast an answer really reached the client.
//!
//! A write only fills the kernel's buffer, which can swallow megabytes at once. The measure is
//! what the client's side has acknowledged.

use std::time::Duration;

use tokio::time::Instant;

use super::tcp_info::Probe;

const SHORTEST_WAIT: Duration = Duration::from_millis(1);

/// So many bytes reached the client in so much time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Delivery {
    pub(crate) bytes: u64,
    pub(crate) elapsed: Duration,
    pub(crate) rtt: Option<Duration>,
}

pub(super) type Report = Box<dyn FnOnce(Delivery) + Send>;

pub(super) struct Measurement {
    started: Instant,
    /// How many bytes the connection had carried before this answer.
    offset: u64,
    next_check: Instant,
    report: Report,
}

impl Measurement {
    pub(super) fn start(offset: u64, report: Report) -> Self {
        let started = Instant::now();
        Self { started, offset, next_check: started, report }
    }

    /// Once the answer is written, up to byte `written` of the connection: when to look again, or
    /// `None` if it has arrived.
    pub(super) fn next_check(&mut self, probe: Probe, written: u64) -> Option<Instant> {
        let now = Instant::now();
        if now >= self.next_check {
            // The last acknowledgement may be delayed on purpose, so do not wait for the tail.
            let tail = (written - self.offset) / 16;
            if probe.read()?.acked + tail >= written {
                return None;
            }
            self.next_check = now + SHORTEST_WAIT.max((now - self.started) / 16);
        }
        Some(self.next_check)
    }

    pub(super) fn end(self, probe: Probe) {
        if let Some(info) = probe.read() {
            let bytes = info.acked.saturating_sub(self.offset);
            (self.report)(Delivery { bytes, elapsed: self.started.elapsed(), rtt: info.rtt });
        }
    }
}
