//! The transfer log, kept as running sums for each path.

use std::time::Duration;

use granary_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// Anything shorter ends within TCP's slow start, and would measure the RTT instead of the rate.
pub const MEASURABLE_BYTES: u64 = 256 << 10;
/// How many RTT samples make a round. A longer path is believed after two rounds.
const ROUND: u8 = 4;
const HALF_LIFE: Duration = Duration::from_secs(3600);
/// Without this a node that was slow once would never be chosen, and so never be measured again.
const RATE_LIFETIME: Duration = Duration::from_secs(3 * 3600);

/// One finished exchange with a client or another node, in either direction.
#[derive(Debug, Clone, Copy)]
pub struct Transfer {
    /// Zero for an exchange that says nothing of the path's rate, such as a probe or a relay.
    pub bytes: u64,
    /// Until the other side had the bytes, not until the socket's buffer did.
    pub elapsed: Duration,
    /// The connection's least round-trip time; absent behind a proxy.
    pub rtt: Option<Duration>,
    pub finished: Timestamp,
}

impl Transfer {
    /// An exchange that measured only the round trip.
    pub fn ping(rtt: Duration, finished: Timestamp) -> Self {
        Self { bytes: 0, elapsed: Duration::ZERO, rtt: Some(rtt), finished }
    }
}

/// What one node has seen of its path to one prefix or peer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Path {
    /// The least RTT of this round and of the one before. Queues only ever add to an RTT.
    rtt_micros: [Option<u32>; 2],
    #[serde(skip)]
    samples: u8,
    sums: Sums,
    pub(crate) seen: Timestamp,
}

/// The numerator and denominator of the paper's equation 5, as they stood at one time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Sums {
    bytes: f64,
    seconds: f64,
    at: Timestamp,
}

impl Sums {
    fn plus(self, other: Self) -> Self {
        let (old, new) = if self.at <= other.at { (self, other) } else { (other, self) };
        let weight = (-new.at.since(old.at).div_duration_f64(HALF_LIFE)).exp2();
        Self {
            bytes: new.bytes + old.bytes * weight,
            seconds: new.seconds + old.seconds * weight,
            at: new.at,
        }
    }
}

impl Path {
    pub(crate) fn record(&mut self, transfer: &Transfer) {
        self.seen = self.seen.max(transfer.finished);
        if let Some(rtt) = transfer.rtt {
            if self.samples == ROUND {
                (self.rtt_micros, self.samples) = ([None, self.rtt_micros[0]], 0);
            }
            let micros = rtt.as_micros().try_into().unwrap_or(u32::MAX);
            self.rtt_micros[0] = Some(self.rtt_micros[0].map_or(micros, |least| least.min(micros)));
            self.samples += 1;
        }
        if transfer.bytes >= MEASURABLE_BYTES && !transfer.elapsed.is_zero() {
            self.sums = self.sums.plus(Sums {
                bytes: transfer.bytes as f64,
                seconds: transfer.elapsed.as_secs_f64(),
                at: transfer.finished,
            });
        }
    }

    pub(crate) fn rtt_ms(&self) -> Option<f64> {
        self.rtt_micros.iter().flatten().min().map(|&micros| f64::from(micros) / 1e3)
    }
}

/// The weighted mean data rate over some paths, in bytes a second.
pub(crate) fn mean_rate<'a>(paths: impl Iterator<Item = &'a Path>, now: Timestamp) -> Option<f64> {
    let recent = |sums: &Sums| sums.seconds > 0.0 && now.since(sums.at) <= RATE_LIFETIME;
    let sums = paths.map(|path| path.sums).filter(recent).reduce(Sums::plus)?;
    Some(sums.bytes / sums.seconds).filter(|rate| rate.is_normal() && *rate > 0.0)
}
