//! `/s/{id}` and `/s/{id}/{path}`

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::get,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use granary_protocol::api::ListQuery;
use http::{HeaderMap, Method};
use serde::Deserialize;

use super::{
    Names, Params,
    disposition::Disposition,
    extract::credentials,
    mirrors,
    send::{self, Answer, Pinned},
};
use crate::{
    error::Result,
    net::Caller,
    node::Node,
    ops::{download::better_node, find::find, link::follow},
};

#[derive(Deserialize)]
struct Address {
    id: String,
    path: Option<String>,
}

pub(super) fn routes() -> Router<Arc<Node>> {
    Router::new()
        .route("/s/{id}", get(visit))
        .route("/s/{id}/", get(visit))
        .route("/s/{id}/{*path}", get(visit))
}

async fn visit(
    State(node): State<Arc<Node>>,
    Names(address): Names<Address>,
    Params(query): Params<Pinned>,
    Params(page): Params<ListQuery>,
    caller: Caller,
    request: Request,
) -> Result<Response> {
    let request = request.into_parts().0;
    let link = follow(&node, &address.id)
        .await?
        .unlock(&node, &caller, password(&request.headers).as_deref())
        .await?;
    let Some(key) = link.key(address.path.as_deref())? else {
        return Ok(Json(link.list(&node, &page).await?).into_response());
    };
    let found = find(&node, link.bucket.clone(), &key, query.version).await?;
    let file = &found.version.file;
    if request.method == Method::HEAD {
        link.check_cap(&node, key.as_str(), &caller).await?;
    }
    let mut answer =
        send::answer(&node, file, &request.method, &request.headers, Disposition::Attachment)?;
    if let Some(headers) = answer.headers_mut().filter(|_| link.may_redirect()) {
        mirrors::announce(&node, &found, &request, &caller, headers).await;
    }
    let (head, range) = match answer {
        Answer::Done(response) => return Ok(response),
        Answer::Bytes(head, range) => (head, range),
    };
    if query.may_redirect(&request.headers)
        && link.may_redirect()
        && let Some(better) = better_node(&node, &found, range.end - range.start, &caller).await
    {
        return Ok(send::redirect(&better, request.uri.path(), file.version, None));
    }
    Ok(send::with_content(head, link.download(&node, &found, range, &caller).await?))
}

/// The password of Basic authentication. The user name counts for nothing.
fn password(headers: &HeaderMap) -> Option<String> {
    let pair =
        String::from_utf8(BASE64_STANDARD.decode(credentials(headers, "Basic")?).ok()?).ok()?;
    Some(pair.split_once(':')?.1.to_owned())
}
