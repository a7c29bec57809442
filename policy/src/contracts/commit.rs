//! Contracts may change often; bytes may not.

use std::time::Duration;

use granary_protocol::Timestamp;

/// One file's replicators: as negotiated, as ordered, and as confirmed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Contracts<N> {
    tentative: Vec<N>,
    committed: Vec<N>,
    stored: Vec<N>,
    committed_at: Timestamp,
}

impl<N> Default for Contracts<N> {
    fn default() -> Self {
        let committed_at = Timestamp::default();
        Self { tentative: Vec::new(), committed: Vec::new(), stored: Vec::new(), committed_at }
    }
}

impl<N: Clone + PartialEq> Contracts<N> {
    pub fn tentative(&self) -> &[N] {
        &self.tentative
    }

    /// The nodes that have the bytes.
    pub fn stored(&self) -> &[N] {
        &self.stored
    }

    /// The nodes that were told to fetch the bytes and have yet to confirm.
    pub fn awaited(&self) -> impl Iterator<Item = &N> {
        self.committed.iter().filter(|node| !self.stored.contains(node))
    }

    /// Changes the tentative contracts, which moves no bytes. Repeating it changes nothing, so a
    /// negotiation that broke off can simply be run again.
    pub fn negotiate(&mut self, add: N, revoke: Option<&N>) {
        self.tentative.retain(|node| Some(node) != revoke && *node != add);
        self.tentative.push(add);
    }

    /// Commits what was negotiated, and says whether that changed anything. A move waits for
    /// `period` to pass since the last commit. A missing copy does not wait.
    pub fn commit(&mut self, now: Timestamp, period: Duration) -> bool {
        let adds = self.tentative.iter().any(|node| !self.committed.contains(node));
        let moves = self.committed.iter().any(|node| !self.tentative.contains(node));
        let due = if moves { now.since(self.committed_at) >= period } else { adds };
        if due {
            self.committed.clone_from(&self.tentative);
            self.committed_at = now;
        }
        due
    }

    /// Notes that a node has the bytes. Returns the former replicators that may drop theirs now,
    /// which is never before their replacements have confirmed.
    pub fn confirm(&mut self, node: N) -> Vec<N> {
        if !self.stored.contains(&node) {
            self.stored.push(node);
        }
        let surplus = self.stored.len().saturating_sub(self.committed.len());
        self.stored.extract_if(.., |node| !self.committed.contains(node)).take(surplus).collect()
    }

    /// The owner changed the file: every replicator must fetch it again.
    pub fn outdate(&mut self) {
        self.stored.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use granary_protocol::Timestamp;

    use super::Contracts;

    const DAY: Duration = Duration::from_hours(24);

    fn hour(hour: u64) -> Timestamp {
        Timestamp::default() + Duration::from_hours(hour)
    }

    fn stored_on_a_and_b() -> Contracts<char> {
        let mut contracts = Contracts::default();
        for node in ['a', 'b'] {
            contracts.negotiate(node, None);
            assert!(contracts.commit(hour(0), DAY));
            assert_eq!(contracts.confirm(node), []);
        }
        contracts
    }

    #[test]
    fn many_changes_in_a_period_cost_one_transfer() {
        let mut contracts = stored_on_a_and_b();
        for (add, revoke) in [('c', 'b'), ('d', 'c'), ('d', 'c')] {
            contracts.negotiate(add, Some(&revoke));
            assert!(!contracts.commit(hour(23), DAY));
        }
        assert!(contracts.commit(hour(24), DAY));
        assert_eq!(contracts.awaited().collect::<Vec<_>>(), [&'d']);
        assert!(!contracts.commit(hour(99), DAY));
    }

    #[test]
    fn an_old_copy_goes_only_when_a_new_one_is_confirmed() {
        let mut contracts = stored_on_a_and_b();
        contracts.negotiate('c', Some(&'a'));
        contracts.negotiate('d', Some(&'b'));
        contracts.commit(hour(24), DAY);
        assert_eq!(contracts.stored(), ['a', 'b']);
        assert_eq!(contracts.confirm('c'), ['a']);
        assert_eq!(contracts.confirm('c'), []);
        assert_eq!(contracts.confirm('d'), ['b']);
    }
}
