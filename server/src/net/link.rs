//! What a connection is doing and how long it may take: the state that its socket, its bodies and
//! its supervisor share.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    delivery::{Measurement, Report},
    tcp_info::Probe,
};

/// The kernel's figure is a minimum and changes slowly, so most requests need no system call.
const RTT_LIFETIME: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
pub(super) struct Timeouts {
    pub(super) header: Duration,
    pub(super) idle: Duration,
    pub(super) stall: Duration,
}

/// The deadline that a client has missed.
#[derive(Debug, Clone, Copy)]
pub(super) enum Expired {
    Idle,
    Header,
    Stall,
}

pub(super) struct Link {
    pub(super) timeouts: Timeouts,
    state: Mutex<State>,
}

struct State {
    /// How many requests and request bodies are still in the hands of the handler.
    busy: u32,
    /// What is awaited when nothing is busy, and until when.
    waiting: (Expired, Instant),
    /// Set while the socket takes no more bytes.
    blocked: Option<Blocked>,
    written: u64,
    rtt: Option<Duration>,
    rtt_expires: Instant,
    measurement: Option<Measurement>,
}

struct Blocked {
    since: Instant,
    next_check: Instant,
    acked: Option<u64>,
}

/// While this lives, the connection is not idle.
pub(super) struct Busy(Arc<Link>);

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.busy -= 1;
        state.waiting = (Expired::Idle, Instant::now() + self.0.timeouts.idle);
    }
}

impl Link {
    pub(super) fn new(timeouts: Timeouts) -> Self {
        let now = Instant::now();
        let state = State {
            busy: 0,
            waiting: (Expired::Idle, now + timeouts.header),
            blocked: None,
            written: 0,
            rtt: None,
            rtt_expires: now,
            measurement: None,
        };
        Self { timeouts, state: Mutex::new(state) }
    }

    /// Starts afresh after a TLS handshake, whose bytes were not those of a request.
    pub(super) fn await_first_request(&self) {
        self.state.lock().waiting = (Expired::Idle, Instant::now() + self.timeouts.header);
    }

    pub(super) fn begin_request(self: &Arc<Self>, probe: Probe) -> Busy {
        self.end_delivery(probe);
        let now = Instant::now();
        let mut state = self.state.lock();
        if now >= state.rtt_expires {
            state.rtt = probe.read().and_then(|info| info.rtt);
            state.rtt_expires = now + RTT_LIFETIME;
        }
        drop(state);
        self.hold()
    }

    pub(super) fn hold(self: &Arc<Self>) -> Busy {
        self.state.lock().busy += 1;
        Busy(self.clone())
    }

    pub(super) fn rtt(&self) -> Option<Duration> {
        self.state.lock().rtt
    }

    pub(super) fn is_idle(&self) -> bool {
        let state = self.state.lock();
        state.busy == 0 && state.blocked.is_none()
    }

    pub(super) fn received(&self) {
        let mut state = self.state.lock();
        if state.busy == 0 && matches!(state.waiting, (Expired::Idle, _)) {
            state.waiting = (Expired::Header, Instant::now() + self.timeouts.header);
        }
    }

    pub(super) fn wrote(&self, bytes: usize) {
        let mut state = self.state.lock();
        state.written += bytes as u64;
        // The end of an answer can wait in hyper's buffer long after its body is gone.
        if state.blocked.take().is_some() && state.busy == 0 {
            state.waiting = (Expired::Idle, Instant::now() + self.timeouts.idle);
        }
    }

    pub(super) fn cannot_write(&self) {
        self.state.lock().blocked.get_or_insert_with(|| {
            let since = Instant::now();
            Blocked { since, next_check: since + self.timeouts.stall / 4, acked: None }
        });
    }

    pub(super) fn measure(&self, report: Report) {
        let mut state = self.state.lock();
        state.measurement = Some(Measurement::start(state.written, report));
    }

    /// Reports the running measurement, if any, with what has arrived so far.
    pub(super) fn end_delivery(&self, probe: Probe) {
        let measurement = self.state.lock().measurement.take();
        if let Some(measurement) = measurement {
            measurement.end(probe);
        }
    }

    /// Reports the running measurement if its answer has arrived; if not, says when to look again.
    pub(super) fn follow_delivery(&self, probe: Probe) -> Option<Instant> {
        let mut state = self.state.lock();
        if state.busy > 0 || state.blocked.is_some() {
            return None;
        }
        let written = state.written;
        let next = state.measurement.as_mut()?.next_check(probe, written);
        drop(state);
        if next.is_none() {
            self.end_delivery(probe);
        }
        next
    }

    /// Checks the deadlines, and says when to check them again.
    pub(super) fn review(&self, probe: Probe) -> Result<Instant, Expired> {
        let delivery = self.follow_delivery(probe);
        let now = Instant::now();
        let state = &mut *self.state.lock();
        let next = match (&mut state.blocked, state.waiting) {
            (Some(blocked), _) => blocked.review(probe, now, self.timeouts.stall)?,
            _ if state.busy > 0 => now + self.timeouts.idle,
            (None, (_, deadline)) if now < deadline => deadline,
            (None, (expired, _)) => return Err(expired),
        };
        Ok(delivery.map_or(next, |delivery| delivery.min(next)))
    }
}

impl Blocked {
    /// A socket turns writable only when much of its buffer is free, which takes a slow reader
    /// minutes. So progress is judged by what the client acknowledges.
    fn review(&mut self, probe: Probe, now: Instant, stall: Duration) -> Result<Instant, Expired> {
        if now >= self.next_check {
            let acked = probe.read().map(|info| info.acked);
            if acked != self.acked {
                (self.acked, self.since) = (acked, now);
            } else if now >= self.since + stall {
                return Err(Expired::Stall);
            }
            self.next_check = now + stall / 4;
        }
        Ok(self.next_check)
    }
}
