//! Measures a link with UDP, so that the figures are the link's and not a congestion controller's.
//! Every host runs the meter, which counts large datagrams and answers small ones with its count.

use std::net::{Ipv4Addr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};

const PORT: u16 = 7099;
const PACKET_BITS: f64 = 1500.0 * 8.0;
const FILLER: [u8; 1500 - 28] = [0; 1472];

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub(crate) rtt_ms: f64,
    pub(crate) mbit: f64,
    pub(crate) loss_percent: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Count {
    question: u64,
    packets: u64,
    /// When the latest run of packets without a question between them began and ended.
    first_seconds: f64,
    last_seconds: f64,
}

pub(super) fn serve() -> Result<()> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
    // A meter that waits for the processor must not lose packets that the link delivered. Only
    // root may go beyond the machine's limit, and the limit is next best.
    let room = 16 << 20;
    rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, room)
        .or_else(|_| rustix::net::sockopt::set_socket_recv_buffer_size(&socket, room))?;
    let start = Instant::now();
    let mut count = Count { question: 0, packets: 0, first_seconds: 0.0, last_seconds: 0.0 };
    let mut asked = true;
    let mut packet = [0; 1500];
    loop {
        let (size, sender) = socket.recv_from(&mut packet)?;
        if let Ok(question) = packet[..size].try_into() {
            count.question = u64::from_be_bytes(question);
            asked = true;
            let _ = socket.send_to(&serde_json::to_vec(&count)?, sender);
        } else {
            count.packets += 1;
            count.last_seconds = start.elapsed().as_secs_f64();
            if std::mem::take(&mut asked) {
                count.first_seconds = count.last_seconds;
            }
        }
    }
}

/// Nothing, if the meter does not answer.
pub(super) fn measure(meter: Ipv4Addr, mbit: f64) -> Result<Option<Reading>> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    socket.connect((meter, PORT))?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    Ok(Path { socket, asked: Vec::new() }.read(mbit))
}

struct Path {
    socket: UdpSocket,
    /// When each question was sent.
    asked: Vec<Instant>,
}

impl Path {
    fn read(&mut self, mbit: f64) -> Option<Reading> {
        let rtts: Vec<_> = (0..4).map(|_| Some(self.ask()?.0)).collect::<Option<_>>()?;
        let (_, before) = self.ask()?;
        // Below the rate, what is missing was lost; above it, what arrives is the rate.
        let sent = self.send(mbit * 0.5, Duration::from_millis(500));
        let (_, gentle) = self.ask()?;
        self.send(mbit * 1.5, Duration::from_millis(1500));
        let (_, flooded) = self.ask()?;
        let bits = (flooded.packets - gentle.packets).saturating_sub(1) as f64 * PACKET_BITS;
        Some(Reading {
            rtt_ms: rtts.iter().min()?.as_secs_f64() * 1e3,
            mbit: bits / (flooded.last_seconds - flooded.first_seconds) / 1e6,
            loss_percent: 100.0 * (1.0 - (gentle.packets - before.packets) as f64 / sent as f64),
        })
    }

    /// Asks again and again, since a question or its answer may be lost.
    fn ask(&mut self) -> Option<(Duration, Count)> {
        let (start, first) = (Instant::now(), self.asked.len());
        let mut packet = [0; 256];
        while start.elapsed() < Duration::from_secs(6) {
            let question = self.asked.len() as u64;
            self.asked.push(Instant::now());
            let _ = self.socket.send(&question.to_be_bytes());
            while let Ok(size) = self.socket.recv(&mut packet) {
                let count: Count = serde_json::from_slice(&packet[..size]).ok()?;
                if count.question as usize >= first {
                    return Some((self.asked.get(count.question as usize)?.elapsed(), count));
                }
            }
        }
        None
    }

    /// Gives the number of packets sent.
    fn send(&self, mbit: f64, time: Duration) -> u64 {
        let gap = Duration::from_secs_f64(PACKET_BITS / (mbit * 1e6));
        let packets = (time.div_duration_f64(gap) as u32).max(10);
        let start = Instant::now();
        for packet in 0..packets {
            thread::sleep((gap * packet).saturating_sub(start.elapsed()));
            let _ = self.socket.send(&FILLER);
        }
        packets.into()
    }
}
