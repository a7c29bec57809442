//! Plain HTTP from one site to one node, with short forms for the commonest calls.

use std::{net::IpAddr, sync::Arc};

use anyhow::ensure;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use granary_protocol::{
    CopyState,
    api::{Bucket, File, FileInfo, IssuedToken, Listing, Share},
    route,
};
use reqwest::{Body, Method, RequestBuilder, Response, redirect};
use serde::Serialize;
use serde_json::{Value, json};

use super::{ADMIN_TOKEN, BUCKET, Node, Reply, eventually, site::Site, wait::PATIENCE};

/// Where a key of [`BUCKET`] is uploaded, downloaded and deleted.
pub fn file_path(key: &str) -> String {
    format!("/files/{BUCKET}/{}", route::encode(key))
}

/// It follows no redirect, so every answer is that of the node that was asked.
#[derive(Clone)]
pub struct Client {
    site: Arc<Site>,
    http: reqwest::Client,
    base: String,
    token: Option<String>,
}

impl Client {
    pub(super) fn new(site: Arc<Site>, node: &Node) -> Self {
        let http = connections(site.client_address().into());
        Self { site, http, base: node.url(), token: Some(ADMIN_TOKEN.into()) }
    }

    /// The same person, speaking to another node.
    pub fn at(&self, node: &Node) -> Self {
        Self { base: node.url(), ..self.clone() }
    }

    /// The same person at the address of this site that ends in `host`.
    pub fn on_host(&self, host: u8) -> Self {
        Self { http: connections(self.site.address(host).into()), ..self.clone() }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(token.into()), ..self.clone() }
    }

    pub fn anonymous(&self) -> Self {
        Self { token: None, ..self.clone() }
    }

    /// `target` is a path on this client's node, or a whole URL.
    pub fn call(&self, method: Method, target: &str) -> Call {
        let base = if target.starts_with('/') { &self.base } else { "" };
        let mut request = self.http.request(method, format!("{base}{target}"));
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        Call { site: self.site.clone(), request }
    }

    pub fn get(&self, target: &str) -> Call {
        self.call(Method::GET, target)
    }

    pub fn head(&self, target: &str) -> Call {
        self.call(Method::HEAD, target)
    }

    pub fn put(&self, target: &str) -> Call {
        self.call(Method::PUT, target)
    }

    pub fn post(&self, target: &str) -> Call {
        self.call(Method::POST, target)
    }

    pub fn delete(&self, target: &str) -> Call {
        self.call(Method::DELETE, target)
    }
}

/// These take keys of [`BUCKET`], and fail the test unless the node says yes.
impl Client {
    pub async fn upload(&self, key: &str, body: impl Into<Bytes>) -> File {
        self.put(&file_path(key)).body(body.into()).await.json()
    }

    pub async fn download(&self, key: &str) -> Reply {
        self.get(&file_path(key)).direct().await.expect(200)
    }

    pub async fn remove(&self, key: &str) {
        self.delete(&file_path(key)).await.expect(204);
    }

    pub async fn stat(&self, key: &str) -> FileInfo {
        self.get(&format!("/api/v1{}", file_path(key))).await.json()
    }

    /// The names of the nodes whose copy is in `state`, sorted.
    pub async fn holders(&self, key: &str, state: CopyState) -> Vec<String> {
        let replicas = self.stat(key).await.replicas.into_iter().filter(|r| r.state == state);
        let mut names: Vec<_> = replicas.map(|replica| replica.node.to_string()).collect();
        names.sort();
        names
    }

    /// Waits until those are just `names`.
    pub async fn await_holders(&self, key: &str, state: CopyState, names: &[&str]) {
        eventually(async || {
            let held = self.holders(key, state).await == names;
            ensure!(
                held,
                "{key} is not {state} on {names:?}: {:#?}",
                self.stat(key).await.replicas
            );
            Ok(())
        })
        .await;
    }

    pub async fn list(&self, query: &[(&str, &str)]) -> Listing {
        self.get(&format!("/api/v1/files/{BUCKET}")).query(query).await.json()
    }

    /// The keys on the first page.
    pub async fn keys(&self) -> Vec<String> {
        self.list(&[]).await.files.iter().map(|file| file.key.to_string()).collect()
    }

    pub async fn share(&self, mut link: Value) -> Share {
        link["bucket"] = BUCKET.into();
        self.post("/api/v1/shares").json(&link).await.json()
    }

    pub async fn set_bucket(&self, name: &str, change: Value) -> Bucket {
        self.put(&format!("/api/v1/buckets/{name}")).json(&change).await.json()
    }

    /// Makes an ordinary user, if need be, and a new token of theirs.
    pub async fn enrol(&self, user: &str) -> IssuedToken {
        self.put(&format!("/api/v1/users/{user}")).json(&json!({})).await.json::<Value>();
        self.post("/api/v1/tokens").json(&json!({ "user": user })).await.json()
    }
}

fn connections(source: IpAddr) -> reqwest::Client {
    let builder = reqwest::Client::builder().local_address(source).no_proxy().tls_certs_only([]);
    builder.redirect(redirect::Policy::none()).read_timeout(PATIENCE).build().unwrap()
}

/// A request in the making. Awaiting it gives the whole [`Reply`], whatever its status.
#[must_use]
pub struct Call {
    site: Arc<Site>,
    request: RequestBuilder,
}

impl Call {
    pub fn with(self, change: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Self {
        Self { request: change(self.request), ..self }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        self.with(|request| request.header(name, value))
    }

    pub fn query(self, query: &[(&str, &str)]) -> Self {
        self.with(|request| request.query(query))
    }

    pub fn body(self, body: impl Into<Body>) -> Self {
        self.with(|request| request.body(body))
    }

    pub fn json(self, body: &impl Serialize) -> Self {
        self.with(|request| request.json(body))
    }

    /// Forbids the node to redirect.
    pub fn direct(self) -> Self {
        self.header(route::DIRECT, "1")
    }

    /// Returns once the head has arrived, for a test that reads the body at its own pace.
    pub async fn open(self) -> reqwest::Result<Response> {
        self.site.run(async move { self.request.send().await }).await
    }

    /// For a node that may be down, or may break off.
    pub async fn try_send(self) -> reqwest::Result<Reply> {
        Reply::read(self.open().await?).await
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.try_send().await.expect("the node answers") })
    }
}
