//! Which copies deserve the disk.

use std::{f64::consts::LN_2, time::Duration};

use granary_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// What a copy costs even when empty: a disk block and its records.
const LEAST_SIZE: u64 = 512;
const MIB: f64 = (1 << 20) as f64;

/// A copy's requests per byte, as a number that need not be updated while time passes.
///
/// All counts fade at one pace, so their order changes only with a request. The number is the time
/// at which the copy will have faded to one request per MiB. It is on the same scale as a time of
/// last use, so buckets that evict by LRU share one index with the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Worth(i64);

impl Worth {
    /// The worth of a copy that nobody has asked for.
    pub const NONE: Self = Self(i64::MIN);

    pub const fn from_i64(number: i64) -> Self {
        Self(number)
    }

    pub const fn to_i64(self) -> i64 {
        self.0
    }

    pub const fn last_used(at: Timestamp) -> Self {
        Self(at.millis())
    }

    /// The worth of half as many requests.
    pub(crate) fn halved(self, memory: Duration) -> Self {
        Self(self.0.saturating_sub((LN_2 * memory.as_secs_f64() * 1e3) as i64))
    }

    pub(crate) fn of(requests: f64, size: u64, now: Timestamp, memory: Duration) -> Self {
        if requests <= 0.0 {
            return Self::NONE;
        }
        let per_mib = requests * MIB / size.max(LEAST_SIZE) as f64;
        Self(now.millis().saturating_add((per_mib.ln() * memory.as_secs_f64() * 1e3) as i64))
    }
}

/// Picks the copies to evict so that `needed` more bytes are free, or none if that cannot be done.
///
/// `evictable` lists each copy with its size and worth, least worth first; it is read no further
/// than needed. Nothing worth as much as the `newcomer` is given up. Without one, as for an upload
/// or a repair, anything may go.
pub fn make_room<T>(
    needed: u64,
    newcomer: Option<Worth>,
    evictable: impl IntoIterator<Item = (T, u64, Worth)>,
) -> Option<Vec<T>> {
    let mut evictable = evictable.into_iter();
    let (mut victims, mut freed) = (Vec::new(), 0u64);
    while freed < needed {
        let (copy, size, worth) = evictable.next()?;
        if newcomer.is_some_and(|newcomer| worth >= newcomer) {
            return None;
        }
        victims.push(copy);
        freed = freed.saturating_add(size);
    }
    Some(victims)
}
