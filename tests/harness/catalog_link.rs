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
    address: SocketAddr,
    up: watch::Sender<bool>,
}

impl CatalogLink {
    pub(super) async fn open(site: &Site, host: Ipv4Addr, server: PathBuf) -> Self {
        let (up, state) = watch::channel(true);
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
        Self { address: site.run(listen).await, up }
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Goes silent as a broken route does: nothing is refused or closed, and nothing arrives.
    pub fn cut(&self) {
        self.up.send_replace(false);
    }

    /// Delivers what was held up, late, and carries on.
    pub fn restore(&self) {
        self.up.send_replace(true);
    }
}

async fn forward(
    mut node: TcpStream,
    server: PathBuf,
    up: watch::Receiver<bool>,
) -> io::Result<()> {
    node.set_nodelay(true)?;
    let mut server = UnixStream::connect(server).await?;
    let ((from_node, to_node), (from_server, to_server)) = (node.split(), server.split());
    tokio::select! {
        end = pump(from_node, to_server, up.clone()) => end,
        end = pump(from_server, to_node, up) => end,
    }
}

async fn pump(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut up: watch::Receiver<bool>,
) -> io::Result<()> {
    let mut buffer = vec![0; 16 << 10];
    loop {
        let read = from.read(&mut buffer).await;
        up.wait_for(|up| *up).await.map_err(io::Error::other)?;
        match read? {
            0 => return Ok(()),
            length => to.write_all(&buffer[..length]).await?,
        }
    }
}
