//! Asking the node on this machine whether it is ready, for supervisors that can only run a command.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use crate::Settings;

/// Says what is wrong if it is not.
pub async fn health(settings: &Settings) -> Result<(), String> {
    let mut address = settings.listen;
    match address {
        SocketAddr::V4(_) if address.ip().is_unspecified() => {
            address.set_ip(Ipv4Addr::LOCALHOST.into())
        }
        SocketAddr::V6(_) if address.ip().is_unspecified() => {
            address.set_ip(Ipv6Addr::LOCALHOST.into())
        }
        _ => {}
    }
    let scheme = if settings.tls_cert.is_some() { "https" } else { "http" };
    let ask = async {
        // The certificate names the node's public address, and nothing secret is sent.
        let client = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .danger_accept_invalid_certs(true);
        let request = client
            .timeout(Duration::from_secs(5))
            .build()?
            .get(format!("{scheme}://{address}/readyz"));
        request.send().await?.error_for_status()
    };
    ask.await.map(drop).map_err(|error| format!("the node is not ready: {error}"))
}
