use std::{convert::Infallible, fs, net::SocketAddr, path::Path, time::Duration};

use axum::{
    Extension, Router,
    body::{Body, to_bytes},
    routing::{get, put},
};
use bytes::Bytes;
use futures_util::stream;
use http::{Method, StatusCode};
use tokio::{
    io::{AsyncReadExt as _, AsyncWriteExt as _},
    net::{TcpSocket, TcpStream},
    sync::mpsc,
    task::JoinHandle,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{Acceptor, Caller, Delivery, Stalled, bind, client};
use crate::settings::for_test;

const DEADLINE: Duration = Duration::from_secs(30);
/// Small enough for the kernel to take in one write.
const MEASURED: usize = 256 << 10;

struct Server {
    address: SocketAddr,
    acceptor: Acceptor,
    deliveries: mpsc::Receiver<Delivery>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

async fn who(Extension(caller): Extension<Caller>) -> String {
    format!("{} rtt={} tls={}", caller.ip(), caller.rtt().is_some(), caller.is_tls())
}

async fn upload(body: Body) -> String {
    match to_bytes(body, usize::MAX).await {
        Ok(bytes) => format!("got {}", bytes.len()),
        Err(error) => format!("stalled={}", Stalled::caused(&error)),
    }
}

async fn endless() -> Body {
    Body::from_stream(stream::repeat(Ok::<_, Infallible>(Bytes::from(vec![0; 64 << 10]))))
}

impl Server {
    fn start(values: &[(&str, &str)]) -> Self {
        let (report, deliveries) = mpsc::channel(4);
        let measured = async move |Extension(caller): Extension<Caller>| {
            caller.measure_delivery(move |delivery| report.try_send(delivery).unwrap());
            vec![b'x'; MEASURED]
        };
        let routes = Router::new()
            .route("/", get(who).put(upload))
            .route("/endless", get(endless))
            .route("/measured", get(measured))
            .route("/slow", get(async || sleep(Duration::from_millis(600)).await))
            .route("/refused", put(async || StatusCode::INSUFFICIENT_STORAGE));
        let acceptor = Acceptor::new(&for_test(values)).unwrap();
        let listener = bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let (address, stop) = (listener.local_addr().unwrap(), CancellationToken::new());
        let task = tokio::spawn(acceptor.clone().serve(listener, routes, stop.clone()));
        Self { address, acceptor, deliveries, stop, task }
    }

    /// Connects with a small receive buffer, so that what is not read is soon not acknowledged.
    async fn send(&self, text: &str) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(16 << 10).unwrap();
        let mut stream = socket.connect(self.address).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        stream
    }

    async fn ask(&self, text: &str) -> String {
        rest(self.send(text).await).await
    }

    async fn until_open(&self, count: usize) {
        until(async || self.acceptor.open_connections() == count).await;
    }
}

async fn rest(mut stream: TcpStream) -> String {
    let mut text = String::new();
    timeout(DEADLINE, stream.read_to_string(&mut text)).await.unwrap().unwrap();
    text
}

async fn until(holds: impl AsyncFn() -> bool) {
    let wait = async {
        while !holds().await {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(DEADLINE, wait).await.unwrap();
}

#[track_caller]
fn assert_has(answer: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| answer.contains(part)), "{answer}");
}

#[tokio::test]
async fn the_caller_is_the_socket_unless_a_trusted_proxy_says_otherwise() {
    let request =
        "GET / HTTP/1.0\r\nX-Forwarded-For: 192.0.2.7\r\nX-Forwarded-Proto: https\r\n\r\n";
    assert_has(&Server::start(&[]).ask(request).await, &["127.0.0.1 rtt=true tls=false"]);
    let behind_proxy = Server::start(&[("trusted_proxies", "127.0.0.1")]);
    assert_has(&behind_proxy.ask(request).await, &["192.0.2.7 rtt=false tls=true"]);
}

#[tokio::test]
async fn headers_are_limited_in_time_and_size() {
    let server = Server::start(&[("header_timeout", "300ms")]);
    assert_has(&server.ask("GET / HTTP/1.1\r\nHo").await, &["408", r#""code":"stalled""#]);
    let second_unfinished = async {
        let mut stream = server.send("GET / HTTP/1.1\r\n\r\n").await;
        stream.read_u8().await.unwrap();
        stream.write_all(b"GET").await.unwrap();
        rest(stream).await
    };
    assert_has(&second_unfinished.await, &["200 OK", "408"]);
    assert_eq!(server.ask("").await, "");

    let large = format!("GET / HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(70_000));
    assert_has(&Server::start(&[]).ask(&large).await, &["431"]);
}

#[tokio::test]
async fn a_slow_handler_is_waited_for_and_an_idle_client_is_not() {
    let server = Server::start(&[("idle_timeout", "100ms"), ("stall_timeout", "100ms")]);
    let answer = server.ask("GET /slow HTTP/1.1\r\n\r\n").await;
    assert!(answer.starts_with("HTTP/1.1 200") && !answer.contains("408"), "{answer}");
}

#[tokio::test]
async fn a_stall_in_either_direction_frees_the_connection() {
    let server = Server::start(&[("stall_timeout", "200ms")]);
    let answer = server.ask("PUT / HTTP/1.1\r\nContent-Length: 9\r\n\r\nabc").await;
    assert_has(&answer, &["stalled=true"]);
    server.until_open(0).await;

    let mut download = server.send("GET /endless HTTP/1.1\r\n\r\n").await;
    download.read_u8().await.unwrap();
    server.until_open(0).await;
}

#[tokio::test]
async fn a_slow_reader_is_not_a_stalled_one() {
    let server = Server::start(&[("stall_timeout", "1s")]);
    let mut download = server.send("GET /endless HTTP/1.1\r\n\r\n").await;
    for _ in 0..40 {
        download.read_exact(&mut [0; 16 << 10]).await.unwrap();
        sleep(Duration::from_millis(50)).await;
    }
    assert_eq!(server.acceptor.open_connections(), 1);
}

#[tokio::test]
async fn a_connection_beyond_the_limit_is_told_so() {
    let server = Server::start(&[("max_connections", "1")]);
    let first = server.send("").await;
    let answer = server.ask("GET / HTTP/1.1\r\n\r\n").await;
    assert_has(&answer, &["503", "retry-after", r#""code":"unavailable""#]);
    drop(first);
    server.until_open(0).await;
    assert_has(&server.ask("GET / HTTP/1.0\r\n\r\n").await, &["200 OK"]);
}

#[tokio::test]
async fn an_early_refusal_reaches_a_client_that_sends_before_it_reads() {
    let body = "x".repeat(16 << 20);
    let request = format!("PUT /refused HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    assert_has(&Server::start(&[]).ask(&request).await, &["507"]);
}

#[tokio::test]
async fn an_empty_upload_that_expects_100_does_not_hold_up_the_next() {
    let empty = "PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 0\r\n\r\n";
    let next = "PUT / HTTP/1.1\r\nConnection: close\r\nContent-Length: 2\r\n\r\nab";
    assert_has(&Server::start(&[]).ask(&format!("{empty}{next}")).await, &["got 0", "got 2"]);
}

#[tokio::test]
async fn stopping_closes_idle_connections_and_finishes_running_requests() {
    let server = Server::start(&[("shutdown_grace", "1h")]);
    let mut idle = server.send("GET / HTTP/1.1\r\n\r\n").await;
    idle.read_u8().await.unwrap();
    let head = "PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n";
    let mut upload = server.send(head).await;
    upload.read_u8().await.unwrap();

    server.stop.cancel();
    rest(idle).await;
    upload.write_all(b"ab").await.unwrap();
    assert_has(&rest(upload).await, &["got 2"]);
    timeout(DEADLINE, server.task).await.unwrap().unwrap();
}

#[tokio::test]
async fn stopping_takes_no_longer_than_the_grace() {
    let server = Server::start(&[("shutdown_grace", "100ms")]);
    let mut download = server.send("GET /endless HTTP/1.1\r\n\r\n").await;
    download.read_u8().await.unwrap();
    server.stop.cancel();
    timeout(DEADLINE, server.task).await.unwrap().unwrap();
    assert_eq!(server.acceptor.open_connections(), 0);
}

#[tokio::test]
async fn a_delivery_ends_when_the_client_has_the_bytes_not_when_the_kernel_has() {
    let pause = Duration::from_millis(200);
    let mut server = Server::start(&[]);
    for version in ["1.1", "1.0"] {
        let mut download = server.send(&format!("GET /measured HTTP/{version}\r\n\r\n")).await;
        download.read_u8().await.unwrap();
        sleep(pause).await;
        download.read_exact(&mut vec![0; MEASURED]).await.unwrap();
        let delivery = timeout(DEADLINE, server.deliveries.recv()).await.unwrap().unwrap();
        assert!(delivery.elapsed >= pause && delivery.rtt.is_some(), "{delivery:?}");
        assert!((MEASURED * 9 / 10..MEASURED + 200).contains(&(delivery.bytes as usize)));
    }
}

#[tokio::test]
async fn the_client_calls_from_the_listen_address() {
    let server = Server::start(&[]);
    let client = client(&for_test(&[("listen", "127.0.0.9:0")])).unwrap();
    let answer =
        client.request(Method::GET, &format!("http://{}", server.address)).send().await.unwrap();
    assert_has(&answer.text().await.unwrap(), &["127.0.0.9"]);
}

#[tokio::test]
async fn the_client_reaches_the_other_address_family_too() {
    for (own, other) in [("127.0.0.9:0", "[::1]:0"), ("[::1]:0", "127.0.0.1:0")] {
        let listener = bind(other.parse().unwrap()).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (settings, routes) = (for_test(&[("listen", own)]), Router::new().route("/", get(who)));
        let acceptor = Acceptor::new(&settings).unwrap();
        tokio::spawn(acceptor.serve(listener, routes, CancellationToken::new()));
        let answer = client(&settings).unwrap().request(Method::GET, &url).send().await;
        assert_eq!(answer.unwrap().status(), StatusCode::OK);
    }
}

/// Writes a self-signed certificate and its key, and returns their paths.
fn certify(folder: &Path, name: &str) -> [String; 2] {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    [("crt", made.cert.pem()), ("key", made.signing_key.serialize_pem())].map(|(kind, pem)| {
        let path = folder.join(name).with_extension(kind);
        fs::write(&path, format!("\u{feff}{}", pem.replace('\n', "\r\n"))).unwrap();
        path.to_str().unwrap().to_owned()
    })
}

#[tokio::test]
async fn a_renewed_certificate_is_served_without_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let [cert, key] = certify(folder.path(), "old");
    let [new_cert, new_key] = certify(folder.path(), "new");
    let mismatched = Acceptor::new(&for_test(&[("tls_cert", &cert), ("tls_key", &new_key)]));
    assert_has(&mismatched.err().unwrap().to_string(), &["new.key", "does not go with"]);

    let server = Server::start(&[("tls_cert", &cert), ("tls_key", &key)]);
    let url = format!("https://{}", server.address);
    let [old, new] = [&cert, &new_cert].map(|ca| client(&for_test(&[("tls_ca", ca)])).unwrap());
    assert_has(
        &old.request(Method::GET, &url).send().await.unwrap().text().await.unwrap(),
        &["tls=true"],
    );
    assert!(new.request(Method::GET, &url).send().await.is_err());
    assert_has(&server.ask("GET / HTTP/1.1\r\n\r\n").await, &["400", "https://"]);

    fs::copy(new_cert, cert).unwrap();
    fs::copy(new_key, key).unwrap();
    until(async || new.request(Method::GET, &url).send().await.is_ok()).await;
}
