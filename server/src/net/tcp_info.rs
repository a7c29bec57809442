//! What the kernel knows of a TCP connection. Only Linux is asked; elsewhere nothing is known.

use std::{
    os::fd::{AsRawFd as _, RawFd},
    time::Duration,
};

use tokio::net::TcpStream;

pub(super) struct TcpInfo {
    /// The least round-trip time seen, which leaves out the time spent in queues.
    pub(super) rtt: Option<Duration>,
    /// How many bytes the other side has acknowledged.
    pub(super) acked: u64,
}

/// Asks about a socket while hyper has borrowed it. It never leaves the task that owns the socket.
#[derive(Clone, Copy)]
pub(super) struct Probe(RawFd);

impl Probe {
    pub(super) fn of(stream: &TcpStream) -> Self {
        Self(stream.as_raw_fd())
    }

    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "neither std nor rustix offers TCP_INFO")]
    pub(super) fn read(self) -> Option<TcpInfo> {
        let mut length = size_of::<libc::tcp_info>() as libc::socklen_t;
        // SAFETY: the struct is all integers, so zeros are valid, and the kernel writes at most
        // `length` bytes into it.
        let (status, info) = unsafe {
            let mut info: libc::tcp_info = std::mem::zeroed();
            let out = (&raw mut info).cast();
            (libc::getsockopt(self.0, libc::IPPROTO_TCP, libc::TCP_INFO, out, &mut length), info)
        };
        // An old kernel fills in less.
        let filled = length as usize > std::mem::offset_of!(libc::tcp_info, tcpi_min_rtt);
        let micros = [info.tcpi_min_rtt, info.tcpi_rtt].into_iter().find(|&m| m != 0 && m != !0);
        (status == 0 && filled).then(|| TcpInfo {
            rtt: micros.map(|micros| Duration::from_micros(micros.into())),
            acked: info.tcpi_bytes_acked,
        })
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn read(self) -> Option<TcpInfo> {
        None
    }
}
