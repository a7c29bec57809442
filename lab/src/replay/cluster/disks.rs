//! Which server holds what: the catalog and the stores, without the bytes.

use std::collections::BTreeSet;

use granary_policy::{Worth, make_room};
use granary_protocol::{CopyState, Timestamp};

#[derive(Debug, Clone, Copy)]
pub(super) struct Held {
    pub(super) server: usize,
    /// `Partial` is a spare that is still arriving.
    pub(super) state: CopyState,
    pub(super) since: Timestamp,
    pub(super) worth: Worth,
    evictable: bool,
}

#[derive(Debug, Default)]
pub(super) struct Disk {
    pub(super) free: u64,
    pub(super) evictable_bytes: u64,
    evictable: BTreeSet<(Worth, usize)>,
}

impl Disk {
    pub(super) fn floor(&self) -> Option<Worth> {
        self.evictable.first().map(|&(worth, _)| worth)
    }
}

pub(super) struct Disks<'a> {
    sizes: &'a [u64],
    /// Listed copies beyond this many may be evicted.
    protected: usize,
    pub(super) copies: Vec<Vec<Held>>,
    pub(super) servers: Vec<Disk>,
}

impl<'a> Disks<'a> {
    /// Disks that hold each file on its `first` servers, and have `free` bytes besides.
    pub(super) fn new(
        sizes: &'a [u64],
        servers: usize,
        free: u64,
        protected: usize,
        mut first: impl FnMut() -> Vec<usize>,
    ) -> Self {
        let (state, since) = (CopyState::Ready, Timestamp::default());
        let held = |server| Held { server, state, since, worth: Worth::NONE, evictable: false };
        Self {
            sizes,
            protected,
            copies: sizes.iter().map(|_| first().into_iter().map(held).collect()).collect(),
            servers: (0..servers).map(|_| Disk { free, ..Disk::default() }).collect(),
        }
    }

    pub(super) fn get(&self, file: usize, server: usize) -> Option<Held> {
        self.copies[file].iter().find(|copy| copy.server == server).copied()
    }

    pub(super) fn ready(&self, file: usize) -> usize {
        self.copies[file].iter().filter(|copy| copy.state == CopyState::Ready).count()
    }

    /// Starts a copy, evicting for it if it is worth that.
    pub(super) fn admit(
        &mut self,
        file: usize,
        server: usize,
        state: CopyState,
        since: Timestamp,
        worth: Option<Worth>,
    ) -> bool {
        let size = self.sizes[file];
        let disk = &self.servers[server];
        if size > disk.free + disk.evictable_bytes {
            return false;
        }
        let evictable = disk.evictable.iter().map(|&(worth, file)| (file, self.sizes[file], worth));
        let Some(victims) = make_room(size.saturating_sub(disk.free), worth, evictable) else {
            return false;
        };
        for victim in victims {
            self.set_evictable(victim, server, false);
            self.copies[victim].retain(|copy| copy.server != server);
            self.servers[server].free += self.sizes[victim];
            self.reindex(victim);
        }
        self.servers[server].free -= size;
        let worth = worth.unwrap_or(Worth::NONE);
        self.copies[file].push(Held { server, state, since, worth, evictable: false });
        true
    }

    pub(super) fn set_state(
        &mut self,
        file: usize,
        server: usize,
        state: CopyState,
        now: Timestamp,
    ) {
        if let Some(copy) = self.copies[file].iter_mut().find(|copy| copy.server == server) {
            (copy.state, copy.since) = (state, now);
        }
        self.reindex(file);
    }

    pub(super) fn raise(&mut self, file: usize, server: usize, worth: Worth) {
        let lower = |copy: &&mut Held| copy.server == server && copy.worth < worth;
        let Some(copy) = self.copies[file].iter_mut().find(lower) else { return };
        if copy.evictable {
            self.servers[server].evictable.remove(&(copy.worth, file));
            self.servers[server].evictable.insert((worth, file));
        }
        copy.worth = worth;
    }

    fn reindex(&mut self, file: usize) {
        let surplus = self.ready(file) > self.protected;
        for at in 0..self.copies[file].len() {
            let Held { server, state, evictable: was, .. } = self.copies[file][at];
            let evictable = state == CopyState::Spare || (surplus && state == CopyState::Ready);
            if evictable != was {
                self.set_evictable(file, server, evictable);
            }
        }
    }

    fn set_evictable(&mut self, file: usize, server: usize, evictable: bool) {
        let disk = &mut self.servers[server];
        for copy in self.copies[file].iter_mut().filter(|copy| copy.server == server) {
            copy.evictable = evictable;
            if evictable {
                disk.evictable.insert((copy.worth, file));
                disk.evictable_bytes += self.sizes[file];
            } else {
                disk.evictable.remove(&(copy.worth, file));
                disk.evictable_bytes -= self.sizes[file];
            }
        }
    }
}
