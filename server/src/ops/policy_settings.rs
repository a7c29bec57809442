//! What a bucket's policy may be set to.

use std::{num::NonZeroU64, ops::RangeInclusive};

use granary_catalog::Bucket;
use granary_protocol::{
    PolicyName::{self, Availability, Backup, Community, Fixed, Paper},
    PolicySettings,
};
use granary_store::BLOCK_BYTES;

use crate::error::{Error, Result};

const COUNT: RangeInclusive<u64> = 1..=1_000;
const BYTES: RangeInclusive<u64> = 1..=i64::MAX as u64;
const FRAGMENT_BYTES: RangeInclusive<u64> = BLOCK_BYTES..=1 << 30;
const MILLISECONDS: RangeInclusive<u64> = 0..=60_000;
const SECONDS: RangeInclusive<u64> = 1..=10 * 365 * 24 * 3600;

pub(super) fn check(old: &Bucket, new: &Bucket) -> Result<()> {
    check_policy(&old.settings, &new.settings, new.policy)?;
    let settings = &new.settings;
    let fragment_size = settings.fragment_size.map(NonZeroU64::get);
    let [near, far_min, far_max] = [
        ("near_ms", settings.near_ms),
        ("far_min_ms", settings.far_min_ms),
        ("far_max_ms", settings.far_max_ms),
    ]
    .map(|(name, millis)| (name, millis.map(u64::from)));
    for ((name, value), range) in [
        (("min_copies", Some(new.min_copies.into())), COUNT),
        (("copies", settings.copies.map(u64::from)), COUNT),
        (("budget", settings.budget), BYTES),
        (("winners", settings.winners.map(|winners| winners.get().into())), COUNT),
        (("fragment_size", fragment_size), FRAGMENT_BYTES),
        (near, MILLISECONDS),
        (far_min, MILLISECONDS),
        (far_max, MILLISECONDS),
        (("backup_window", settings.backup_window), SECONDS),
        (("commit_period", settings.commit_period), SECONDS),
    ] {
        if value.is_some_and(|value| !range.contains(&value)) {
            let (least, most) = range.into_inner();
            return Err(Error::invalid(format!("`{name}` must be from {least} to {most}")));
        }
    }
    if fragment_size.is_some_and(|size| !size.is_multiple_of(BLOCK_BYTES)) {
        return Err(Error::invalid(format!(
            "`fragment_size` must be a multiple of {BLOCK_BYTES}, such as 8MiB"
        )));
    }
    for ((lower, low), (upper, high)) in [(near, far_min), (far_min, far_max), (near, far_max)] {
        if let Some((low, high)) = low.zip(high).filter(|(low, high)| low > high) {
            return Err(Error::invalid(format!(
                "`{lower}` ({low}) must not be above `{upper}` ({high})"
            )));
        }
    }
    Ok(())
}

/// Refuses to change a setting that would have no effect. One from an earlier policy may stay.
fn check_policy(old: &PolicySettings, new: &PolicySettings, policy: PolicyName) -> Result<()> {
    macro_rules! read_by {
        ($($($name:ident),+ => $readers:expr;)+) => {
            [$($((stringify!($name), old.$name != new.$name, &$readers[..])),+),+]
        };
    }
    let settings = read_by! {
        copies => [Fixed, Backup];
        near, popular, boost => [Paper];
        budget, strategy => [Availability];
        winners, fragment_size => [Community];
        near_ms, far_min_ms, far_max_ms, backup_window, commit_period => [Backup];
    };
    match settings.iter().find(|(_, changed, readers)| *changed && !readers.contains(&policy)) {
        None => Ok(()),
        Some((name, _, readers)) => {
            let readers = Vec::from_iter(readers.iter().map(|reader| reader.as_str())).join(" or ");
            Err(Error::invalid(format!(
                "`{name}` is for the policy {readers}, and the bucket's is {policy}"
            )))
        }
    }
}
