//! Ctrl-C as an error. Every wait goes through here and fails once a signal has come, so the stack
//! unwinds and whatever owns a container, a process or a folder removes it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

const GLANCE: Duration = Duration::from_millis(100);

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, the signals that would end the process fail its waits instead.
pub(crate) fn catch() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&RAISED))?;
    }
    Ok(())
}

pub(crate) fn check() -> Result<()> {
    ensure!(!RAISED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

pub(crate) fn sleep(time: Duration) -> Result<()> {
    sleep_until(Instant::now() + time)
}

pub(crate) fn sleep_until(end: Instant) -> Result<()> {
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        check()?;
        thread::sleep(left.min(GLANCE));
    }
    check()
}

pub(crate) fn receive<T>(from: &Receiver<T>, limit: Duration) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < limit {
        check()?;
        match from.recv_timeout(GLANCE) {
            Ok(value) => return Ok(value),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("it ended without an answer"),
        }
    }
    bail!("no answer in {} s", limit.as_secs())
}

/// Repeats `attempt` until it succeeds; after `limit`, fails with its last error.
pub(crate) fn retry<T>(
    awaited: &str,
    limit: Duration,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return Ok(value),
            Err(_) if start.elapsed() < limit => sleep(2 * GLANCE)?,
            late => return late.with_context(|| format!("gave up waiting for {awaited}")),
        }
    }
}
