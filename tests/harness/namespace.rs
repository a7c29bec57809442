//! A network namespace whose only way out is a TUN device that the test holds.

use std::{
    fs::File,
    io,
    net::Ipv4Addr,
    os::fd::{AsFd, AsRawFd},
    process::{self, Command},
    thread,
};

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

/// Large packets keep the switch cheap in a debug build.
pub const MTU: usize = 9000;
const DEVICE: &str = "wan";

/// It has no name: the kernel removes it with its last file and process.
pub struct Namespace(File);

impl Namespace {
    /// A namespace that owns the /24 around `source` and sends from `source` by default, and the
    /// device on which its packets for all other addresses appear.
    pub fn new(source: Ipv4Addr) -> (Self, File) {
        let make = move || {
            leave_the_network().expect("this account may make network namespaces");
            let device = open_tun().expect("this account may make TUN devices");
            let [a, b, c, _] = source.octets();
            for step in [
                "link set lo up".to_owned(),
                format!("link set {DEVICE} mtu {MTU} txqueuelen 4096 up"),
                format!("address add {source}/32 dev {DEVICE}"),
                format!("route add local {a}.{b}.{c}.0/24 dev lo src {source}"),
                format!("route add default dev {DEVICE}"),
            ] {
                let status = Command::new("ip").args(step.split(' ')).status().unwrap();
                assert!(status.success(), "ip {step}");
            }
            (Self(File::open("/proc/thread-self/ns/net").unwrap()), device)
        };
        thread::spawn(make).join().unwrap()
    }

    /// Moves the calling thread in.
    pub fn enter(&self) {
        move_into_link_name_space(self.0.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
    }

    /// The words that run a command inside.
    pub fn launcher(&self) -> [String; 2] {
        ["nsenter".into(), format!("--net=/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())]
    }
}

#[expect(unsafe_code, reason = "the system call has no safe wrapper")]
fn leave_the_network() -> io::Result<()> {
    // SAFETY: only unsharing the table of file descriptors can harm other threads.
    Ok(unsafe { unshare_unsafe(UnshareFlags::NEWNET) }?)
}

#[expect(unsafe_code, reason = "the system call has no safe wrapper")]
fn open_tun() -> io::Result<File> {
    let device = File::options().read(true).write(true).open("/dev/net/tun")?;
    let mut request = [0_u8; size_of::<libc::ifreq>()];
    let flags = (libc::IFF_TUN | libc::IFF_NO_PI) as libc::c_short;
    request[..DEVICE.len()].copy_from_slice(DEVICE.as_bytes());
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&flags.to_ne_bytes());
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, and `request` is as large as one.
    match unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) } {
        0 => Ok(device),
        _ => Err(io::Error::last_os_error()),
    }
}
