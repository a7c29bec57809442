//! What a trusted proxy says of its client.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

/// The client's address, if `peer` is a trusted proxy that is forwarding for someone.
///
/// Each proxy appends the address that it saw, and whatever stands before that is the client's own
/// claim. So the list is believed from its end, up to the first hop that is not a trusted proxy.
pub(super) fn client(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> Option<IpAddr> {
    let is_trusted = |ip: IpAddr| trusted.iter().any(|network| network.contains(&ip));
    if !is_trusted(peer) {
        return None;
    }
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).peekable();
    hops.peek()?;
    let mut client = peer;
    for hop in hops.map_while(address) {
        client = hop;
        if !is_trusted(hop) {
            break;
        }
    }
    Some(client)
}

/// Whether the client reached the outermost proxy over TLS, if the proxy says.
pub(super) fn over_tls(headers: &HeaderMap) -> Option<bool> {
    let scheme = headers.get("x-forwarded-proto")?.to_str().ok()?.split(',').next()?;
    Some(scheme.trim().eq_ignore_ascii_case("https"))
}

/// Proxies differ on whether to add the port and brackets.
fn address(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    let with_port = hop.parse().map(|socket: SocketAddr| socket.ip());
    let ip = with_port.or_else(|_| hop.trim_matches(['[', ']']).parse()).ok()?;
    Some(ip.to_canonical())
}

#[cfg(test)]
mod tests {
    use http::{HeaderMap, HeaderValue};

    fn client(peer: &str, lines: &[&str]) -> Option<String> {
        let mut headers = HeaderMap::new();
        for line in lines {
            headers.append("x-forwarded-for", HeaderValue::from_bytes(line.as_bytes()).unwrap());
        }
        let trusted = ["10.0.0.0/24".parse().unwrap()];
        super::client(peer.parse().unwrap(), &headers, &trusted).map(|ip| ip.to_string())
    }

    #[test]
    fn the_client_is_the_last_hop_that_is_not_a_trusted_proxy() {
        let cases: [(&[_], _); 7] = [
            (&["192.0.2.7:5000"], "192.0.2.7"),
            (&["203.0.113.9, 192.0.2.7, 10.0.0.2"], "192.0.2.7"),
            (&["203.0.113.9", "::ffff:192.0.2.7", "10.0.0.2"], "192.0.2.7"),
            (&["[2001:db8::7]:5000"], "2001:db8::7"),
            (&["[2001:db8::7]"], "2001:db8::7"),
            (&["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
            (&["203.0.113.9, unknown"], "10.0.0.1"),
        ];
        for (lines, expected) in cases {
            assert_eq!(client("10.0.0.1", lines).as_deref(), Some(expected), "{lines:?}");
        }
    }

    #[test]
    fn only_a_trusted_proxy_is_believed() {
        assert_eq!(client("10.0.1.1", &["192.0.2.7"]), None);
        assert_eq!(client("10.0.0.1", &[]), None);
    }

    proptest::proptest! {
        #[test]
        fn nothing_the_client_claims_changes_its_address(claim in r"(10\.0\.0\.9|,|\PC){0,8}") {
            let line = format!("{claim}, 192.0.2.7");
            assert_eq!(client("10.0.0.1", &[&line]).as_deref(), Some("192.0.2.7"));
        }
    }
}
