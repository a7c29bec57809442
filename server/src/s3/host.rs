//! Where the S3 API is, and which host names stand for buckets.

use std::net::SocketAddr;

use granary_protocol::BucketName;
use http::request::Parts;
use s3s::{
    S3Result,
    host::{S3Host, VirtualHost},
};
use url::Url;

use super::call::text;
use crate::Settings;

/// The URL to give S3 clients, for a node at `node_url` whose S3 port is `bound`.
pub(crate) fn endpoint(
    settings: &Settings,
    node_url: &str,
    bound: Option<SocketAddr>,
) -> Option<String> {
    let derived = || {
        let (mut url, bound) = (Url::parse(node_url).ok()?, bound?);
        url.set_scheme(if settings.tls_cert.is_some() { "https" } else { "http" }).ok()?;
        url.set_port(Some(bound.port())).ok()?;
        url.set_path("");
        if bound.ip().is_loopback() && url.domain() != Some("localhost") {
            url.set_ip_host(bound.ip()).ok()?;
        }
        Some(url)
    };
    let url = settings.s3_url.clone().or_else(derived)?;
    Some(url.as_str().trim_end_matches('/').to_owned())
}

/// Names below it are buckets. Under any other name, the bucket is in the path.
#[derive(Debug, Clone)]
pub(super) struct Domain {
    suffix: String,
}

impl Domain {
    pub(super) fn new(domain: &str) -> Self {
        Self { suffix: format!(".{domain}") }
    }

    fn bucket_in(&self, host: &str) -> Option<String> {
        let name = host.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
        name.strip_suffix(&self.suffix).map(str::to_owned)
    }

    /// The bucket that a request is addressed to, in either style.
    pub(super) fn bucket(&self, request: &Parts) -> Option<BucketName> {
        match text(&request.headers, "host").and_then(|host| self.bucket_in(host)) {
            Some(name) => name.parse().ok(),
            None => request.uri.path().split('/').nth(1)?.parse().ok(),
        }
    }
}

impl S3Host for Domain {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> S3Result<VirtualHost<'a>> {
        Ok(self.bucket_in(host).into_iter().fold(VirtualHost::new(host), VirtualHost::with_bucket))
    }
}

#[cfg(test)]
mod tests {
    use super::Domain;

    #[test]
    fn only_a_name_below_the_domain_is_a_bucket() {
        let domain = Domain::new("s3.example.org");
        for host in ["a.b.s3.example.org", "A.b.S3.example.org:7071", "a.b.s3.example.org."] {
            assert_eq!(domain.bucket_in(host).as_deref(), Some("a.b"), "{host}");
        }
        for host in ["s3.example.org", "xs3.example.org", "node1:7071", "[::1]:7071", ""] {
            assert_eq!(domain.bucket_in(host), None, "{host}");
        }
    }
}
