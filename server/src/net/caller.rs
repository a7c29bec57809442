//! Who sent a request, and over what path.

use std::{fmt, net::IpAddr, sync::Arc, time::Duration};

use http::HeaderMap;
use ipnet::IpNet;

use super::{Delivery, forwarded, link::Link};

/// The client behind a request. Every request has one among its extensions; it is cheap to clone,
/// and none of its methods makes a system call.
#[derive(Clone)]
pub(crate) struct Caller {
    ip: IpAddr,
    tls: bool,
    /// `None` behind a proxy, where the socket says nothing of the path to the client.
    link: Option<Arc<Link>>,
}

impl Caller {
    pub(super) fn new(
        link: Arc<Link>,
        peer: IpAddr,
        tls: bool,
        headers: &HeaderMap,
        trusted_proxies: &[IpNet],
    ) -> Self {
        match forwarded::client(peer, headers, trusted_proxies) {
            Some(ip) => Self { ip, tls: forwarded::over_tls(headers).unwrap_or(tls), link: None },
            None => Self { ip: peer, tls, link: Some(link) },
        }
    }

    /// The client's address. An IPv4 client of an IPv6 socket has its IPv4 address.
    pub(crate) fn ip(&self) -> IpAddr {
        self.ip
    }

    /// Whether the client used TLS, to this node or to a trusted proxy.
    pub(crate) fn is_tls(&self) -> bool {
        self.tls
    }

    /// The least round-trip time on this connection, where the kernel can tell.
    pub(crate) fn rtt(&self) -> Option<Duration> {
        self.link.as_ref()?.rtt()
    }

    /// Times the answer to this request from now until the client has received it or gone away,
    /// then calls `report` on the connection's task. Where that cannot be measured, it is never
    /// called. It costs system calls: ask only for answers long enough to show a rate.
    pub(crate) fn measure_delivery(&self, report: impl FnOnce(Delivery) + Send + 'static) {
        if let Some(link) = &self.link {
            link.measure(Box::new(report));
        }
    }
}

/// Leaves out the address, which is personal data.
impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Caller").field("rtt", &self.rtt()).finish_non_exhaustive()
    }
}
