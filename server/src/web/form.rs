//! The body of a form.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use http_body_util::Limited;
use serde::de::DeserializeOwned;

use crate::{
    error::{Error, Result},
    http::browser::SameOrigin,
    node::Node,
};

const MAX_BYTES: usize = 16 << 10;

/// The fields of a form on one of this site's pages.
pub(crate) struct Form<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<Arc<Node>> for Form<T> {
    type Rejection = Error;

    async fn from_request(request: Request, node: &Arc<Node>) -> Result<Self> {
        let (mut parts, body) = request.into_parts();
        SameOrigin::from_request_parts(&mut parts, node).await?;
        let request =
            Request::from_parts(parts, axum::body::Body::new(Limited::new(body, MAX_BYTES)));
        let form = axum::Form::from_request(request, node).await;
        form.map(|form| Self(form.0)).map_err(|error| Error::invalid(error.body_text()))
    }
}
