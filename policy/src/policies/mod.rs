//! The policies that a bucket can have. A new one takes a file and a line in [`named`].

mod ahead;
mod availability;
pub(crate) mod backup;
mod community;
mod fixed;
mod mirror;
mod paper;
mod popularity;
#[cfg(test)]
mod surveyed_tests;
mod swap;

use granary_protocol::{PolicyName, PolicySettings};

pub use self::community::Pool;
use crate::{Scheme, plan::Draft};

/// Says which copies a blob wants. Repair comes before it and trimming after, so no policy can
/// take a blob below its minimum.
pub(crate) trait Policy {
    fn rules(&self) -> Rules;

    /// How many copies, and why. The caller clamps the count between the minimum and the nodes.
    fn wanted(&self, draft: &Draft<'_>) -> (usize, String);

    /// Adds or moves copies.
    fn place(&self, draft: &mut Draft<'_>, wanted: usize) {
        while draft.listed().len() < wanted {
            let Some(node) = draft.safest_vacancy() else { return };
            draft.add(node, None, format!("the bucket keeps {wanted} copies"));
        }
    }

    /// Whether copies beyond the wanted count become spares.
    fn trims(&self, _draft: &Draft<'_>) -> bool {
        true
    }
}

pub(crate) fn named(name: PolicyName) -> &'static dyn Policy {
    match name {
        PolicyName::Popularity => &popularity::Popularity,
        PolicyName::Paper => &paper::Paper,
        PolicyName::Fixed => &fixed::Fixed,
        PolicyName::Mirror => &mirror::Mirror,
        PolicyName::Availability => &availability::Availability,
        PolicyName::Community => &community::Community,
        PolicyName::Backup => &backup::Backup,
    }
}

/// Orders the buckets that share a blob. The greatest one's policy rules it, so that copying a file
/// into another bucket never costs the first any copies that it was promised.
pub fn precedence(
    policy: PolicyName,
    settings: &PolicySettings,
    min_copies: u32,
) -> impl Ord + use<> {
    let beyond_minimum = match policy {
        PolicyName::Mirror => u32::MAX,
        PolicyName::Backup => settings.copies.unwrap_or(backup::COPIES),
        PolicyName::Fixed => settings.copies.unwrap_or(0),
        PolicyName::Availability => min_copies + 1,
        PolicyName::Popularity | PolicyName::Paper | PolicyName::Community => 0,
    };
    (beyond_minimum, !Rules::of(policy).evicts_listed, min_copies)
}

/// What a policy asks of selection, relaying and eviction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rules {
    pub scheme: Scheme,
    /// Whether a node that relays a blob keeps it as a spare, if its worth earns the room.
    pub keeps_relayed: bool,
    /// Whether listed copies above the minimum may be evicted. Spares always may.
    pub evicts_listed: bool,
    /// Whether a copy's worth is its last use rather than its requests per byte.
    pub evicts_by_recency: bool,
}

impl Rules {
    /// For policies that say exactly which copies there are.
    const STATIC: Self = Self {
        scheme: Scheme::HybridAmongHolders,
        keeps_relayed: false,
        evicts_listed: false,
        evicts_by_recency: false,
    };

    pub fn of(policy: PolicyName) -> Self {
        named(policy).rules()
    }
}

#[cfg(test)]
#[test]
fn a_bucket_that_pins_more_copies_rules_a_shared_blob() {
    let of = |policy| precedence(policy, &PolicySettings::default(), 2);
    let ascending =
        [PolicyName::Popularity, PolicyName::Community, PolicyName::Backup, PolicyName::Mirror];
    assert!(ascending.map(of).is_sorted_by(|a, b| a < b));
}
