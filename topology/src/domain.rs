//! The branches of the domain tree.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

/// A DNS suffix that one organisation owns: a host's name without the host.
///
/// The labels are kept root first with a dot after each, so that a subtree is a run in sorted order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Domain(Arc<str>);

impl Domain {
    /// The suffix of a host's name, unless the name is malformed or nobody's, as `co.uk` is.
    pub fn of_host(host: &str) -> Option<Self> {
        let host = host.strip_suffix('.').unwrap_or(host);
        let whole = Self::parse(host)?;
        Some(whole.parent().unwrap_or(whole))
    }

    fn parse(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let allowed = |b: u8| b.is_ascii_alphanumeric() || b == b'-' || b == b'_';
        let label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(allowed);
        let numeric = name.rsplit('.').next()?.bytes().all(|b| b.is_ascii_digit());
        if name.len() > 253 || numeric || !name.split('.').all(label) {
            return None;
        }
        psl::domain_str(&name)?;
        Some(Self(name.rsplit('.').flat_map(|label| [label, "."]).collect::<String>().into()))
    }

    /// One label up, as long as that is still the same organisation.
    pub(crate) fn parent(&self) -> Option<Self> {
        Self::parse(self.to_string().split_once('.')?.1)
    }

    pub(crate) fn contains(&self, other: &Self) -> bool {
        other.0.starts_with(&*self.0)
    }

    /// A cheap test that rules out most pairs: no organisation's suffix is a single label.
    pub(crate) fn may_share_cluster(&self, other: &Self) -> bool {
        self.labels().take(2).eq(other.labels().take(2))
    }

    fn labels(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split_terminator('.')
    }

    /// The height of the smallest subtree that holds a host of each, as a part of the tree's.
    ///
    /// The tree is as high as the deeper of the two, so a third party's long name changes nothing.
    pub(crate) fn distance(&self, other: &Self) -> f64 {
        let shared = self.labels().zip(other.labels()).take_while(|(a, b)| a == b).count();
        let height = 1 + self.labels().count().max(other.labels().count());
        (height - shared) as f64 / height as f64
    }
}

impl TryFrom<String> for Domain {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Self::parse(&name).ok_or("expected a DNS suffix that one organisation owns")
    }
}

impl From<Domain> for String {
    fn from(domain: Domain) -> Self {
        domain.to_string()
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.labels().rev().collect::<Vec<_>>().join("."))
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
