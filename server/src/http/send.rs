//! A download as RFC 9110 has it: conditions, ranges and headers.

use std::{ops::Range, time::SystemTime};

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::{TryStreamExt, stream::BoxStream};
use granary_catalog::{Member, Refusal};
use granary_protocol::{Code, VersionId, api::File, route};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use serde::Deserialize;

use super::{
    conditions::{self, Validators, Verdict},
    disposition::Disposition,
    range::{self, Selection},
};
use crate::{
    error::{Error, Result},
    node::Node,
    ops::download::Content,
    telemetry::RequestId,
};

/// The query of a download.
#[derive(Debug, Default, Deserialize)]
pub(super) struct Pinned {
    pub(super) version: Option<VersionId>,
    pub(super) pass: Option<String>,
    /// Set by a redirect, so that there is no second one.
    direct: Option<String>,
}

impl Pinned {
    pub(super) fn may_redirect(&self, headers: &HeaderMap) -> bool {
        self.direct.is_none() && !headers.contains_key(route::DIRECT)
    }
}

/// What a request for a file comes to.
pub(super) enum Answer {
    /// No bytes are needed.
    Done(Response),
    /// These headers, with this range of the file.
    Bytes(Response<()>, Range<u64>),
}

impl Answer {
    /// The headers of an answer that describes the file.
    pub(super) fn headers_mut(&mut self) -> Option<&mut HeaderMap> {
        match self {
            Self::Done(response) => response.status().is_success().then(|| response.headers_mut()),
            Self::Bytes(head, _) => Some(head.headers_mut()),
        }
    }
}

pub(super) fn answer(
    node: &Node,
    file: &File,
    method: &Method,
    request: &HeaderMap,
    disposition: Disposition,
) -> Result<Answer> {
    let validators = Validators { etag: &file.etag, modified: file.modified };
    let mut head = Response::new(());
    identify(node, file, head.headers_mut());
    match conditions::evaluate(request, validators) {
        Verdict::Proceed => {}
        Verdict::NotModified => {
            return Ok(Answer::Done(
                (StatusCode::NOT_MODIFIED, head.into_parts().0.headers).into_response(),
            ));
        }
        Verdict::Failed => return Err(Refusal::PreconditionFailed.into()),
    }
    let ranged = method == Method::GET && conditions::range_applies(request, validators);
    let range = match if ranged { range::select(request, file.size) } else { Selection::Whole } {
        Selection::Whole => 0..file.size,
        Selection::Part(part) => {
            *head.status_mut() = StatusCode::PARTIAL_CONTENT;
            set(head.headers_mut(), header::CONTENT_RANGE, range::content_range(&part, file.size));
            part
        }
        Selection::Unsatisfiable => {
            let error =
                Error::new(Code::RangeNotSatisfiable, format!("the file has {} bytes", file.size));
            let content_range = [(header::CONTENT_RANGE, range::unsatisfied_range(file.size))];
            return Ok(Answer::Done((content_range, error).into_response()));
        }
    };
    describe(file, disposition, head.headers_mut());
    head.headers_mut().insert(header::CONTENT_LENGTH, (range.end - range.start).into());
    Ok(if method == Method::HEAD {
        Answer::Done(head.map(|()| Body::empty()))
    } else {
        Answer::Bytes(head, range)
    })
}

/// Which version this is, and who says so.
pub(crate) fn identify(node: &Node, file: &File, headers: &mut HeaderMap) {
    headers.reserve(20);
    set(headers, header::ETAG, ["\"", &file.etag, "\""].concat());
    set(headers, HeaderName::from_static(route::VERSION), file.version.to_string());
    set(headers, HeaderName::from_static(route::SITE), node.settings.site.as_str());
    set(headers, HeaderName::from_static(route::NODE), node.name.as_str());
    // A cache that did not ask again would outlive an overwrite or a revocation.
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
}

fn describe(file: &File, disposition: Disposition, headers: &mut HeaderMap) {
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
    for (name, value) in &file.metadata {
        if let Ok(name) = HeaderName::try_from(format!("{}{name}", route::META_PREFIX)) {
            set(headers, name, value.as_str());
        }
    }
}

/// Leaves out a value that no header can carry.
fn set(headers: &mut HeaderMap, name: HeaderName, value: impl TryInto<HeaderValue>) {
    if let Ok(value) = value.try_into() {
        headers.insert(name, value);
    }
}

pub(crate) fn with_content(head: Response<()>, content: Content) -> Response {
    head.map(|()| match content {
        Content::All(bytes) => Body::from(bytes),
        Content::Stream(bytes) => streamed(bytes),
    })
}

/// An error cuts the connection short of the end.
pub(super) fn streamed(bytes: BoxStream<'static, Result<Bytes>>) -> Body {
    Body::from_stream(RequestId::carry_stream(bytes.inspect_err(Error::log)))
}

/// Sends the client to the same path on another node, for this version alone.
pub(super) fn redirect(
    to: &Member,
    path: &str,
    version: VersionId,
    pass: Option<String>,
) -> Response {
    let pass = pass.map(|pass| format!("&pass={pass}")).unwrap_or_default();
    let location = format!("{}{path}?version={version}&direct=1{pass}", to.url);
    let headers = [(header::LOCATION, location), (header::CACHE_CONTROL, "no-store".to_owned())];
    (StatusCode::TEMPORARY_REDIRECT, headers).into_response()
}
