//! The leaves of the IP tree.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::RangeInclusive,
};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

const V6: u64 = 1 << 48;

/// A client's /24, or /48 for IPv6: all that is ever kept of its address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "IpAddr", into = "IpAddr")]
pub struct Prefix(u64);

impl Prefix {
    /// The prefix's first address.
    pub fn address(self) -> IpAddr {
        if self.0 & V6 == 0 {
            Ipv4Addr::from_bits((self.0 as u32) << 8).into()
        } else {
            Ipv6Addr::from_bits(u128::from(self.0 ^ V6) << 80).into()
        }
    }

    fn depth(self) -> u32 {
        if self.0 & V6 == 0 { 24 } else { 48 }
    }

    /// The height of the smallest subtree that holds both.
    pub(crate) fn height_with(self, other: Self) -> u32 {
        u64::BITS - (self.0 ^ other.0).leading_zeros()
    }

    /// That height as a part of the whole tree's.
    pub(crate) fn distance(self, other: Self) -> f64 {
        (f64::from(self.height_with(other)) / f64::from(self.depth())).min(1.0)
    }

    /// The height of the /16 or /32 above, which is the most that one network is assumed to own.
    pub(crate) fn block_height(self) -> u32 {
        self.depth() / 3
    }

    /// The leaves of the subtree of that height which holds this one.
    pub(crate) fn subtree(self, height: u32) -> RangeInclusive<Self> {
        let below = (1 << height) - 1;
        Self(self.0 & !below)..=Self(self.0 | below)
    }

    pub(crate) fn network(self, height: u32) -> IpNet {
        IpNet::new_assert(self.address(), (self.depth() - height) as u8).trunc()
    }
}

impl From<IpAddr> for Prefix {
    fn from(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(address) => Self(u64::from(address.to_bits() >> 8)),
            IpAddr::V6(address) => Self(V6 | (address.to_bits() >> 80) as u64),
        }
    }
}

impl From<Prefix> for IpAddr {
    fn from(prefix: Prefix) -> Self {
        prefix.address()
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.network(0).fmt(f)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
