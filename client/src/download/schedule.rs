//! Dividing a download among lanes, one for each source. No I/O; times are seconds since the start.
//!
//! A lane asks for everything from some offset on, and reads until it meets bytes that are there
//! already. Then it takes over the tail of whatever will finish last, as much as lets both end
//! together. A fast lane reads straight through the little that a slow one has done, so adding a
//! source that crawls costs nothing.

use std::ops::Range;

use super::gaps::Gaps;

/// A rate forgets half of its past in this many seconds.
const HALF_LIFE: f64 = 0.5;
/// A lane is not left with less than this to do: it is raced instead.
const LEAST_SHARE: f64 = 32_768.0;

pub(super) struct Schedule {
    missing: Gaps,
    lanes: Vec<Lane>,
    /// What a new request costs before it flows at full speed.
    setup: f64,
}

#[derive(Clone)]
struct Lane {
    /// The offset of its next byte, while it is reading.
    position: Option<u64>,
    bytes: f64,
    seconds: f64,
    updated: f64,
}

impl Lane {
    /// Until they are measured, all lanes are thought alike.
    const NEW: Self = Self { position: None, bytes: 100_000.0, seconds: 0.1, updated: 0.0 };

    fn aged(&self, now: f64) -> Self {
        let span = if self.position.is_some() { now - self.updated } else { 0.0 };
        let kept = 0.5_f64.powf(span / HALF_LIFE);
        let seconds = self.seconds * kept + (1.0 - kept) * HALF_LIFE / std::f64::consts::LN_2;
        Self { position: self.position, bytes: self.bytes * kept, seconds, updated: now }
    }

    fn rate(&self, now: f64) -> f64 {
        let lane = self.aged(now);
        (lane.bytes / lane.seconds).max(1.0)
    }
}

impl Schedule {
    /// The lanes start evenly spread over the first gap.
    pub(super) fn new(missing: Gaps, lanes: usize, setup: f64) -> Self {
        let first = missing.ranges().first().cloned().unwrap_or_default();
        let share = (first.end - first.start) / lanes as u64;
        let lane = |index| Lane { position: Some(first.start + share * index), ..Lane::NEW };
        Self { missing, lanes: (0..lanes as u64).map(lane).collect(), setup }
    }

    pub(super) fn is_done(&self) -> bool {
        self.missing.ranges().is_empty()
    }

    /// What `lane` should ask for, or nothing while no request would pay.
    pub(super) fn claim(&mut self, lane: usize, now: f64) -> Option<Range<u64>> {
        let planned = self.heading(&self.lanes[lane]);
        let start = planned.or_else(|| self.best_start(self.lanes[lane].rate(now), now));
        self.lanes[lane] = Lane { position: start, ..self.lanes[lane].aged(now) };
        Some(start?..self.missing.ranges().last()?.end)
    }

    /// Notes that `lane` received `range`, and returns how many of those bytes were new.
    pub(super) fn record(&mut self, lane: usize, range: Range<u64>, now: f64) -> u64 {
        let aged = self.lanes[lane].aged(now);
        let bytes = aged.bytes + (range.end - range.start) as f64;
        self.lanes[lane] = Lane { position: Some(range.end), bytes, ..aged };
        self.missing.fill(range).iter().map(|piece| piece.end - piece.start).sum()
    }

    /// Whether `lane` does better to read on than to ask for something else.
    pub(super) fn should_continue(&self, lane: usize, now: f64) -> bool {
        let me = &self.lanes[lane];
        let (Some(position), Some(next)) = (me.position, self.heading(me)) else { return false };
        let rate = me.rate(now);
        let in_good_hands = || {
            self.lanes
                .iter()
                .any(|other| other.position == Some(next) && other.rate(now) > rate / 4.0)
        };
        next == position || ((next - position) as f64 <= rate * self.setup && !in_good_hands())
    }

    /// `lane` has stopped reading.
    pub(super) fn release(&mut self, lane: usize, now: f64) {
        self.lanes[lane] = Lane { position: None, ..self.lanes[lane].aged(now) };
    }

