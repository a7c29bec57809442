//! Tells whether a change has overtaken a look-up.

use std::hash::{BuildHasher, RandomState};

use granary_catalog::Subject;

/// Subjects that share a stripe void each other's tickets, which costs only a look-up.
const STRIPES: usize = 4096;

/// When a look-up began.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ticket(u64);

#[derive(Debug)]
pub(super) struct Tickets {
    changes: u64,
    /// The count of changes just after each stripe's latest.
    voided: Vec<u64>,
    hasher: RandomState,
}

impl Default for Tickets {
    fn default() -> Self {
        Self { changes: 0, voided: vec![0; STRIPES], hasher: RandomState::new() }
    }
}

impl Tickets {
    pub(super) fn issue(&self) -> Ticket {
        Ticket(self.changes)
    }

    pub(super) fn void(&mut self, subject: &Subject) {
        self.changes += 1;
        if *subject == Subject::Everything {
            self.voided.fill(self.changes);
        } else {
            let stripe = self.stripe(subject);
            self.voided[stripe] = self.changes;
        }
    }

    pub(super) fn is_valid(&self, ticket: Ticket, subject: &Subject) -> bool {
        self.voided[self.stripe(subject)] <= ticket.0
    }

    fn stripe(&self, subject: &Subject) -> usize {
        self.hasher.hash_one(subject) as usize % STRIPES
    }
}

#[cfg(test)]
mod tests {
    use granary_catalog::Subject;

    use super::Tickets;

    #[test]
    fn a_change_voids_the_look_ups_that_began_before_it() {
        let subject = Subject::Bucket("photos".parse().unwrap());
        for change in [subject.clone(), Subject::Everything] {
            let mut tickets = Tickets::default();
            let before = tickets.issue();
            assert!(tickets.is_valid(before, &subject));
            tickets.void(&change);
            assert!(!tickets.is_valid(before, &subject));
            assert!(tickets.is_valid(tickets.issue(), &subject));
        }
    }
}
