//! One connection, from its first byte to its close.

use std::{
    convert::Infallible,
    future::{pending, poll_fn},
    net::IpAddr,
    pin::{Pin, pin},
    sync::Arc,
    task::Poll,
    time::Duration,
};

use axum::body::Body;
use granary_protocol::Code;
use http::{Request, Response};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use ipnet::IpNet;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt as _},
    net::TcpStream,
    sync::OwnedSemaphorePermit,
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;
use tower::{Service, ServiceExt as _};

use super::{
    Caller, NetError,
    body::{RequestBody, ResponseBody},
    link::{Expired, Link, Timeouts},
    refusal,
    socket::Socket,
    tcp_info::Probe,
    tls::Tls,
};
use crate::settings::Settings;

/// The most that a request line and its headers may take together.
const LARGEST_HEAD: usize = 64 << 10;
/// The most that hyper buffers for a connection in each direction.
const LARGEST_BUFFER: usize = 256 << 10;
/// The most that the kernel queues beyond what is in flight. Left to itself it queues megabytes for
/// each slow client, and a thousand of them starve every socket on the machine.
const MOST_UNSENT: u32 = 256 << 10;
const TLS_HANDSHAKE: u8 = 0x16;
const LAST_WORDS: Duration = Duration::from_secs(1);

/// A service that answers every request, such as an axum router.
pub(crate) trait Handler:
    Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<S> Handler for S where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>
        + Clone
        + Send
        + Sync
        + 'static
{
}

/// What is the same for every connection.
pub(super) struct Terms {
    timeouts: Timeouts,
    trusted_proxies: Vec<IpNet>,
    tls: Option<Tls>,
}

impl Terms {
    pub(super) fn new(settings: &Settings) -> Result<Self, NetError> {
        let files = settings.tls_cert.as_deref().zip(settings.tls_key.as_deref());
        Ok(Self {
            timeouts: Timeouts {
                header: settings.header_timeout,
                idle: settings.idle_timeout,
                stall: settings.stall_timeout,
            },
            trusted_proxies: settings.trusted_proxies.clone(),
            tls: files.map(|(chain, key)| Tls::load(chain, key)).transpose()?,
        })
    }

    /// Takes up renewed certificates, and never returns.
    pub(super) async fn follow_certificate(&self) {
        match &self.tls {
            Some(tls) => tls.follow().await,
            None => pending().await,
        }
    }
}

pub(super) struct Accepted {
    pub(super) stream: TcpStream,
    pub(super) peer: IpAddr,
    pub(super) terms: Arc<Terms>,
    pub(super) stop: CancellationToken,
}

impl Accepted {
    pub(super) async fn serve(self, handler: impl Handler, _place: OwnedSemaphorePermit) {
        let Self { stream, peer, terms, stop } = self;
        // It fails only for a connection that is already gone, which the first read will show.
        stream.set_nodelay(true).ok();
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_notsent_lowat(MOST_UNSENT).ok();
        let link = Arc::new(Link::new(terms.timeouts));
        let session = Session { link: &link, probe: Probe::of(&stream), peer, terms: &terms, stop };
        let mut socket = Socket::new(stream, link.clone());
        let ending = match &terms.tls {
            None => session.converse(&mut socket, handler, false).await,
            // Boxed, so that plain connections do not carry the room for TLS.
            Some(tls) => Box::pin(session.secure(&mut socket, tls, handler)).await,
        };
        match ending {
            Ending::Linger => socket.linger().await,
            Ending::Close => {}
            Ending::Reset => socket.discard_unsent(),
        }
        link.end_delivery(session.probe);
    }
}

enum Ending {
    /// An answer may be on its way to a client that is still sending.
    Linger,
    Close,
    /// The client takes nothing, so the kernel should stop trying too.
    Reset,
}

struct Session<'a> {
    link: &'a Arc<Link>,
    probe: Probe,
    peer: IpAddr,
    terms: &'a Terms,
    stop: CancellationToken,
}

