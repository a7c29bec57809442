//! Finds the addresses of the other nodes and of the catalog's hosts.
//!
//! The system's resolver blocks and cannot be cancelled. Called once for each connection, as the
//! HTTP and database clients would, a silent DNS server takes every thread that the disk needs.
//! Here each name has at most one look-up running, on a thread of its own, and its last known
//! addresses stand in while that is slow or fails.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, ToSocketAddrs},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{sync::watch, time::timeout};

const DEADLINE: Duration = Duration::from_secs(10);
/// How long a look-up is waited for when there are earlier addresses to fall back on.
const PATIENCE: Duration = Duration::from_millis(250);
const MAX_NAMES: usize = 1024;

/// Clones share their look-ups.
#[derive(Debug, Clone)]
pub struct Resolver {
    names: Arc<Mutex<HashMap<String, watch::Sender<Entry>>>>,
    ask: fn(&str) -> io::Result<Vec<IpAddr>>,
}

#[derive(Debug, Default)]
struct Entry {
    running: bool,
    /// From the last look-up that succeeded.
    addresses: Vec<IpAddr>,
    failure: Option<String>,
}

impl Default for Resolver {
    fn default() -> Self {
        Self { names: Arc::default(), ask: ask_the_system }
    }
}

impl Resolver {
    /// One or more addresses. `host` may be an address itself, with or without brackets.
    pub async fn resolve(&self, host: &str) -> io::Result<Vec<IpAddr>> {
        if let Some(address) = literal(host) {
            return Ok(vec![address]);
        }
        let mut entry = self.look_up(host)?;
        let patience = if entry.borrow().addresses.is_empty() { DEADLINE } else { PATIENCE };
        let _ = timeout(patience, entry.wait_for(|entry| !entry.running)).await;
        let entry = entry.borrow();
        if entry.addresses.is_empty() {
            let why = entry.failure.as_deref().unwrap_or("the DNS server does not answer");
            return Err(io::Error::other(format!("cannot resolve {host}: {why}")));
        }
        Ok(entry.addresses.clone())
    }

    /// What `host` last resolved to, without asking anyone.
    pub fn known(&self, host: &str) -> Vec<IpAddr> {
        let remembered = || Some(self.names.lock().get(host)?.borrow().addresses.clone());
        literal(host).map(|address| vec![address]).or_else(remembered).unwrap_or_default()
    }

    /// Starts a look-up unless one is running.
    fn look_up(&self, host: &str) -> io::Result<watch::Receiver<Entry>> {
        let mut names = self.names.lock();
        if names.len() >= MAX_NAMES && !names.contains_key(host) {
            names.retain(|_, entry| entry.borrow().running);
            if names.len() >= MAX_NAMES {
                return Err(io::Error::other("too many names are being resolved"));
            }
        }
        let entry = names.entry(host.to_owned()).or_default();
        if !entry.borrow().running {
            let shared = entry.clone();
            let host = host.to_owned();
            let ask = self.ask;
            entry.send_modify(|entry| entry.running = true);
            let work = move || finish(&shared, ask(&host));
            if let Err(error) = thread::Builder::new().name("dns".to_owned()).spawn(work) {
                finish(entry, Err(error));
            }
        }
        Ok(entry.subscribe())
    }
}

fn finish(entry: &watch::Sender<Entry>, outcome: io::Result<Vec<IpAddr>>) {
    entry.send_modify(|entry| {
        entry.running = false;
        match outcome {
            Ok(addresses) => entry.addresses = addresses,
            Err(error) => entry.failure = Some(error.to_string()),
        }
    });
}

fn literal(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

fn ask_the_system(host: &str) -> io::Result<Vec<IpAddr>> {
    Ok((host, 0).to_socket_addrs()?.map(|socket| socket.ip()).collect())
}

#[cfg(test)]
mod tests {
    use std::{
        net::Ipv4Addr,
        sync::atomic::{AtomicUsize, Ordering},
    };

    use super::*;

    const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

    #[tokio::test]
    async fn a_failing_or_silent_server_costs_one_thread_and_no_known_address() {
        static ASKED: AtomicUsize = AtomicUsize::new(0);
        let ask = |_: &str| match ASKED.fetch_add(1, Ordering::SeqCst) {
            0 => Ok(vec![ADDRESS]),
            1 => Err(io::Error::other("the server failed")),
            _ => loop {
                thread::park();
            },
        };
        let resolver = Resolver { ask, ..Resolver::default() };
        for _ in 0..6 {
            assert_eq!(resolver.resolve("node.test").await.unwrap(), [ADDRESS]);
        }
        assert!(ASKED.load(Ordering::SeqCst) <= 3);
        assert_eq!(resolver.known("node.test"), [ADDRESS]);
    }

    #[tokio::test]
    async fn an_unknown_name_is_an_error_and_an_address_needs_no_server() {
        let ask = |_: &str| Err(io::Error::other("no such name"));
        let resolver = Resolver { ask, ..Resolver::default() };
        let error = resolver.resolve("node.test").await.unwrap_err();
        assert_eq!(error.to_string(), "cannot resolve node.test: no such name");
        assert!(resolver.resolve("[::1]").await.unwrap()[0].is_loopback());
    }
}
