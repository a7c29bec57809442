//! A bare connection, for requests that a well-behaved client would not send or would hide.

use reqwest::header::{CONTENT_LENGTH, HeaderMap, HeaderName};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

use super::{ADMIN_TOKEN, Node, Reply, in_time};

pub struct Wire(BufReader<TcpStream>);

impl Wire {
    pub async fn to(node: &Node) -> Self {
        Self(BufReader::new(node.site().run(TcpStream::connect(node.address())).await.unwrap()))
    }

    /// Sends the head of an admin's request: `request("PUT /files/b/k", &["Content-Length: 3"])`.
    pub async fn request(&mut self, line: &str, headers: &[&str]) {
        let host = self.0.get_ref().peer_addr().unwrap();
        let first =
            format!("{line} HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {ADMIN_TOKEN}");
        self.send([&[first.as_str()], headers, &["\r\n"]].concat().join("\r\n")).await;
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        in_time(self.0.write_all(bytes.as_ref())).await.unwrap();
    }

    /// Says that nothing more will be sent, and stays to hear the answer.
    pub async fn finish(&mut self) {
        self.0.shutdown().await.unwrap();
    }

    /// The next answer, which may be an interim one. A body needs a `Content-Length`.
    pub async fn reply(&mut self) -> Reply {
        let status = self.line().await.split(' ').nth(1).expect("an answer").parse().unwrap();
        let mut headers = HeaderMap::new();
        while let Some((name, value)) = self.line().await.split_once(':') {
            headers.append(name.parse::<HeaderName>().unwrap(), value.trim().parse().unwrap());
        }
        let length = headers.get(CONTENT_LENGTH).map(|n| n.to_str().unwrap().parse().unwrap());
        let mut body = vec![0; length.unwrap_or(0)];
        in_time(self.0.read_exact(&mut body)).await.unwrap();
        Reply { status, headers, body: body.into() }
    }

    async fn line(&mut self) -> String {
        let mut line = String::new();
        in_time(self.0.read_line(&mut line)).await.unwrap();
        line
    }
}
