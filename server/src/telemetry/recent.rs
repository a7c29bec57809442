//! The last so many events of a kind, in memory.

use std::collections::VecDeque;

use granary_protocol::Timestamp;
use parking_lot::Mutex;

#[derive(Debug)]
pub(crate) struct Recent<T> {
    limit: usize,
    events: Mutex<VecDeque<(Timestamp, T)>>,
}

impl<T: Clone> Recent<T> {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, events: Mutex::default() }
    }

    pub(crate) fn push(&self, now: Timestamp, event: T) {
        let mut events = self.events.lock();
        if events.len() >= self.limit {
            events.pop_front();
        }
        events.push_back((now, event));
    }

    pub(crate) fn forget_before(&self, cutoff: Timestamp) {
        let mut events = self.events.lock();
        while events.pop_front_if(|(time, _)| *time < cutoff).is_some() {}
    }

    /// The oldest first.
    pub(crate) fn all(&self) -> Vec<(Timestamp, T)> {
        self.events.lock().clone().into()
    }
}

#[cfg(test)]
mod tests {
    use granary_protocol::Timestamp;

    use super::Recent;

    #[test]
    fn the_oldest_go_by_count_and_by_age() {
        let (recent, at) = (Recent::new(3), Timestamp::from_millis);
        (1..=4).for_each(|time| recent.push(at(time), ()));
        assert_eq!(recent.all(), [2, 3, 4].map(|time| (at(time), ())));
        recent.forget_before(at(4));
        assert_eq!(recent.all(), [(at(4), ())]);
    }
}
