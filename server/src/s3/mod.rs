//! The S3 front. The `s3s` crate checks signatures and reads and writes the XML; `guard` and `wire`
//! stand before it and refuse what it would let through, and the rest translates to `ops`.

mod access;
mod amend;
mod api;
mod attributes;
mod body;
mod buckets;
mod call;
mod checksum;
mod copy;
mod cors;
mod delete;
mod error;
mod extra;
mod guard;
mod host;
mod list;
mod multipart;
mod put;
mod read;
mod tags;
mod unsupported;
mod wire;

use std::{convert::Infallible, sync::Arc};

use axum::{body::Body, extract::Request, response::Response};
pub(crate) use host::endpoint;
use http::{HeaderValue, Method, StatusCode, header, request::Parts};
use s3s::{
    S3Result,
    config::{S3Config, StaticConfigProvider},
    service::{S3Service, S3ServiceBuilder},
};
use tower::Service;

use self::{
    access::{Access, Verified},
    api::Api,
    host::Domain,
    wire::Wire,
};
use crate::{error::Error, http::mark_stale, net::Caller, node::Node};

pub(crate) fn service(
    node: &Arc<Node>,
) -> impl Service<Request, Response = Response, Error = Infallible, Future: Send>
+ Clone
+ Send
+ Sync
+ use<> {
    let mut config = S3Config::default();
    config.xml_max_body_size = wire::MAX_DOCUMENT_BYTES;
    let domain = Domain::new(&node.settings.s3_domain);
    let mut builder = S3ServiceBuilder::new(Api(node.clone()));
    builder.set_config(Arc::new(StaticConfigProvider::new(config.into())));
    builder.set_host(domain.clone());
    builder.set_auth(Access(node.clone()));
    builder.set_access(Access(node.clone()));
    let front = Arc::new(Front { node: node.clone(), domain, s3: builder.build() });
    tower::service_fn(move |request| {
        let front = front.clone();
        async move { Ok(front.answer(request).await) }
    })
}

struct Front {
    node: Arc<Node>,
    domain: Domain,
    s3: S3Service,
}

impl Front {
    async fn answer(&self, request: Request) -> Response {
        let outset = self.node.view.outset();
        let (head, body) = request.into_parts();
        let permission = cors::permission(&self.node, &self.domain, &head).await;
        let outcome = if head.method == Method::OPTIONS {
            cors::preflight(&head.headers, &permission)
        } else {
            self.call(head, body).await
        };
        let mut response = outcome.unwrap_or_else(error::response);
        let headers = response.headers_mut();
        headers.extend(permission.ok().flatten().unwrap_or_default());
        headers.insert(header::VARY, HeaderValue::from_static("origin"));
        // A stored page gets an origin of its own and runs no script.
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        mark_stale(response, self.node.view.standing_since(outset))
    }

    async fn call(&self, mut head: Parts, body: Body) -> S3Result<Response> {
        let signed = guard::check(&mut head)?;
        if signed && !head.method.is_safe() {
            self.node.lease.contact().await?;
        }
        let (wire, body) = Wire::watch(&head, body)?;
        let (verified, caller) = (Verified::default(), head.extensions.get::<Caller>().cloned());
        head.extensions.insert(wire.clone());
        head.extensions.insert(verified.clone());
        let response = self.s3.call(http::Request::from_parts(head, body)).await;
        let response = response.map_err(|error| Error::internal(s3s::StdError::from(error)))?;
        if let Some(caller) =
            caller.filter(|_| response.status() == StatusCode::FORBIDDEN && !verified.is_set())
        {
            self.node.guesses.wrong_token(&caller)?;
        }
        // To `s3s`, a document that could not be read is a failure of the server.
        if let Some(fault) = wire.take_fault() {
            return Err(fault);
        }
        Ok(amend::amend(response))
    }
}
