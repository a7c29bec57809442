//! A proxy in front of one node that watches the CLI's traffic, and spoils it on request.

use std::{io, net::SocketAddr, sync::Arc};

use parking_lot::{Mutex, MutexGuard};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::harness::{Node, Shell};

pub struct Tap {
    address: SocketAddr,
    traffic: Arc<Mutex<Traffic>>,
}

#[derive(Default)]
pub struct Traffic {
    /// All that clients sent.
    pub sent: Vec<u8>,
    /// How many bytes they were sent.
    pub received: usize,
    /// Each fault strikes once, when `received` passes its mark.
    pub faults: Vec<(usize, Fault)>,
    /// A connection hangs when `sent` is longer than this.
    pub stop_sending_at: Option<usize>,
}

#[derive(Clone, Copy)]
pub enum Fault {
    Hang,
    Close,
    FlipBit,
}

impl Tap {
    /// Makes it the portal of `shell`.
    pub async fn between(shell: &mut Shell, node: &Node) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let tap = Self { address: listener.local_addr().unwrap(), traffic: Arc::default() };
        let (node, traffic) = (node.address(), tap.traffic.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(forward(client, node, traffic.clone()));
            }
        });
        shell.env.insert("GRANARY_URL", tap.url());
        tap
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock()
    }

    /// Forgets what has passed so far, and lays `faults`.
    pub fn reset(&self, faults: &[(usize, Fault)]) {
        *self.traffic() = Traffic { faults: faults.to_vec(), ..Traffic::default() };
    }

    pub fn requests(&self) -> String {
        String::from_utf8_lossy(&self.traffic().sent).into_owned()
    }
}

async fn forward(
    mut client: TcpStream,
    node: SocketAddr,
    traffic: Arc<Mutex<Traffic>>,
) -> io::Result<()> {
    let mut node = TcpStream::connect(node).await?;
    client.set_nodelay(true)?;
    let (mut up, mut down) = (vec![0; 64 << 10], vec![0; 64 << 10]);
    loop {
        let length = tokio::select! {
                    length = node.read(&mut down) => length?,
                    length = client.read(&mut up) => {
                        let bytes @ [_, ..] = &up[..length?] else { return Ok(()) };
                        if !traffic.lock().send(bytes) {
         return std::future::pending().await;
        }
                        node.write_all(bytes).await?;
                        continue;
                    }
                };
        let bytes @ [_, ..] = &mut down[..length] else { return Ok(()) };
        let fault = traffic.lock().pass(length);
        match fault {
            Some(Fault::Hang) => return std::future::pending().await,
            Some(Fault::Close) => return Ok(()),
            Some(Fault::FlipBit) => bytes[length - 1] ^= 1,
            None => {}
        }
        client.write_all(bytes).await?;
    }
}

impl Traffic {
    fn send(&mut self, bytes: &[u8]) -> bool {
        self.sent.extend_from_slice(bytes);
        self.stop_sending_at.is_none_or(|mark| self.sent.len() <= mark)
    }

    fn pass(&mut self, bytes: usize) -> Option<Fault> {
        self.received += bytes;
        let due = self.faults.iter().position(|(mark, _)| *mark < self.received)?;
        Some(self.faults.remove(due).1)
    }
}
