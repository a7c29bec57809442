//! The names of policies and of the states that a copy can be in.

use serde::{Deserialize, Serialize};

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
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PolicySettings {
    /// `fixed`: how many copies; `min_copies` by default.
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
}

impl PolicySettings {
    /// These settings, with `older` filling what they leave out.
    pub fn or(self, older: Self) -> Self {
        Self {
            copies: self.copies.or(older.copies),
            near: self.near.or(older.near),
            popular: self.popular.or(older.popular),
            boost: self.boost.or(older.boost),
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
