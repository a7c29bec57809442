//! Which source fetches which blocks next.
//!
//! Each source gets one long request at a time, sized to its rate so that all end together. A
//! request is cut short only when that pays, because the bytes in flight are then sent twice and
//! the connection is lost.

use std::ops::Range;

use tokio::time::Instant;

use super::{JobId, Order, Plan};
use crate::pull::{BlockSet, pace::LONG_SILENCE};

const MAX_SOURCES: usize = 4;
/// Beyond its one request, a source takes more only for readers who would otherwise wait.
const MAX_JOBS_PER_SOURCE: usize = 8;
/// What is asked of all sources together before their rates are known.
const FIRST_ROUND_BLOCKS: u64 = 256;
/// Long enough that the round trip between two requests costs a few percent.
const REQUEST_SECONDS: f64 = 4.0;
/// Less is not worth a request of its own.
const MIN_SHARE_BLOCKS: u64 = 8;
/// A source that is this many times slower than another only gets in its way.
const CRAWL_FACTOR: f64 = 8.0;
/// A reader waits for a running request that will reach it within this time, or this many blocks.
const NEAR_SECONDS: f64 = 0.5;
const NEAR_BLOCKS: u64 = 16;
/// Taking over part of a request must shorten it to this fraction, and by these seconds.
const WORTHWHILE_FRACTION: f64 = 0.75;
const WORTHWHILE_SECONDS: f64 = 0.05;

impl Plan {
    /// The requests to make now. Jobs may also have been shortened or ended.
    pub(in crate::pull) fn assign(&mut self, now: Instant) -> Vec<Order> {
        self.end_unwanted_jobs(now);
        let team = self.team(now);
        let mut orders = Vec::new();
        for (place, &source) in team.iter().enumerate() {
            if self.load(source) == 0 {
                let blocks = (self.relieve_crawler(source, now))
                    .or_else(|| self.fresh_work(source, &team, team.len() - place, now))
                    .or_else(|| self.steal_tail(source, now));
                orders.extend(blocks.map(|blocks| self.start(source, blocks, now)));
            }
        }
        for reader in Vec::from_iter(self.readers.values().cloned()) {
            orders.extend(self.hurry(reader, &team, now));
        }
        // A job may have been taken over as soon as it was made.
        orders.retain_mut(|order| {
            self.jobs.get(&order.job).inspect(|job| order.blocks = job.blocks.clone()).is_some()
        });
        orders
    }

    fn end_unwanted_jobs(&mut self, now: Instant) {
        let needed = self.needed();
        let is_needed = |blocks: &Range<u64>| {
            needed.runs().any(|run| run.start < blocks.end && blocks.start < run.end)
        };
        let unwanted = self.jobs.iter().filter(|(_, job)| !is_needed(&job.blocks));
        for id in Vec::from_iter(unwanted.map(|(&id, _)| id)) {
            self.cut(id, 0, now);
        }
    }

    /// The sources worth asking, best first.
    fn team(&self, now: Instant) -> Vec<usize> {
        let proven = self.sources.values().filter(|pace| pace.has_delivered());
        let best = proven.map(|pace| pace.rate(now)).fold(0.0, f64::max);
        let useful = self
            .sources
            .iter()
            .filter(|(_, pace)| pace.is_untried() || pace.rate(now) * CRAWL_FACTOR >= best);
        useful.map(|(&source, _)| source).take(MAX_SOURCES).collect()
    }

    /// Takes over all that a far slower source still owes.
    fn relieve_crawler(&mut self, source: usize, now: Instant) -> Option<Range<u64>> {
        let pace = self.sources.get(&source).filter(|pace| pace.has_delivered())?;
        let (id, blocks) = self.jobs.iter().find_map(|(&id, job)| {
            let (theirs, ours) = (self.rate(job.source, now), pace.rate(now));
            let left = count(&job.blocks) as f64;
            let pays = left / theirs > pace.latency() + left / ours + WORTHWHILE_SECONDS;
            (!job.throttled && theirs * CRAWL_FACTOR < ours && pays)
                .then(|| (id, job.blocks.clone()))
        })?;
        self.cut(id, blocks.start, now);
        Some(blocks)
    }

