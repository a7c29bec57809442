//! Sockets: accepting connections within limits, learning who is calling, and calling other nodes.

mod acceptor;
mod body;
mod caller;
mod client;
mod connection;
mod delivery;
mod forwarded;
mod link;
mod refusal;
mod socket;
mod tcp_info;
#[cfg(test)]
mod tests;
mod tls;

use std::{io, net::SocketAddr, path::PathBuf};

pub(crate) use self::{
    acceptor::{Acceptor, bind},
    body::Stalled,
    caller::Caller,
    client::{Client, client},
    delivery::Delivery,
};

/// Why the node cannot go on the network.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    #[error("cannot listen on {address}: {source}")]
    Bind { address: SocketAddr, source: io::Error },
    #[error("cannot use {} for TLS: {reason}", path.display())]
    Tls { path: PathBuf, reason: String },
    #[error("cannot set up the client for other nodes: {0}")]
    Client(#[from] reqwest::Error),
}

impl NetError {
    fn tls(path: impl Into<PathBuf>, reason: impl ToString) -> Self {
        Self::Tls { path: path.into(), reason: reason.to_string() }
    }
}
