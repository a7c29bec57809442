//! The headers that describe a version, kept ready for those that were asked for last.

use std::{
    array,
    sync::{Arc, Weak},
    time::SystemTime,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use granary_catalog::Version;
use granary_protocol::{api::File, route};
use http::{HeaderMap, HeaderName, HeaderValue, header};
use parking_lot::Mutex;

use super::disposition::Disposition;
use crate::node::Node;

/// One slot for each first byte of a version's id, which is random.
#[derive(Debug)]
pub(crate) struct Descriptions([Mutex<Option<Description>>; 256]);

#[derive(Debug)]
struct Description {
    /// The very record that it was made from, so that nothing ever has to be invalidated.
    version: Weak<Version>,
    disposition: Disposition,
    headers: HeaderMap,
}

impl Default for Descriptions {
    fn default() -> Self {
        Self(array::from_fn(|_| Mutex::default()))
    }
}

/// The headers for the whole of a file.
pub(super) fn describe(node: &Node, version: &Arc<Version>, disposition: Disposition) -> HeaderMap {
    let mut slot = node.descriptions.0[usize::from(version.file.version.as_bytes()[0])].lock();
    slot.take_if(|kept| {
        kept.version.as_ptr() != Arc::as_ptr(version) || kept.disposition != disposition
    });
    let description = slot.get_or_insert_with(|| Description {
        version: Arc::downgrade(version),
        disposition,
        headers: compose(node, &version.file, disposition),
    });
    description.headers.clone()
}

/// Which version this is, and who says so.
pub(crate) fn identify(node: &Node, file: &File, headers: &mut HeaderMap) {
    set(headers, header::ETAG, format!("\"{}\"", file.etag));
    set(headers, HeaderName::from_static(route::VERSION), file.version.to_string());
    set(headers, HeaderName::from_static(route::SITE), node.settings.site.as_str());
    set(headers, HeaderName::from_static(route::NODE), node.name.as_str());
    // A cache that did not ask again would outlive an overwrite or a revocation.
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
}

fn compose(node: &Node, file: &File, disposition: Disposition) -> HeaderMap {
    let mut all = HeaderMap::with_capacity(20);
    let headers = &mut all;
    identify(node, file, headers);
    headers.insert(header::CONTENT_LENGTH, file.size.into());
    set(headers, header::CONTENT_TYPE, file.content_type.as_str());
    set(headers, header::LAST_MODIFIED, httpdate::fmt_http_date(SystemTime::from(file.modified)));
    headers.insert(header::CONTENT_DISPOSITION, disposition.header(file.key.file_name()));
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    // A stored page gets an origin of its own and runs no script.
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Some(blake3) = file.blake3 {
        set(headers, HeaderName::from_static(route::BLAKE3), blake3.to_string());
    }
    if let Some(md5) = file.md5 {
        let digest = format!("MD5={}", BASE64_STANDARD.encode(md5.as_bytes()));
        set(headers, HeaderName::from_static("digest"), digest);
    }
    for (name, value) in &file.metadata {
        if let Ok(name) = HeaderName::try_from(format!("{}{name}", route::META_PREFIX)) {
            set(headers, name, value.as_str());
        }
    }
    all
}

/// Leaves out a value that no header can carry.
pub(super) fn set(headers: &mut HeaderMap, name: HeaderName, value: impl TryInto<HeaderValue>) {
    if let Ok(value) = value.try_into() {
        headers.insert(name, value);
    }
}