    fn heading(&self, lane: &Lane) -> Option<u64> {
        self.missing.next_from(lane.position?)
    }

    fn best_start(&self, rate: f64, now: f64) -> Option<u64> {
        let headings: Vec<(u64, f64)> = self
            .lanes
            .iter()
            .filter_map(|lane| Some((self.heading(lane)?, lane.rate(now))))
            .collect();
        let mut starts = self.missing.ranges().iter().map(|gap| gap.start);
        if let Some(orphan) = starts.find(|start| headings.iter().all(|(at, _)| at != start)) {
            return Some(orphan);
        }
        let stretches = headings.iter().filter_map(|&(start, _)| {
            let gap = self.missing.ranges().iter().find(|gap| gap.contains(&start))?;
            let end = headings.iter().map(|h| h.0).filter(|&at| at > start).fold(gap.end, u64::min);
            let pace = headings.iter().filter(|h| h.0 == start).map(|h| h.1).fold(0.0, f64::max);
            Some((start, (end - start) as f64, pace))
        });
        let (start, length, pace) = stretches.max_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)))?;
        let together = (length + rate * self.setup) / (rate + pace);
        let kept = if pace * together < LEAST_SHARE { 0.0 } else { pace * together };
        let finish = self.setup + (length - kept) / rate;
        (kept < length && length / pace - finish > self.setup / 2.0).then_some(start + kept as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::{Gaps, Schedule};

    const SIZE: u64 = 32 << 20;
    const SETUP: f64 = 0.25;
    const TICK: f64 = 0.005;
    const LINK: f64 = 5e6;

    /// How long the download takes when `rate(lane, time)` is what each source delivers.
    fn seconds(lanes: usize, rate: impl Fn(usize, f64) -> f64) -> f64 {
        let mut schedule = Schedule::new(Gaps::whole(SIZE), lanes, SETUP);
        let mut requests = vec![None; lanes];
        let mut now = 0.0;
        while !schedule.is_done() {
            assert!(now < 100.0, "the download never ends");
            for (lane, request) in requests.iter_mut().enumerate() {
                let Some((range, flows_at)) = request else {
                    *request = schedule.claim(lane, now).map(|range| (range, now + SETUP));
                    continue;
                };
                let end = range.end.min(range.start + (rate(lane, now) * TICK) as u64);
                if now >= *flows_at && end > range.start {
                    schedule.record(lane, range.start..end, now);
                    range.start = end;
                    if range.is_empty() || !schedule.should_continue(lane, now) {
                        schedule.release(lane, now);
                        *request = None;
                    }
                }
            }
            now += TICK;
        }
        now
    }

    #[test]
    fn equal_sources_add_up() {
        let alone = seconds(1, |_, _| LINK);
        assert!(alone / seconds(2, |_, _| LINK) > 1.9);
        assert!(alone / seconds(3, |_, _| LINK) > 2.7);
    }

    #[test]
    fn the_faster_source_gets_more() {
        let ideal = SETUP + SIZE as f64 / (1.3 * LINK);
        for slow in 0..2 {
            let taken = seconds(2, |lane, _| if lane == slow { 0.3 * LINK } else { LINK });
            assert!(taken < ideal * 1.1, "{taken} against {ideal}");
        }
    }

    #[test]
    fn a_second_source_that_crawls_costs_nothing() {
        let alone = seconds(1, |_, _| LINK);
        for crawl in [0.0, 1e3, 2e4, 1e5, 3e5, 5e5] {
            let taken = seconds(2, |lane, _| if lane == 1 { crawl } else { LINK });
            assert!(taken <= alone + TICK, "{crawl}: {taken} against {alone}");
        }
    }

    #[test]
    fn a_source_that_hangs_is_replaced_whenever_it_does() {
        let alone = seconds(1, |_, _| LINK);
        for (hung, from) in [(0, 0.0), (0, 1.0), (1, 2.0), (0, 3.5), (1, 3.59)] {
            let taken = seconds(2, |lane, now| if lane == hung && now > from { 0.0 } else { LINK });
            assert!(taken <= alone + 2.0 * SETUP, "{hung} from {from}: {taken} against {alone}");
        }
    }
}
