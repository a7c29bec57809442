//! When to look up a prefix's name, and the look-ups that are under way.

use std::{collections::HashMap, iter, net::IpAddr, time::Duration};

use granary_protocol::Timestamp;
use granary_topology::{Domain, Prefix};
use tokio::task::JoinSet;

use super::dns::Dns;
use crate::settings::Settings;

const MOST_AT_ONCE: usize = 64;
const MOST_REMEMBERED: usize = 16_384;
const KEEP_NAME: Duration = Duration::from_secs(3600);
/// Another host of the prefix may have a name, or the server may be back.
const KEEP_FAILURE: Duration = Duration::from_secs(300);

pub(super) struct Names {
    /// `None` when look-ups are off.
    dns: Option<Dns>,
    /// Only a server that the operator has named can know anything of loopback addresses.
    ask_for_loopback: bool,
    window: Duration,
    not_before: HashMap<Prefix, Timestamp>,
    running: JoinSet<Option<(Prefix, Domain)>>,
}

impl Names {
    pub(super) fn new(settings: &Settings) -> Self {
        let connect = || {
            Dns::new(settings.dns_server)
                .inspect_err(|error| tracing::warn!(%error, "no DNS: grouping clients by address"))
        };
        Self {
            dns: settings.reverse_dns.then(connect).and_then(Result::ok),
            ask_for_loopback: settings.dns_server.is_some(),
            window: settings.window,
            not_before: HashMap::new(),
            running: JoinSet::new(),
        }
    }

    /// Starts a look-up, unless the prefix had one lately. One that finds no room is not queued:
    /// the client's next request brings it up again.
    pub(super) fn look_up(&mut self, host: IpAddr, now: Timestamp) {
        let Some(dns) = &self.dns else { return };
        let prefix = Prefix::from(host);
        let due = match self.not_before.get(&prefix) {
            Some(&time) => now >= time,
            None => self.not_before.len() < MOST_REMEMBERED,
        };
        let allowed = self.ask_for_loopback || !host.is_loopback();
        if due && allowed && self.running.len() < MOST_AT_ONCE {
            self.not_before.insert(prefix, now + KEEP_FAILURE.min(self.window));
            let dns = dns.clone();
            self.running.spawn(async move { Some((prefix, dns.domain_of(host).await?)) });
        }
    }

    /// The names found since the last call.
    pub(super) fn resolved(&mut self, now: Timestamp) -> Vec<(Prefix, Domain)> {
        let finished = iter::from_fn(|| self.running.try_join_next());
        let found: Vec<_> = finished.filter_map(|outcome| outcome.ok()?).collect();
        let until = now + KEEP_NAME.min(self.window);
        self.not_before.extend(found.iter().map(|(prefix, _)| (*prefix, until)));
        found
    }

    pub(super) fn forget(&mut self, now: Timestamp) {
        self.not_before.retain(|_, &mut time| now < time);
    }

    #[cfg(test)]
    pub(super) fn running(&self) -> usize {
        self.running.len()
    }
}
