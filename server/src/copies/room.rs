//! How much this node can still take.

use std::sync::Arc;

use granary_catalog::{NodeStatus, Totals};
use granary_store::Space;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::Settings;

#[derive(Debug)]
pub(crate) struct Room {
    capacity: Option<u64>,
    background_rate: u64,
    tally: Mutex<Tally>,
    /// Told when holdings have shrunk.
    pub(super) freed: Notify,
}

#[derive(Debug, Default)]
struct Tally {
    totals: Totals,
    reserved: u64,
    /// What the file system had free when it was last asked.
    available: u64,
    /// How far the scrub has come, while a pass is under way.
    scrubbed: Option<u64>,
    /// The least room that the planners can have seen since they last looked again.
    least_room: u64,
}

/// Room that is promised to a blob which the ledger does not have yet.
#[derive(Debug)]
pub(crate) struct Reservation {
    room: Arc<Room>,
    bytes: u64,
}

impl Room {
    pub(super) fn new(settings: &Settings, totals: Totals) -> Self {
        Self {
            capacity: settings.capacity,
            background_rate: settings.background_rate,
            tally: Mutex::new(Tally { totals, ..Tally::default() }),
            freed: Notify::new(),
        }
    }

    pub(super) fn set_totals(&self, totals: Totals) {
        let before = std::mem::replace(&mut self.tally.lock().totals, totals);
        if totals.bytes < before.bytes {
            self.freed.notify_waiters();
        }
    }

    pub(crate) fn set_space(&self, space: Space) {
        self.tally.lock().available = space.available_bytes;
    }

    pub(crate) fn set_scrubbed(&self, bytes: Option<u64>) {
        self.tally.lock().scrubbed = bytes;
    }

    pub(crate) fn status(&self) -> NodeStatus {
        let mut tally = self.tally.lock();
        let Totals { bytes, yielding, floor } = tally.totals;
        let (capacity, free) = (self.capacity(&tally), self.free(&tally));
        let room = capacity.saturating_sub(bytes.saturating_sub(yielding) + tally.reserved);
        tally.least_room = tally.least_room.min(room);
        let scrub_backlog = tally.scrubbed.map_or(0, |done| bytes.saturating_sub(done));
        NodeStatus {
            capacity,
            used: bytes,
            free,
            room,
            floor,
            scrub_backlog,
            background_rate: Some(self.background_rate),
            ..NodeStatus::default()
        }
    }

    /// Whether `room` is so much more than before that copies which did not fit may fit now. It says
    /// so once.
    pub(crate) fn has_recovered(&self, room: u64) -> bool {
        let mut tally = self.tally.lock();
        let recovered = room / 2 > tally.least_room;
        if recovered {
            tally.least_room = room;
        }
        recovered
    }

    /// How many bytes must go before `bytes` more fit.
    pub(super) fn shortfall(&self, bytes: u64) -> u64 {
        let tally = self.tally.lock();
        (tally.totals.bytes + tally.reserved)
            .saturating_add(bytes)
            .saturating_sub(self.capacity(&tally))
    }

    pub(super) fn try_reserve(self: &Arc<Self>, bytes: u64) -> Option<Reservation> {
        let mut tally = self.tally.lock();
        (bytes <= self.free(&tally)).then(|| {
            tally.reserved += bytes;
            Reservation { room: self.clone(), bytes }
        })
    }

    fn capacity(&self, tally: &Tally) -> u64 {
        (tally.totals.bytes + tally.available).min(self.capacity.unwrap_or(u64::MAX))
    }

    fn free(&self, tally: &Tally) -> u64 {
        self.capacity(tally).saturating_sub(tally.totals.bytes + tally.reserved)
    }
}

impl Reservation {
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn absorb(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.room.tally.lock().reserved -= self.bytes;
    }
}
