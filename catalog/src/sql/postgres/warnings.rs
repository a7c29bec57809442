//! Hears the server's warnings.
//!
//! When a commit's wait for the standby is cancelled, PostgreSQL reports success and adds only a
//! warning. The driver turns warnings into `tracing` events, so this listens for those. The
//! standby's position would tell the same, but an ordinary role may not read it.

use std::{cell::Cell, sync::LazyLock};

use tracing::{
    Dispatch, Event, Level, Metadata, Subscriber,
    instrument::WithSubscriber,
    level_filters::{LevelFilter, STATIC_MAX_LEVEL},
    span::{Attributes, Id, Record},
};

const _: () = assert!(
    !matches!(STATIC_MAX_LEVEL, LevelFilter::OFF | LevelFilter::ERROR),
    "without warnings, a commit that no standby has would be acknowledged"
);

static LISTENER: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(Listener));

tokio::task_local! {
    static WARNED: Cell<bool>;
}

/// Runs a call to the driver, and says whether the server warned meanwhile.
///
/// Every call must go through here: `tracing` decides once, at the first warning, who hears them.
pub(super) async fn listen<T>(call: impl Future<Output = T>) -> (T, bool) {
    let call = async { (call.await, WARNED.with(Cell::get)) };
    WARNED.scope(Cell::new(false), call.with_subscriber(LISTENER.clone())).await
}

struct Listener;

impl Subscriber for Listener {
    fn enabled(&self, event: &Metadata<'_>) -> bool {
        event.target() == "sqlx::postgres::notice" && *event.level() == Level::WARN
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::WARN)
    }

    fn event(&self, event: &Event<'_>) {
        if self.enabled(event.metadata()) {
            let _ = WARNED.try_with(|warned| warned.set(true));
        }
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
