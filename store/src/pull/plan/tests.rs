//! The plan against modelled links, on a virtual clock.

use std::{ops::Range, time::Duration};

use proptest::{collection::vec, prelude::ProptestConfig, proptest};
use tokio::time::Instant;

use super::{Order, Plan};

const TICK: f64 = 0.002;
const ROUND_TRIP: f64 = 0.08;
/// 40 Mbit/s, in blocks a second.
const LINK: f64 = 76.0;

/// Each source has a link of its own, which its requests share equally.
struct Model {
    plan: Plan,
    rates: Vec<f64>,
    requests: Vec<Request>,
    origin: Instant,
    seconds: f64,
    /// Counts a block again each time it is asked for.
    blocks_asked: u64,
}

struct Request {
    order: Order,
    first_byte: f64,
    arrived: f64,
}

impl Model {
    fn new(blocks: u64, rates: &[f64]) -> Self {
        let mut plan = Plan::default();
        plan.wanted.insert(0..blocks);
        plan.set_sources(rates.len());
        let (rates, origin) = (rates.to_vec(), Instant::now());
        Self { plan, rates, requests: Vec::new(), origin, seconds: 0.0, blocks_asked: 0 }
    }

    fn tick(&mut self) {
        let now = self.origin + Duration::from_secs_f64(self.seconds);
        for order in self.plan.assign(now) {
            self.blocks_asked += order.blocks.end - order.blocks.start;
            self.requests.push(Request {
                order,
                first_byte: self.seconds + ROUND_TRIP,
                arrived: 0.0,
            });
        }
        self.requests.retain(|request| self.plan.is_active(request.order.job));
        let now = now + Duration::from_secs_f64(TICK);
        for request in self.requests.iter_mut().filter(|r| r.first_byte <= self.seconds) {
            let Order { job, source, .. } = request.order;
            request.arrived += self.rates[source] * TICK / self.plan.load(source).max(1) as f64;
            while request.arrived >= 1.0 && self.plan.is_active(job) {
                request.arrived -= 1.0;
                let index = request.order.blocks.next().unwrap();
                assert!(!self.plan.held.contains(index), "block {index} came twice");
                self.plan.delivered(job, now);
                assert!(self.plan.held.contains(index));
            }
        }
        self.seconds += TICK;
        assert!(self.seconds < 600.0, "the pull is stuck");
    }

    /// The seconds that the rest takes.
    fn finish(&mut self) -> f64 {
        let start = self.seconds;
        while self.plan.has_work() {
            self.tick();
        }
        self.seconds - start
    }

    /// The seconds that a reader takes.
    fn read(&mut self, blocks: Range<u64>) -> f64 {
        let (start, reader) = (self.seconds, self.plan.add_reader(blocks.clone()));
        for index in blocks.clone() {
            self.plan.move_reader(reader, index..blocks.end);
            while !self.plan.held.contains(index) {
                self.tick();
            }
        }
        self.plan.remove_reader(reader);
        self.seconds - start
    }
}

/// 5 MB, 16 MiB and 128 MiB.
const SIZES: [u64; 3] = [77, 256, 2048];

#[test]
fn one_source_keeps_its_link_full() {
    for (blocks, rate) in [(256, LINK), (4096, LINK), (100_000, 25.0 * LINK)] {
        let mut model = Model::new(blocks, &[rate]);
        let (seconds, ideal) = (model.finish(), ROUND_TRIP + blocks as f64 / rate);
        assert!(seconds < ideal * 1.04, "{blocks} blocks: {seconds} against {ideal}");
        assert_eq!(model.blocks_asked, blocks);
    }
}

#[test]
fn two_equal_links_nearly_halve_the_time_and_fetch_nothing_twice() {
    for blocks in SIZES {
        let alone = Model::new(blocks, &[LINK]).read(0..blocks);
        let mut model = Model::new(blocks, &[LINK, LINK]);
        let gain = alone / model.read(0..blocks);
        assert!(gain >= 1.7, "{blocks} blocks: {gain}");
        assert_eq!(model.blocks_asked, blocks);
    }
}

#[test]
fn a_crawling_or_dead_source_costs_one_more_request_at_most() {
    for blocks in SIZES {
        let alone = Model::new(blocks, &[LINK]).read(0..blocks);
        for slow in [0.0, LINK / 100.0, LINK / 10.0, LINK / 4.0] {
            for rates in [[LINK, slow], [slow, LINK]] {
                let seconds = Model::new(blocks, &rates).read(0..blocks);
                let limit = alone + 1.1 * ROUND_TRIP;
                assert!(seconds <= limit, "{blocks} blocks, {rates:?}: {seconds} against {alone}");
            }
        }
    }
}

#[test]
fn the_faster_source_does_more() {
    let seconds = Model::new(2048, &[LINK, 3.0 * LINK]).finish();
    assert!(seconds < 1.1 * 2048.0 / (4.0 * LINK), "{seconds}");
}

#[test]
fn a_small_blob_is_asked_of_the_best_source_alone_until_that_stays_silent() {
    let mut model = Model::new(4, &[LINK, LINK]);
    model.finish();
    assert_eq!(model.blocks_asked, 4);
    for blocks in [1, 4] {
        let seconds = Model::new(blocks, &[0.0, LINK]).finish();
        assert!(seconds < 1.5, "{seconds}");
    }
}

#[test]
fn a_small_range_does_not_wait_for_the_rest() {
    for start in [200, 50_000_000] {
        let mut model = Model::new(80_000_000, &[LINK]);
        model.read(0..1);
        let seconds = model.read(start..start + 2);
        assert!(seconds < 2.0 * ROUND_TRIP, "block {start}: {seconds}");
    }
}

#[test]
fn a_reader_who_leaves_ends_the_request() {
    let mut model = Model::new(0, &[LINK]);
    let reader = model.plan.add_reader(0..100);
    model.tick();
    assert_eq!(model.requests.len(), 1);
    model.plan.remove_reader(reader);
    model.tick();
    assert!(model.requests.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn every_block_arrives_once_whatever_the_links_and_readers(
        blocks in 1..600u64,
        mut rates in vec(0.0..4.0 * LINK, 0..5),
        reads in vec((0..600u64, 1..40u64), 0..4),
    ) {
        rates.push(LINK);
        let mut model = Model::new(blocks, &rates);
        for (start, len) in reads {
            model.read(start % blocks..blocks.min(start % blocks + len));
        }
        model.finish();
        assert_eq!(model.plan.held.len(), blocks);
    }
}
