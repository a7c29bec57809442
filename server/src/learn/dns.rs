//! Forward-confirmed reverse DNS.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use futures_util::StreamExt as _;
use granary_topology::Domain;
use hickory_resolver::{
    NameServerPool, PoolContext, TlsConfig,
    config::{NameServerConfig, ResolverOpts},
    net::{DnsHandle as _, NetError, runtime::TokioRuntimeProvider},
    proto::{
        op::{DnsRequestOptions, Query},
        rr::{Name, RData, RecordType},
    },
    system_conf::read_system_conf,
};
use tokio::{net::lookup_host, time::timeout};
use url::{Host, Url};

const DEADLINE: Duration = Duration::from_secs(10);
/// How many of an address's names are tried.
const MOST_NAMES: usize = 3;

/// The name servers, asked directly: hickory's `Resolver` would keep hosts' names in a cache of its
/// own, and answers for loopback addresses without asking.
#[derive(Clone)]
pub(super) struct Dns(NameServerPool<TokioRuntimeProvider>);

impl Dns {
    /// Uses `server`, or else the system's.
    pub(super) fn new(server: Option<SocketAddr>) -> Result<Self, NetError> {
        let (servers, options) = match server {
            Some(address) => {
                let mut server = NameServerConfig::udp_and_tcp(address.ip());
                server.connections.iter_mut().for_each(|way| way.port = address.port());
                (vec![server], ResolverOpts::default())
            }
            None => read_system_conf().map(|(config, options)| (config.name_servers, options))?,
        };
        let context = Arc::new(PoolContext::new(options, TlsConfig::new()?));
        Ok(Self(NameServerPool::from_config(servers, context, TokioRuntimeProvider::default())))
    }

    /// The suffix of the host's name. Whoever owns an address can give it any name, so a name
    /// counts only if it leads back to the address.
    pub(super) async fn domain_of(&self, host: IpAddr) -> Option<Domain> {
        let kind = if host.is_ipv4() { RecordType::A } else { RecordType::AAAA };
        let confirm = async {
            let answers = self.ask(host.into(), RecordType::PTR).await;
            let names = answers.into_iter().filter_map(|answer| match answer {
                RData::PTR(pointer) => Some((Domain::of_host(&pointer.to_ascii())?, pointer.0)),
                _ => None,
            });
            for (domain, name) in names.take(MOST_NAMES) {
                if self.ask(name, kind).await.iter().any(|found| found.ip_addr() == Some(host)) {
                    return Some(domain);
                }
            }
            None
        };
        timeout(DEADLINE, confirm).await.ok()?
    }

    /// A failure is the same as no answer: many addresses have no name.
    async fn ask(&self, name: Name, kind: RecordType) -> Vec<RData> {
        let mut responses = self.0.lookup(Query::query(name, kind), DnsRequestOptions::default());
        let response = responses.next().await.and_then(Result::ok);
        response.iter().flat_map(|found| &found.answers).map(|record| record.data.clone()).collect()
    }
}

/// The address that a URL leads to, by the system's resolver as for any other connection.
pub(super) async fn address_of(url: &str) -> Option<IpAddr> {
    match Url::parse(url).ok()?.host()? {
        Host::Ipv4(ip) => Some(ip.into()),
        Host::Ipv6(ip) => Some(ip.into()),
        Host::Domain(name) => {
            let found = timeout(DEADLINE, lookup_host((name, 0))).await.ok()?.ok()?;
            found.map(|socket| socket.ip()).min_by_key(IpAddr::is_ipv6)
        }
    }
}
