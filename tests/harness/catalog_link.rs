//! One node's way to PostgreSQL, which a test can cut.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream, UnixStream},
    sync::watch,
};

use super::site::Site;

pub struct CatalogLink {
    /// One for each of the catalog's hosts.
    addresses: Vec<SocketAddr>,
    state: watch::Sender<State>,
}

#[derive(Clone, Copy, Default)]
struct State {
    cut: bool,
    opened: u64,
    /// Connections with lower numbers are stalled.
    stalled_below: u64,
}

impl CatalogLink {
    pub(super) async fn open(site: &Site, host: Ipv4Addr, servers: Vec<PathBuf>) -> Self {
        let state = watch::Sender::new(State::default());
        let mut addresses = Vec::new();
        for server in servers {
            let state = state.clone();
            let listen = async move {
                let listener = TcpListener::bind((host, 0)).await.unwrap();
                let address = listener.local_addr().unwrap();
                tokio::spawn(async move {
                    while let Ok((node, _)) = listener.accept().await {
                        tokio::spawn(forward(node, server.clone(), state.clone()));
                    }
                });
                address
            };
            addresses.push(site.run(listen).await);
        }
        Self { addresses, state }
    }

    /// As a URL lists them.
    pub fn hosts(&self) -> String {
        self.addresses.iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(",")
    }

    /// Goes silent as a broken route does: nothing is refused or closed, and nothing arrives.
    pub fn cut(&self) {
        self.state.send_modify(|state| state.cut = true);
    }

    /// The same for the connections that are open now. New ones get through.
    pub fn stall(&self) {
        self.state.send_modify(|state| state.stalled_below = state.opened + 1);
    }

    /// Delivers what was held up, late, and carries on.
    pub fn restore(&self) {
        self.state.send_modify(|state| (state.cut, state.stalled_below) = (false, 0));
    }
}

async fn forward(
    mut node: TcpStream,
    server: PathBuf,
    state: watch::Sender<State>,
) -> io::Result<()> {
    let mut number = 0;
    state.send_modify(|state| {
        state.opened += 1;
        number = state.opened;
    });
    node.set_nodelay(true)?;
    let mut server = UnixStream::connect(server).await?;
    let ((from_node, to_node), (from_server, to_server)) = (node.split(), server.split());
    // Each direction runs to its own end, so what a node sent before it hung up still arrives.
    let (up, down) = tokio::join!(
        pump(from_node, to_server, state.subscribe(), number),
        pump(from_server, to_node, state.subscribe(), number),
    );
    up.and(down)
}

async fn pump(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut state: watch::Receiver<State>,
    number: u64,
) -> io::Result<()> {
    let mut buffer = vec![0; 16 << 10];
    loop {
        let read = from.read(&mut buffer).await;
        let is_open = |state: &State| !state.cut && number >= state.stalled_below;
        state.wait_for(is_open).await.map_err(io::Error::other)?;
        match read {
            Ok(0) | Err(_) => return to.shutdown().await,
            Ok(length) => to.write_all(&buffer[..length]).await?,
        }
    }
}
