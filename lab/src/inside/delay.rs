//! Delay and loss for a kernel without netem: a TUN device whose packets are written back later.
//! TCP sees a real round trip, which it would not through a proxy.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::network::Link;

/// Packets are moved in batches this far apart at least, which costs far less than a wake-up each.
const TICK: Duration = Duration::from_micros(250);

#[derive(Debug)]
pub(super) struct DelayLine {
    device: File,
    delay: Duration,
    loss: f64,
    random: StdRng,
    /// Bounded by the shaper in front: the link's rate times its delay.
    flying: VecDeque<(Instant, Vec<u8>)>,
}

impl DelayLine {
    pub(super) fn open(name: &str, link: &Link, seed: u64) -> Result<Self> {
        Ok(Self {
            device: create_tun(name)
                .with_context(|| format!("cannot make the TUN device {name}"))?,
            delay: link.rtt() / 2,
            loss: link.loss_percent / 100.0,
            random: StdRng::seed_from_u64(seed),
            flying: VecDeque::new(),
        })
    }

    pub(super) fn run(mut self) -> Result<()> {
        loop {
            let next =
                self.flying.front().map(|(due, _)| due.saturating_duration_since(Instant::now()));
            let timeout = next.map(Timespec::try_from).transpose()?;
            match poll(&mut [PollFd::new(&self.device, PollFlags::IN)], timeout.as_ref()) {
                Ok(_) | Err(rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
            self.take_in()?;
            while let Some((_, packet)) =
                self.flying.pop_front_if(|(due, _)| *due <= Instant::now())
            {
                self.device.write_all(&packet)?;
            }
            std::thread::sleep(TICK);
        }
    }

    fn take_in(&mut self) -> io::Result<()> {
        let mut packet = [0; 2048];
        loop {
            match self.device.read(&mut packet) {
                Ok(_) if self.random.random_bool(self.loss) => {}
                Ok(size) => {
                    self.flying.push_back((Instant::now() + self.delay, packet[..size].to_vec()))
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }
}

#[expect(unsafe_code, reason = "a TUN device is made by an ioctl")]
fn create_tun(name: &str) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/net/tun")?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    for (slot, byte) in ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    let ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as libc::c_short;
    let mut request =
        libc::ifreq { ifr_name, ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_flags } };
    // SAFETY: the descriptor is open, and TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    match unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) } {
        0 => Ok(file),
        _ => Err(io::Error::last_os_error()),
    }
}