    /// This source's share of what nobody has been asked for, with readers' blocks first.
    fn fresh_work(
        &self,
        source: usize,
        team: &[usize],
        unserved: usize,
        now: Instant,
    ) -> Option<Range<u64>> {
        let mut open = self.needed();
        self.held.runs().chain(self.asked()).for_each(|blocks| open.remove(blocks));
        let for_reader = self.readers.values().find_map(|reader| {
            let run = open.runs().find(|run| run.end > reader.start && run.start < reader.end)?;
            Some(run.start.max(reader.start)..run.end)
        });
        let run = for_reader.or_else(|| open.runs().next())?;
        let share = if self.sources.get(&source)?.has_delivered() {
            self.share_by_rate(source, team, open.len(), now)
        } else {
            open.len().div_ceil(unserved as u64).min(FIRST_ROUND_BLOCKS / team.len() as u64)
        };
        Some(first(run, share))
    }

    /// What it can fetch in the time that the whole team needs for all that is left.
    fn share_by_rate(&self, source: usize, team: &[usize], open: u64, now: Instant) -> u64 {
        let left = open + self.asked().map(|blocks| count(&blocks)).sum::<u64>();
        let proven = team.iter().filter_map(|source| self.sources.get(source));
        let total: f64 =
            proven.filter(|pace| pace.has_delivered()).map(|pace| pace.rate(now)).sum();
        let seconds = (left as f64 / total).min(REQUEST_SECONDS);
        (self.rate(source, now) * seconds).ceil() as u64
    }

    /// Takes the end of the request that would finish last, so that both finish together.
    fn steal_tail(&mut self, source: usize, now: Instant) -> Option<Range<u64>> {
        let pace = self.sources.get(&source)?;
        let (ours, latency) = (pace.rate(now), pace.latency());
        // On a mere guess of its own rate, a source takes over only from one that had its chance.
        let open_to_theft = self.jobs.iter().filter(|(_, job)| {
            !job.throttled && (pace.has_delivered() || now - job.started > LONG_SILENCE)
        });
        let (alone, id, job) = open_to_theft
            .map(|(&id, job)| (count(&job.blocks) as f64 / self.rate(job.source, now), id, job))
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        let (left, theirs) = (count(&job.blocks) as f64, self.rate(job.source, now));
        let kept = ((latency + left / ours) / (theirs.recip() + ours.recip())).floor();
        let together = latency + (left - kept) / ours;
        if kept >= left || together > alone * WORTHWHILE_FRACTION - WORTHWHILE_SECONDS {
            return None;
        }
        let stolen = job.blocks.start + kept as u64..job.blocks.end;
        self.cut(id, stolen.start, now);
        Some(stolen)
    }

    /// Makes an extra request for a reader whose next block is not about to arrive.
    fn hurry(&mut self, reader: Range<u64>, team: &[usize], now: Instant) -> Option<Order> {
        let gap = self.held.first_gap(reader.clone()).filter(|gap| gap.start == reader.start)?;
        let source = *team.iter().min_by_key(|&&source| self.load(source))?;
        if self.load(source) >= MAX_JOBS_PER_SOURCE {
            return None;
        }
        if let Some(id) = self.job_for(gap.start) {
            let job = self.jobs.get(&id)?;
            let pace = self.sources.get(&job.source).filter(|pace| pace.has_delivered());
            let reach = pace.map_or(0, |pace| (pace.rate(now) * NEAR_SECONDS) as u64);
            if gap.start - job.blocks.start <= reach.max(NEAR_BLOCKS) {
                return None;
            }
            self.cut(id, gap.start, now);
        }
        let mut asked = BlockSet::default();
        self.asked().for_each(|blocks| asked.insert(blocks));
        let blocks = first(asked.first_gap(gap)?, FIRST_ROUND_BLOCKS);
        Some(self.start(source, blocks, now))
    }

    fn needed(&self) -> BlockSet {
        let mut needed = self.wanted.clone();
        self.readers.values().for_each(|blocks| needed.insert(blocks.clone()));
        needed
    }

    fn asked(&self) -> impl Iterator<Item = Range<u64>> {
        self.jobs.values().map(|job| job.blocks.clone())
    }

    fn job_for(&self, index: u64) -> Option<JobId> {
        self.jobs.iter().find(|(_, job)| job.blocks.contains(&index)).map(|(&id, _)| id)
    }

    fn rate(&self, source: usize, now: Instant) -> f64 {
        self.sources.get(&source).map_or(0.0, |pace| pace.rate(now))
    }
}

fn count(blocks: &Range<u64>) -> u64 {
    blocks.end - blocks.start
}

/// About `share` blocks from the start of a run, leaving no scrap behind.
fn first(run: Range<u64>, share: u64) -> Range<u64> {
    let end = run.start.saturating_add(share.max(MIN_SHARE_BLOCKS));
    run.start..if run.end.saturating_sub(end) < MIN_SHARE_BLOCKS { run.end } else { end }
}
