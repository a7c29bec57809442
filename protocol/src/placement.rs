//! The names of policies and of the states that a copy can be in.

use std::num::{NonZeroU32, NonZeroU64};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::text::words;

words! {
    /// How a bucket decides which copies it wants.
    #[derive(Default)]
    PolicyName, "policy" {
        #[default]
        Popularity = "popularity",
        Paper = "paper",
        Fixed = "fixed",
        Mirror = "mirror",
        Availability = "availability",
        Community = "community",
        Backup = "backup",
    }
}

words! {
    /// How a storage budget is divided among files.
    #[derive(Default)]
    Strategy, "strategy" {
        #[default]
        Greedy = "greedy",
        Uniform = "uniform",
        Proportional = "proportional",
    }
}

/// The settings of a bucket's policy. One that is absent has its default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PolicySettings {
    /// `fixed`: how many copies; `min_copies` by default. `backup`: 3, the owner's included.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copies: Option<u32>,
    /// `paper`: whether copies go near the clients who ask, or to random nodes. On by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub near: Option<bool>,
    /// `paper`: whether popular files get more copies than the minimum. On by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub popular: Option<bool>,
    /// `paper`: Remote Boosting, which needs `near`. On by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub boost: Option<bool>,
    /// `availability`: the bytes for all copies; by default enough for `min_copies` + 1 of everything.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub budget: Option<u64>,
    /// `availability`: how the budget is divided; greedy by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strategy: Option<Strategy>,
    /// `community`: how many of a site's nodes are asked in turn; 5 by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub winners: Option<NonZeroU32>,
    /// `community`: the bytes in a fragment; 8 MiB by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>, minimum = 1)]
    pub fragment_size: Option<NonZeroU64>,
    /// `backup`: the most RTT from the owner to a near copy; `local_rtt` by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub near_ms: Option<u32>,
    /// `backup`: the least RTT to the far copy; `near_ms` by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub far_min_ms: Option<u32>,
    /// `backup`: the most RTT to the far copy; 300 by default, and never under `far_min_ms`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub far_max_ms: Option<u32>,
    /// `backup`: the seconds in which a node should be able to take all its copies; 8 h by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backup_window: Option<u64>,
    /// `backup`: the least seconds between two moves of a file; a day by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commit_period: Option<u64>,
}

impl PolicySettings {
    /// These settings, with `older` filling what they leave out.
    pub fn or(self, older: Self) -> Self {
        Self {
            copies: self.copies.or(older.copies),
            near: self.near.or(older.near),
            popular: self.popular.or(older.popular),
            boost: self.boost.or(older.boost),
            budget: self.budget.or(older.budget),
            strategy: self.strategy.or(older.strategy),
            winners: self.winners.or(older.winners),
            fragment_size: self.fragment_size.or(older.fragment_size),
            near_ms: self.near_ms.or(older.near_ms),
            far_min_ms: self.far_min_ms.or(older.far_min_ms),
            far_max_ms: self.far_max_ms.or(older.far_max_ms),
            backup_window: self.backup_window.or(older.backup_window),
            commit_period: self.commit_period.or(older.commit_period),
        }
    }
}

words! {
    /// What one node has of one blob.
    CopyState, "copy state" {
        /// Whole, verified and fsynced. Only these count toward the minimum.
        Ready = "ready",
        /// Listed and on its way; it serves what has arrived.
        Pulling = "pulling",
        /// Whole but unlisted: it serves, and may be dropped or listed again.
        Spare = "spare",
        /// Some verified blocks.
        Partial = "partial",
    }
}

impl CopyState {
    pub const fn is_listed(self) -> bool {
        matches!(self, Self::Ready | Self::Pulling)
    }

    pub const fn is_whole(self) -> bool {
        matches!(self, Self::Ready | Self::Spare)
    }
}
