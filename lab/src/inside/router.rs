//! The router's main process. It makes a device for each direction of each link: a packet routed
//! into one comes back to the router late, at the link's rate, or not at all.

use std::process::Command;
use std::sync::mpsc;
use std::thread;

use anyhow::Result;

use super::delay::DelayLine;
use super::dns::Zone;
use crate::network::{Link, Pipe, Topology, burst_bytes};
use crate::{process, report};

/// Printed once the devices exist.
pub(crate) const READY: &str = "The pipes are laid";

pub(super) fn run(topology: &Topology, seed: u64) -> Result<()> {
    let netem = shell("tc qdisc add dev lo root netem; tc qdisc del dev lo root").is_ok();
    let (failures, failure) = mpsc::channel();
    for (pipe, seed) in
        topology.pipes()?.iter().zip(0..).map(|(pipe, n)| (pipe, seed.wrapping_add(n)))
    {
        if netem {
            shell(&netem_pipe(pipe))?;
        } else {
            let line = DelayLine::open(&pipe.device(), pipe.link, seed)?;
            shell(&shaped_tun(pipe))?;
            let failures = failures.clone();
            thread::spawn(move || failures.send(line.run()));
        }
    }
    let (zone, socket) = (Zone::new(&topology.hosts())?, Zone::listen()?);
    thread::spawn(move || failures.send(zone.serve(&socket)));
    report::line(&format!("{READY}, with {}", if netem { "netem" } else { "TUN delay lines" }))?;
    failure.recv()?
}

fn shell(script: &str) -> Result<String> {
    process::finish(Command::new("sh").args(["-ec", script]))
}

/// A link queues one round trip of traffic, the classic size for a router's buffer.
fn queue_bytes(link: &Link) -> u64 {
    ((link.mbit * 125.0 * link.rtt_ms) as u64).max(64 * 1024)
}

fn shaped_tun(pipe: &Pipe) -> String {
    let (device, mbit) = (pipe.device(), pipe.link.mbit);
    let (burst, limit) = (burst_bytes(mbit), queue_bytes(pipe.link));
    format!(
        "ip link set {device} txqueuelen 10000 gso_max_segs 1 up
        tc qdisc add dev {device} root tbf rate {mbit}mbit burst {burst} limit {limit}"
    )
}

/// Both ends of the pair have one hardware address, so that without ARP a frame is for the far end.
fn netem_pipe(pipe: &Pipe) -> String {
    let (device, Link { mbit, rtt_ms, loss_percent, .. }) = (pipe.device(), pipe.link);
    // netem's limit also counts the packets that are only being delayed: half a round trip more.
    let (delay, packets) = (rtt_ms / 2.0, queue_bytes(pipe.link) / 1000);
    format!(
        "ip link add {device} address 02:00:00:00:00:01 type veth peer out-{device} address 02:00:00:00:00:01
        ip link set out-{device} arp off up
        ip link set {device} arp off gso_max_segs 1 up
        tc qdisc add dev {device} root netem delay {delay}ms rate {mbit}mbit loss {loss_percent}% limit {packets}"
    )
}
