//! Limits on guessing tokens and passwords. Only wrong ones count, and each node counts its own.

use std::{
    net::{IpAddr, Ipv6Addr},
    time::{Duration, Instant},
};

use granary_protocol::{Code, ShareId};
use moka::{policy::EvictionPolicy, sync::Cache};

use crate::{
    error::{Error, Result},
    net::Caller,
};

const REMEMBERED: u64 = 50_000;
/// Longer than any allowance takes to fill up again.
const MEMORY: Duration = Duration::from_hours(1);

/// Whose wrong guesses are counted together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Guesser {
    Tokens(Origin),
    /// Apart from the others, so that a colleague's revoked token does not lock the admin out.
    AdminTokens(Origin),
    Passwords(Origin),
    /// Everyone who tries one link, from however many addresses.
    Link(ShareId),
}

impl Guesser {
    /// How many may be wrong at once, and how long it takes to earn one more.
    fn allowance(self) -> (u32, Duration) {
        match self {
            Self::Tokens(_) => (60, Duration::from_secs(1)),
            Self::AdminTokens(_) => (20, Duration::from_secs(6)),
            Self::Passwords(_) => (10, Duration::from_secs(6)),
            Self::Link(_) => (50, Duration::from_secs(6)),
        }
    }
}

/// A client's address, or its /64 in IPv6, where a host has that many to choose from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Origin(IpAddr);

impl From<IpAddr> for Origin {
    fn from(ip: IpAddr) -> Self {
        Self(match ip {
            IpAddr::V4(_) => ip,
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Guesses {
    /// When each guesser will have the whole allowance again.
    forgiven: Cache<Guesser, Instant>,
    /// Marks of the secrets that have been shown rightly, and from where.
    proven: Cache<(Origin, blake3::Hash), ()>,
}

impl Default for Guesses {
    fn default() -> Self {
        // The default policy would turn newcomers away from a full cache, and so not count them.
        let forgiven = Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self {
            forgiven: forgiven.max_capacity(REMEMBERED).time_to_live(MEMORY).build(),
            proven: Cache::builder().max_capacity(REMEMBERED).time_to_idle(MEMORY).build(),
        }
    }
}

impl Guesses {
    /// Counts a wrong token or signature, and fails if there have been too many.
    pub(crate) fn wrong_token(&self, caller: &Caller) -> Result<()> {
        self.count(Guesser::Tokens(caller.ip().into()), Instant::now())
    }

    /// Fails while the guesser has no guess left.
    pub(super) fn check(&self, guesser: Guesser, now: Instant) -> Result<()> {
        let (burst, interval) = guesser.allowance();
        let owed = self.forgiven.get(&guesser).map_or(Duration::ZERO, |end| end - now);
        let wait = owed.saturating_sub(interval * (burst - 1));
        if wait.is_zero() {
            return Ok(());
        }
        let seconds = wait.as_secs() + 1;
        Err(Error::new(Code::RateLimited, format!("too many wrong tries; wait {seconds} s")))
    }

    /// Uses up one guess, and fails if there was none left.
    pub(super) fn count(&self, guesser: Guesser, now: Instant) -> Result<()> {
        self.check(guesser, now)?;
        self.forgiven.entry(guesser).and_upsert_with(|end| {
            end.map_or(now, |end| now.max(*end.value())) + guesser.allowance().1
        });
        Ok(())
    }

    pub(super) fn is_proven(&self, origin: Origin, mark: blake3::Hash) -> bool {
        self.proven.get(&(origin, mark)).is_some()
    }

    pub(super) fn prove(&self, origin: Origin, mark: blake3::Hash) {
        self.proven.insert((origin, mark), ());
    }
}

#[cfg(test)]
mod tests {
    use std::{
        net::IpAddr,
        time::{Duration, Instant},
    };

    use super::{Guesser, Guesses};

    fn passwords(ip: &str) -> Guesser {
        Guesser::Passwords(ip.parse::<IpAddr>().unwrap().into())
    }

    #[test]
    fn an_allowance_comes_back_with_time_and_refused_tries_do_not_delay_it() {
        let (guesses, start) = (Guesses::default(), Instant::now());
        let allowed = |seconds| {
            let now = start + Duration::from_secs(seconds);
            (0..100).filter(|_| guesses.count(passwords("192.0.2.7"), now).is_ok()).count()
        };
        assert_eq!([0, 5, 6, 18, 3_000].map(allowed), [10, 0, 1, 2, 10]);
    }

    #[test]
    fn an_ipv6_host_gains_nothing_by_changing_its_address() {
        assert_eq!(passwords("2001:db8::1"), passwords("2001:db8::ffff:0:0:2"));
        assert_ne!(passwords("2001:db8::1"), passwords("2001:db8:0:1::1"));
        assert_ne!(passwords("192.0.2.7"), passwords("192.0.2.8"));
    }
}
