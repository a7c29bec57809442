//! The schemes that are compared.

use granary_policy::{Rules, Scheme};
use granary_protocol::{PolicyName, PolicySettings};
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Contender {
    /// Granary's default
    Popularity,
    /// The paper's Hybrid selection with Remote Boosting
    Paper,
    /// The paper's Hybrid selection
    PaperH,
    /// The paper's Closest selection with Remote Boosting
    PaperCRb,
    /// The paper's Closest selection
    PaperC,
    /// A pull-through LRU cache at each client's nearest server
    Cache,
    /// Two copies that never move
    Fixed,
    /// A copy everywhere from the start, whatever the disk
    Mirror,
}

impl Contender {
    pub(super) fn name(self) -> String {
        let value = clap::ValueEnum::to_possible_value(&self);
        value.map_or_else(String::new, |value| value.get_name().to_owned())
    }

    /// The bucket's policy. A cache stands in front of fixed copies.
    pub(super) fn policy(self) -> PolicyName {
        match self {
            Self::Popularity => PolicyName::Popularity,
            Self::Paper | Self::PaperH | Self::PaperCRb | Self::PaperC => PolicyName::Paper,
            Self::Cache | Self::Fixed => PolicyName::Fixed,
            Self::Mirror => PolicyName::Mirror,
        }
    }

    pub(super) fn settings(self) -> PolicySettings {
        let boost = matches!(self, Self::PaperH | Self::PaperC).then_some(false);
        PolicySettings { boost, ..PolicySettings::default() }
    }

    pub(super) fn rules(self) -> Rules {
        let rules = Rules::of(self.policy());
        match self {
            Self::PaperC | Self::PaperCRb => Rules { scheme: Scheme::Closest, ..rules },
            Self::Cache => Rules { keeps_relayed: true, evicts_by_recency: true, ..rules },
            _ => rules,
        }
    }

    /// Whether demand can change its plans. The others start with the copies they want.
    pub(super) fn follows_demand(self) -> bool {
        !matches!(self, Self::Cache | Self::Fixed | Self::Mirror)
    }
}
