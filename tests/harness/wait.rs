//! Waiting for conditions instead of for times.

use std::{panic::Location, time::Duration};

use tokio::time::{Instant, sleep, timeout, timeout_at};

/// Long enough for a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Repeats `check` until it succeeds. Its last error says what was seen instead.
#[track_caller]
pub fn eventually<T>(mut check: impl AsyncFnMut() -> anyhow::Result<T>) -> impl Future<Output = T> {
    let caller = Location::caller();
    async move {
        let deadline = Instant::now() + PATIENCE;
        let mut seen = anyhow::anyhow!("the first check never returned");
        let mut pause = Duration::from_millis(10);
        while Instant::now() < deadline {
            match timeout_at(deadline, check()).await {
                Ok(Ok(value)) => return value,
                Ok(Err(error)) => seen = error,
                Err(_) => break,
            }
            sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(200));
        }
        panic!("{caller}: still not so after {PATIENCE:?}: {seen:#}");
    }
}

/// Fails the test where it would otherwise hang.
#[track_caller]
pub fn in_time<F: IntoFuture>(work: F) -> impl Future<Output = F::Output> {
    let caller = Location::caller();
    async move {
        let outcome = timeout(PATIENCE, work).await;
        outcome.unwrap_or_else(|_| panic!("{caller}: not done after {PATIENCE:?}"))
    }
}
