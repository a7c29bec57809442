//! How good one file's placement is, and the one change that improves it most.

use std::{ops::RangeInclusive, time::Duration};

/// The paper's L: no distance or delay makes up for a missing copy.
const COPY_WEIGHT: f64 = 1e12;
/// Utilities closer than this part count as equal, so that data does not move for a trifle.
const TOLERANCE: f64 = 0.1;
/// Keeps the delay finite on a node that was never seen up.
const LEAST_BYTES_PER_SECOND: f64 = 1.0;

/// What an owner wants for each file. Distances are in any one unit: hops, or milliseconds.
#[derive(Debug, Clone, PartialEq)]
pub struct Goal {
    pub copies: usize,
    /// All copies but the farthest should be within this distance.
    pub near: f64,
    /// Where the farthest should be.
    pub far: RangeInclusive<f64>,
    pub backup_window: Duration,
    pub restore_window: Duration,
    /// The paper's M: the distance that is as bad as one second beyond a window.
    pub lateness_weight: f64,
}

/// A node as a place for one file's copy.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Replicator {
    /// From the file's owner.
    pub distance: f64,
    pub availability: f64,
    /// Bytes a second that it gives to backups.
    pub bandwidth: f64,
    /// The bytes of all its contracts. A holder's include this file.
    pub load: u64,
}

impl Replicator {
    /// The node with a contract for `size` more bytes.
    pub fn taking(self, size: u64) -> Self {
        Self { load: self.load.saturating_add(size), ..self }
    }

    /// Equation 1: how long a backup, or a restore, of everything on this node takes.
    pub fn backup_seconds(&self) -> f64 {
        self.load as f64 / (self.availability * self.bandwidth).max(LEAST_BYTES_PER_SECOND)
    }
}

/// A contract with one more node, perhaps in place of another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Move {
    /// An index into the offers.
    pub add: usize,
    /// An index into the holders.
    pub revoke: Option<usize>,
    /// The file's utility afterwards.
    pub utility: f64,
}

impl Goal {
    /// Equation 2, with the signs that its text describes: 0 if all is well, else below.
    pub fn utility(&self, holders: &[Replicator]) -> f64 {
        let miscount = holders.len().abs_diff(self.copies) as f64;
        let lateness: f64 = holders.iter().map(|holder| self.seconds_late(holder)).sum();
        -(self.misplacement(holders) + COPY_WEIGHT * miscount + self.lateness_weight * lateness)
    }

    /// The best use of the `offers` for a file of `size` bytes, if any is worth making: one more
    /// copy while some are missing, then a swap for a holder that is `revocable`.
    pub fn best_move(
        &self,
        size: u64,
        holders: &[Replicator],
        revocable: impl Fn(usize) -> bool,
        offers: &[Replicator],
    ) -> Option<Move> {
        let now = self.utility(holders);
        let (choices, to_beat): (Vec<_>, _) = if holders.len() < self.copies {
            (vec![None], now)
        } else {
            let revocable = (0..holders.len()).filter(|&holder| revocable(holder));
            (revocable.map(Some).collect(), now * (1.0 - TOLERANCE))
        };
        let mut best: Option<Move> = None;
        for (add, offer) in offers.iter().enumerate() {
            let loaded = offer.taking(size);
            for &revoke in &choices {
                let mut after = holders.to_vec();
                match revoke {
                    Some(holder) => after[holder] = loaded,
                    None => after.push(loaded),
                }
                let utility = self.utility(&after);
                if utility > best.map_or(to_beat, |best| best.utility) {
                    best = Some(Move { add, revoke, utility });
                }
            }
        }
        best
    }

    fn seconds_late(&self, holder: &Replicator) -> f64 {
        let beyond = |window: Duration| (holder.backup_seconds() - window.as_secs_f64()).max(0.0);
        beyond(self.backup_window) + beyond(self.restore_window)
    }

    fn misplacement(&self, holders: &[Replicator]) -> f64 {
        let distances = holders.iter().map(|holder| holder.distance);
        let Some(farthest) = distances.clone().reduce(f64::max) else { return 0.0 };
        let not_near = |distance: f64| (distance - self.near).max(0.0);
        let outside_band = (self.far.start() - farthest).max(farthest - self.far.end()).max(0.0);
        outside_band + (distances.map(not_near).sum::<f64>() - not_near(farthest))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::{COPY_WEIGHT, Goal, Replicator};

    fn goal() -> Goal {
        Goal {
            copies: 2,
            near: 1.0,
            far: 3.0..=8.0,
            backup_window: Duration::from_secs(100),
            restore_window: Duration::MAX,
            lateness_weight: 2.0,
        }
    }

    /// Backs up one byte a second.
    fn at(distance: f64, load: u64) -> Replicator {
        Replicator { distance, availability: 0.5, bandwidth: 2.0, load }
    }

    #[test]
    fn one_copy_should_be_far_and_the_rest_near() {
        assert_eq!(goal().utility(&[at(1.0, 0), at(5.0, 0)]), 0.0);
        assert_eq!(goal().utility(&[at(0.0, 0), at(1.0, 0)]), -2.0);
        assert_eq!(goal().utility(&[at(12.0, 0), at(4.0, 0)]), -7.0);
    }

    /// As printed, equation 2 would reward a late backup and count every copy against the file.
    #[test]
    fn lateness_and_a_wrong_count_both_lower_the_utility() {
        assert_eq!(goal().utility(&[at(1.0, 130), at(5.0, 0)]), -60.0);
        assert_eq!(goal().utility(&[at(5.0, 0)]), -COPY_WEIGHT);
        assert_eq!(goal().utility(&[at(5.0, 0), at(1.0, 0), at(1.0, 0)]), -COPY_WEIGHT);
    }

    #[test]
    fn a_missing_copy_goes_to_the_best_offer_however_poor() {
        let offers = [at(900.0, 0), at(800.0, 0)];
        let found = goal().best_move(1, &[at(1.0, 0)], |_| true, &offers).unwrap();
        assert_eq!((found.add, found.revoke), (1, None));
    }

    #[test]
    fn a_swap_needs_a_tenth_gained_after_the_files_own_bytes_and_a_revocable_holder() {
        let holders = [at(1.0, 0), at(5.0, 200)];
        let revoked = |load, revocable: fn(usize) -> bool| {
            goal().best_move(10, &holders, revocable, &[at(5.0, load)]).map(|found| found.revoke)
        };
        assert_eq!(revoked(181, |_| true), None);
        assert_eq!(revoked(179, |_| true), Some(Some(1)));
        assert_eq!(revoked(179, |holder| holder == 0), None);
    }
}
