//! Whether this node may trust its view.

use std::time::Duration;

use granary_protocol::Code;
use tokio::{sync::watch, time::timeout};

use super::Moment;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Every change acknowledged so far is in the view.
    Current,
    /// Changes of this long may be missing.
    Stale(Duration),
}

#[derive(Debug)]
pub(crate) struct Lease {
    /// Absent for a node with a catalog of its own, whose every change passes through it.
    length: Option<Duration>,
    state: watch::Sender<State>,
}

#[derive(Debug, Clone, Copy)]
struct State {
    /// When the last renewal was sent, or when the node started.
    since: Moment,
    /// How old the view was then.
    age: Duration,
    held: bool,
    /// When the catalog last answered, if only to say that it is suspect.
    heard: Option<Moment>,
    /// When the present run of unbroken renewals began.
    steady: Option<Moment>,
}

impl Lease {
    pub(crate) fn new(length: Option<Duration>, age: Duration) -> Self {
        let state = State { since: Moment::now(), age, held: false, heard: None, steady: None };
        Self { length, state: watch::Sender::new(state) }
    }

    /// The lease runs from when the renewal was sent, which is before any writer can have seen it.
    pub(crate) fn renew(&self, sent: Moment) {
        self.state.send_modify(|state| {
            let steady = state.steady.filter(|_| self.holds(state)).or(Some(sent));
            *state =
                State { since: sent, age: Duration::ZERO, held: true, heard: Some(sent), steady };
        });
    }

    /// The catalog answered, but knows less than the nodes do.
    pub(crate) fn withhold(&self) {
        self.state.send_modify(|state| (state.held, state.heard) = (false, Some(Moment::now())));
    }

    /// Another process has this node's name, or the node is being removed.
    pub(crate) fn give_up(&self) {
        self.state.send_modify(|state| (state.held, state.heard) = (false, None));
    }

    pub(crate) fn standing(&self) -> Standing {
        let state = *self.state.borrow();
        if self.holds(&state) {
            Standing::Current
        } else {
            Standing::Stale(state.age + state.since.elapsed())
        }
    }

    pub(crate) fn is_held(&self) -> bool {
        self.standing() == Standing::Current
    }

    /// How long ago the view was last known to be current, if it ever was.
    pub(crate) fn age(&self) -> Option<Duration> {
        let state = *self.state.borrow();
        (state.steady.is_some() || !state.age.is_zero()).then(|| state.age + state.since.elapsed())
    }

    /// For how long the lease has been held without a break.
    pub(crate) fn steady_for(&self) -> Duration {
        let state = *self.state.borrow();
        state.steady.filter(|_| self.holds(&state)).map_or(Duration::ZERO, Moment::elapsed)
    }

    /// Waits a little for the catalog to answer. A write starts with this, so that its authority
    /// does not come from a stale view.
    pub(crate) async fn contact(&self) -> Result<()> {
        const PATIENCE: Duration = Duration::from_secs(3);
        let in_contact = |state: &State| state.heard.is_some_and(|heard| self.covers(heard));
        if in_contact(&self.state.borrow()) {
            return Ok(());
        }
        match timeout(PATIENCE, self.state.subscribe().wait_for(in_contact)).await {
            Ok(_) => Ok(()),
            Err(_) => Err(Error::new(Code::Unavailable, "this node is cut off from the catalog")),
        }
    }

    fn holds(&self, state: &State) -> bool {
        state.held && self.covers(state.since)
    }

    fn covers(&self, moment: Moment) -> bool {
        // Writers time the same lease on their own clocks, which may run a little faster.
        self.length.is_none_or(|length| moment.elapsed() < length.mul_f64(0.98))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::{Lease, Moment, Standing};

    const HOUR: Duration = Duration::from_hours(1);

    #[test]
    fn a_view_is_stale_from_its_last_renewal_even_across_a_restart() {
        let lease = Lease::new(Some(HOUR), HOUR);
        assert!(matches!(lease.standing(), Standing::Stale(age) if age >= HOUR));
        lease.renew(Moment::now());
        assert_eq!(lease.standing(), Standing::Current);
        lease.withhold();
        assert!(matches!(lease.standing(), Standing::Stale(age) if age < HOUR));
    }

    #[test]
    fn a_renewal_that_took_longer_than_the_lease_grants_nothing() {
        let lease = Lease::new(Some(Duration::ZERO), Duration::ZERO);
        lease.renew(Moment::now());
        assert!(!lease.is_held());
    }
}