impl Session<'_> {
    async fn secure(&self, socket: &mut Socket, tls: &Tls, handler: impl Handler) -> Ending {
        let deadline = Instant::now() + self.terms.timeouts.header;
        match self.before(deadline, socket.first_byte()).await {
            Some(TLS_HANDSHAKE) => match self.before(deadline, tls.accept(socket)).await {
                Some(stream) => {
                    self.link.await_first_request();
                    self.converse(stream, handler, true).await
                }
                None => Ending::Close,
            },
            Some(_) => {
                let handler = refusal::handler(Code::InvalidRequest, "Use https:// on this port.");
                self.converse(socket, handler, false).await
            }
            None => Ending::Close,
        }
    }

    async fn before<T>(
        &self,
        deadline: Instant,
        step: impl Future<Output = std::io::Result<T>>,
    ) -> Option<T> {
        tokio::select! {
            outcome = step => outcome.inspect_err(|error| tracing::debug!(%error, "no TLS")).ok(),
            () = sleep_until(deadline) => None,
            () = self.stop.cancelled() => None,
        }
    }

    async fn converse(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        handler: impl Handler,
        tls: bool,
    ) -> Ending {
        let service = service_fn(|mut request: Request<Incoming>| {
            let busy = self.link.begin_request(self.probe);
            let proxies = &self.terms.trusted_proxies;
            let caller = Caller::new(self.link.clone(), self.peer, tls, request.headers(), proxies);
            request.extensions_mut().insert(caller);
            let request = request.map(|body| RequestBody::wrap(body, self.link));
            let response = handler.clone().oneshot(request);
            async { response.await.map(|response| response.map(|b| ResponseBody::new(b, busy))) }
        });
        let outcome = {
            let connection = http1::Builder::new()
                .max_header_size(LARGEST_HEAD)
                .max_buf_size(LARGEST_BUFFER)
                .serve_connection(TokioIo::new(&mut stream), service);
            self.supervise(pin!(connection), http1::Connection::graceful_shutdown).await
        };
        match outcome {
            Ok(ending) => ending,
            Err(Expired::Idle) => {
                timeout(LAST_WORDS, stream.shutdown()).await.ok();
                Ending::Close
            }
            Err(Expired::Header) => {
                timeout(LAST_WORDS, refusal::too_slow(&mut stream)).await.ok();
                Ending::Linger
            }
            Err(Expired::Stall) => Ending::Reset,
        }
    }

    /// Drives hyper under the link's deadlines. One timer serves the whole connection, and it is
    /// only ever moved earlier, so a run of quick requests does not touch the timer wheel.
    async fn supervise<C: Future<Output = hyper::Result<()>>>(
        &self,
        mut connection: Pin<&mut C>,
        wind_down: fn(Pin<&mut C>),
    ) -> Result<Ending, Expired> {
        let mut timer = pin!(sleep_until(Instant::now() + self.terms.timeouts.header));
        let mut stop = pin!(self.stop.cancelled());
        let mut stopping = false;
        poll_fn(|cx| {
            let mut ending = Ending::Linger;
            if !stopping && stop.as_mut().poll(cx).is_ready() {
                stopping = true;
                wind_down(connection.as_mut());
                if self.link.is_idle() {
                    ending = Ending::Close;
                }
            }
            if let Poll::Ready(outcome) = connection.as_mut().poll(cx) {
                if let Err(error) = outcome {
                    tracing::debug!(%error, "a connection ended early");
                }
                return Poll::Ready(Ok(ending));
            }
            loop {
                let next = self.link.review(self.probe)?;
                if next < timer.deadline() || timer.is_elapsed() {
                    timer.as_mut().reset(next);
                }
                if timer.as_mut().poll(cx).is_pending() {
                    return Poll::Pending;
                }
            }
        })
        .await
    }
}
