//! Links between sites with real delay. Packets are held back one by one, so the kernel measures
//! the round trip as it would on a wire.

use std::{
    collections::{BTreeMap, VecDeque},
    fs::File,
    io::{Read, Write},
    sync::{Arc, Weak},
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};

use super::namespace::MTU;

/// A link drops what would have to queue for longer than this.
const BUFFER: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy)]
pub struct Link {
    rtt: Duration,
    bits_per_second: f64,
}

impl Link {
    pub const fn rtt_ms(millis: u64) -> Self {
        Self { rtt: Duration::from_millis(millis), bits_per_second: f64::INFINITY }
    }

    pub const fn mbit(self, rate: f64) -> Self {
        Self { bits_per_second: rate * 1e6, ..self }
    }
}

/// One direction of a link.
struct Lane {
    link: Link,
    cut: bool,
    busy_until: Instant,
    in_flight: VecDeque<(Instant, Vec<u8>)>,
    carried: usize,
}

impl Lane {
    fn new(link: Link) -> Self {
        Self { link, cut: false, busy_until: Instant::now(), in_flight: [].into(), carried: 0 }
    }

    fn accept(&mut self, packet: &[u8], now: Instant) {
        if !self.cut && self.busy_until < now + BUFFER {
            let sending = packet.len() as f64 * 8.0 / self.link.bits_per_second;
            self.busy_until = self.busy_until.max(now) + Duration::from_secs_f64(sending);
            self.in_flight.push_back((self.busy_until + self.link.rtt / 2, packet.to_vec()));
            self.carried += packet.len();
        }
    }
}

/// By the indices of the sending and the receiving port.
type Lanes = Mutex<BTreeMap<(usize, usize), Lane>>;

/// Where a site is plugged in.
pub(super) struct Port {
    pub site: String,
    pub prefix: [u8; 3],
    pub device: File,
}

pub struct Wan {
    sites: Vec<String>,
    lanes: Arc<Lanes>,
}

impl Wan {
    pub(super) fn new(ports: Vec<Port>, link: Link) -> Self {
        let sites: Vec<_> = ports.iter().map(|port| port.site.clone()).collect();
        let pairs = (0..sites.len()).flat_map(|from| (0..sites.len()).map(move |to| (from, to)));
        let lanes = Arc::new(Mutex::new(pairs.map(|pair| (pair, Lane::new(link))).collect()));
        let weak = Arc::downgrade(&lanes);
        thread::spawn(move || switch(&ports, &weak));
        Self { sites, lanes }
    }

    /// Changes the link between two sites, in both directions.
    pub fn set(&self, a: &str, b: &str, link: Link) {
        self.lane(a, b, |lane| lane.link = link);
        self.lane(b, a, |lane| lane.link = link);
    }

    /// Drops every packet between `site` and the others. The catalog has links of its own.
    pub fn isolate(&self, site: &str) {
        for other in &self.sites {
            self.lane(site, other, |lane| lane.cut = true);
            self.lane(other, site, |lane| lane.cut = true);
        }
    }

    pub fn heal(&self) {
        self.lanes.lock().values_mut().for_each(|lane| lane.cut = false);
    }

    /// Bytes sent from one site to another so far, with their headers.
    pub fn carried(&self, from: &str, to: &str) -> usize {
        self.lane(from, to, |lane| lane.carried)
    }

    pub fn carried_into(&self, site: &str) -> usize {
        self.sites.iter().map(|from| self.carried(from, site)).sum()
    }

    fn lane<T>(&self, from: &str, to: &str, visit: impl FnOnce(&mut Lane) -> T) -> T {
        let index = |name| self.sites.iter().position(|site| site == name).expect("a known site");
        visit(self.lanes.lock().get_mut(&(index(from), index(to))).unwrap())
    }
}

/// Moves packets until the `Wan` is dropped.
fn switch(ports: &[Port], lanes: &Weak<Lanes>) {
    let mut watched: Vec<_> = ports.iter().map(|p| PollFd::new(&p.device, PollFlags::IN)).collect();
    let mut buffer = [0; MTU];
    while let Some(lanes) = lanes.upgrade() {
        let now = Instant::now();
        let mut wake = now + Duration::from_millis(100);
        let mut lanes = lanes.lock();
        for from in (0..ports.len()).filter(|&i| watched[i].revents().contains(PollFlags::IN)) {
            let length = (&ports[from].device).read(&mut buffer).unwrap();
            let packet = &buffer[..length];
            let is_ipv4 = packet[0] >> 4 == 4;
            if let Some(to) = ports.iter().position(|p| is_ipv4 && packet[16..19] == p.prefix) {
                lanes.get_mut(&(from, to)).unwrap().accept(packet, now);
            }
        }
        for (&(_, to), lane) in lanes.iter_mut() {
            while let Some((_, packet)) = lane.in_flight.pop_front_if(|(due, _)| *due <= now) {
                (&ports[to].device).write_all(&packet).unwrap();
            }
            wake = lane.in_flight.front().map_or(wake, |(due, _)| wake.min(*due));
        }
        drop(lanes);
        let pause = wake.saturating_duration_since(Instant::now()).try_into().unwrap();
        rustix::io::retry_on_intr(|| poll(&mut watched, Some(&pause))).unwrap();
    }
}
