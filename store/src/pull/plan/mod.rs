//! What a pull holds, wants and has asked for. There is no I/O here, and the time is an argument.

mod assign;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, ops::Range};

use tokio::time::Instant;

use super::{BlockSet, pace::Pace};

pub(super) type JobId = u64;
pub(super) type ReaderId = u64;

#[derive(Debug, Default)]
pub(super) struct Plan {
    pub(super) held: BlockSet,
    /// What is to be fetched even if nobody reads it.
    pub(super) wanted: BlockSet,
    /// For each reader, the blocks from where it stands to the end of its read-ahead.
    readers: BTreeMap<ReaderId, Range<u64>>,
    /// The sources that have not failed, by their place in the list.
    sources: BTreeMap<usize, Pace>,
    /// No two jobs have a block in common.
    jobs: BTreeMap<JobId, Job>,
    last_id: u64,
}

#[derive(Debug)]
struct Job {
    source: usize,
    /// What it has yet to deliver. The end moves up when others take over.
    blocks: Range<u64>,
    started: Instant,
    /// It is our limiter that holds it up, not the source.
    throttled: bool,
}

/// A request to be made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Order {
    pub(super) job: JobId,
    pub(super) source: usize,
    pub(super) blocks: Range<u64>,
}

impl Plan {
    pub(super) fn add_reader(&mut self, blocks: Range<u64>) -> ReaderId {
        self.last_id += 1;
        self.readers.insert(self.last_id, blocks);
        self.last_id
    }

    pub(super) fn move_reader(&mut self, reader: ReaderId, blocks: Range<u64>) {
        self.readers.insert(reader, blocks);
    }

    pub(super) fn remove_reader(&mut self, reader: ReaderId) {
        self.readers.remove(&reader);
    }

    /// Whether some reader needs a block that has not arrived.
    pub(super) fn is_urgent(&self) -> bool {
        self.readers.values().any(|blocks| !self.held.covers(blocks.clone()))
    }

    pub(super) fn has_work(&self) -> bool {
        self.is_urgent() || self.wanted.runs().any(|blocks| !self.held.covers(blocks))
    }

    pub(super) fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    /// Starts over with a new list, once all of the last have failed.
    pub(super) fn set_sources(&mut self, count: usize) {
        self.sources = (0..count).map(|source| (source, Pace::default())).collect();
    }

    pub(super) fn is_active(&self, job: JobId) -> bool {
        self.jobs.contains_key(&job)
    }

    pub(super) fn is_asked_for(&self, index: u64) -> bool {
        self.jobs.values().any(|job| job.blocks.contains(&index))
    }

    /// Notes that a job's next block is on the disk.
    pub(super) fn delivered(&mut self, id: JobId, now: Instant) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let index = job.blocks.start;
        job.blocks.start += 1;
        self.held.insert(index..index + 1);
        if let Some(pace) = self.sources.get_mut(&job.source) {
            pace.delivered(now);
        }
        let end = job.blocks.end;
        self.cut(id, end, now);
    }

    /// Gives up on a job's source, and on its other jobs with it.
    pub(super) fn failed(&mut self, id: JobId) {
        if let Some(Job { source, .. }) = self.jobs.remove(&id) {
            self.sources.remove(&source);
            self.jobs.retain(|_, job| job.source != source);
        }
    }

    pub(super) fn set_throttled(&mut self, id: JobId, throttled: bool, now: Instant) {
        if let Some(job) = self.jobs.get_mut(&id)
            && let Some(pace) = self.sources.get_mut(&job.source)
        {
            job.throttled = throttled;
            pace.excuse(now);
        }
    }

    fn start(&mut self, source: usize, blocks: Range<u64>, now: Instant) -> Order {
        self.last_id += 1;
        let job = Job { source, blocks: blocks.clone(), started: now, throttled: false };
        self.jobs.insert(self.last_id, job);
        if let Some(pace) = self.sources.get_mut(&source) {
            pace.asked(now);
        }
        Order { job: self.last_id, source, blocks }
    }

    /// Ends a job before block `end`. With nothing left to deliver, it is over.
    fn cut(&mut self, id: JobId, end: u64, now: Instant) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        job.blocks.end = end;
        if job.blocks.is_empty() {
            let source = job.source;
            self.jobs.remove(&id);
            if self.load(source) == 0
                && let Some(pace) = self.sources.get_mut(&source)
            {
                pace.rested(now);
            }
        }
    }

    fn load(&self, source: usize) -> usize {
        self.jobs.values().filter(|job| job.source == source).count()
    }
}
