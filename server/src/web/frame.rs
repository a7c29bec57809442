//! What every page has around it, and the headers that it is sent with.

use askama::Template;
use axum::response::{Html, IntoResponse, Redirect, Response};
use granary_protocol::{SiteName, Timestamp, VersionId};
use http::header;
use url::Url;

use super::{assets::EDITION, words};
use crate::{
    auth::Account,
    error::{Error, Result},
    http::browser,
    node::Node,
};

pub(super) struct Frame {
    /// What each of the site's paths starts with.
    pub(super) root: String,
    /// Marks the page's own scripts and styles. `'self'` would also admit every stored file.
    pub(super) nonce: VersionId,
    pub(super) account: Option<Account>,
    pub(super) site: SiteName,
    pub(super) stale: bool,
    now: Timestamp,
    /// The other origins that the page may call, each after a space.
    origins: String,
}

impl Frame {
    pub(super) fn for_guest(node: &Node) -> Self {
        Self {
            root: browser::root(node).to_owned(),
            nonce: VersionId::random(),
            account: None,
            site: node.settings.site.clone(),
            stale: !node.lease.is_held(),
            now: node.clock.now(),
            origins: String::new(),
        }
    }

    pub(super) fn for_user(node: &Node, account: &Account) -> Self {
        Self { account: Some(account.clone()), ..Self::for_guest(node) }
    }

    pub(super) fn is_past(&self, time: &Timestamp) -> bool {
        *time <= self.now
    }

    pub(super) fn allow_calls_to(&mut self, url: &str) {
        if let Ok(url) = Url::parse(url) {
            self.origins += &format!(" {}", url.origin().ascii_serialization());
        }
    }

    pub(super) fn asset(&self, name: &str) -> String {
        format!("{}/assets/{name}?{}", self.root, *EDITION)
    }

    /// A `time` element: how long ago or how far ahead, with the date on hover.
    pub(super) fn when(&self, time: &Timestamp) -> askama::filters::Safe<String> {
        let (exact, rough) = (words::date(*time), words::relative(*time, self.now));
        askama::filters::Safe(format!(r#"<time datetime="{exact}" title="{exact}">{rough}</time>"#))
    }

    pub(super) fn show(&self, page: &impl Template) -> Result<Response> {
        let Self { nonce, origins, .. } = self;
        let policy = format!(
            "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
             img-src 'self'; media-src 'self'; connect-src 'self'{origins}; form-action 'self'; \
             base-uri 'none'; frame-ancestors 'none'"
        );
        let headers = [
            (header::CONTENT_SECURITY_POLICY, policy.as_str()),
            (header::CACHE_CONTROL, "no-store"),
            (header::VARY, "Accept"),
            // A link's address is its secret.
            (header::REFERRER_POLICY, "same-origin"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        Ok((headers, Html(page.render().map_err(Error::internal)?)).into_response())
    }
}

/// Sends the browser from a form to one of the site's paths.
pub(super) fn see(node: &Node, path: &str) -> Redirect {
    Redirect::to(&format!("{}{path}", browser::root(node)))
}
