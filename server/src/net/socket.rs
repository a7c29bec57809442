//! A TCP stream that tells its [`Link`] what passes through it.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt as _, AsyncWrite, AsyncWriteExt as _, ReadBuf},
    net::TcpStream,
    time::{Instant, timeout_at},
};

use super::{link::Link, tcp_info::Probe};

/// A closing connection is read from until it has been silent this long,
const LINGER_SILENCE: Duration = Duration::from_secs(2);
/// and no longer than this in all.
const LINGER_TOTAL: Duration = Duration::from_secs(30);

pub(super) struct Socket {
    stream: TcpStream,
    link: Arc<Link>,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, link: Arc<Link>) -> Self {
        Self { stream, link }
    }

    /// Looks at the first byte and leaves it to be read.
    pub(super) async fn first_byte(&self) -> io::Result<u8> {
        let mut byte = [0];
        match self.stream.peek(&mut byte).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(byte[0]),
        }
    }

    /// Discards what the client still sends. Closing with unread bytes resets the connection, and
    /// the client would see that in place of the answer which says why its upload was refused.
    pub(super) async fn linger(&mut self) {
        self.stream.shutdown().await.ok();
        let end = Instant::now() + LINGER_TOTAL;
        let mut silent_at = Instant::now() + LINGER_SILENCE;
        let mut discarded = Vec::with_capacity(16 << 10);
        while Instant::now() < silent_at.min(end) {
            let delivery = self.link.follow_delivery(Probe::of(&self.stream));
            let wake = delivery.unwrap_or(silent_at).min(silent_at);
            discarded.clear();
            match timeout_at(wake, self.stream.read_buf(&mut discarded)).await {
                Ok(Ok(0) | Err(_)) => return,
                Ok(Ok(_)) => silent_at = Instant::now() + LINGER_SILENCE,
                Err(_elapsed) => {}
            }
        }
    }

    /// Makes the close a reset, which frees the kernel's buffer at once.
    pub(super) fn discard_unsent(&self) {
        rustix::net::sockopt::set_socket_linger(&self.stream, Some(Duration::ZERO)).ok();
    }

    fn note(&self, write: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        match write {
            Poll::Ready(Ok(bytes)) => self.link.wrote(bytes),
            Poll::Ready(Err(_)) => {}
            Poll::Pending => self.link.cannot_write(),
        }
        write
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        self.link.received();
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.note(write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        self.note(write)
    }

    // Without this, hyper copies every body into a buffer of its own.
    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
