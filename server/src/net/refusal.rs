//! Answers for clients that never reach the routes.

use std::{future::ready, io, time::SystemTime};

use axum::response::IntoResponse as _;
use granary_protocol::{Code, Problem};
use http::{
    StatusCode,
    header::{CONNECTION, CONTENT_TYPE, RETRY_AFTER},
};
use tokio::io::{AsyncWrite, AsyncWriteExt as _};

use super::connection::Handler;

const MEDIA_TYPE: &str = "application/problem+json";

fn problem(code: Code, detail: &str) -> (StatusCode, String) {
    let status = StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let title = status.canonical_reason().unwrap_or_default().to_owned();
    let problem = Problem { status: code.status(), code, title, detail: detail.to_owned() };
    (status, serde_json::json!(problem).to_string())
}

/// Answers the first request with this problem, and closes the connection.
pub(super) fn handler(code: Code, detail: &'static str) -> impl Handler {
    tower::service_fn(move |_request| {
        let (status, body) = problem(code, detail);
        let headers = [(CONTENT_TYPE, MEDIA_TYPE), (CONNECTION, "close")];
        let retry = (code == Code::Unavailable).then_some([(RETRY_AFTER, "1")]);
        ready(Ok((status, headers, retry, body).into_response()))
    })
}

/// Answers a request whose headers never ended, which hyper has no way to do.
pub(super) async fn too_slow(stream: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
    let (status, body) = problem(Code::Stalled, "The request's headers took too long to arrive.");
    let answer = format!(
        "HTTP/1.1 {status}\r\ndate: {}\r\nconnection: close\r\ncontent-type: {MEDIA_TYPE}\r\n\
         content-length: {}\r\n\r\n{body}",
        httpdate::fmt_http_date(SystemTime::now()),
        body.len(),
    );
    stream.write_all(answer.as_bytes()).await?;
    stream.shutdown().await
}
