//! Trading a token for a session, and giving it up.

use std::{sync::Arc, time::Duration};

use askama::Template;
use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use granary_protocol::{Code, Token};
use http::header::SET_COOKIE;
use serde::Deserialize;

use super::{
    form::Form,
    frame::{Frame, see},
};
use crate::{
    auth::{authenticate, session},
    error::{Error, Result},
    http::{
        Params,
        browser::{Cookie, SameOrigin},
    },
    net::Caller,
    node::Node,
};

pub(super) const PATH: &str = "/ui/sign-in";

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: &'a Frame,
    action: String,
    complaint: Option<String>,
}

/// The form, which is sent to the path `action`.
pub(super) fn page(frame: &Frame, action: String, complaint: Option<String>) -> Result<Response> {
    frame.show(&SignIn { frame, action, complaint })
}

#[derive(Deserialize)]
pub(super) struct Credentials {
    token: String,
}

#[derive(Deserialize)]
pub(super) struct Onward {
    next: Option<String>,
}

pub(super) async fn sign_in(
    State(node): State<Arc<Node>>,
    caller: Caller,
    Params(Onward { next }): Params<Onward>,
    Form(Credentials { token }): Form<Credentials>,
) -> Result<impl IntoResponse> {
    let malformed = |_| Error::new(Code::Unauthenticated, "that is not a token");
    let token: Token = token.trim().parse().map_err(malformed)?;
    let account = authenticate(&node, &token, &caller).await?;
    let session = session::begin(&node, &account);
    let cookie = Cookie::SESSION.set(&node, &caller, "/", &session, session::LIFETIME);
    let next = next.filter(|next| stays_on_site(next));
    Ok(([(SET_COOKIE, cookie)], see(&node, next.as_deref().unwrap_or("/"))))
}

pub(super) async fn sign_out(
    State(node): State<Arc<Node>>,
    caller: Caller,
    _: SameOrigin,
) -> impl IntoResponse {
    ([(SET_COOKIE, Cookie::SESSION.set(&node, &caller, "/", "", Duration::ZERO))], see(&node, "/"))
}

fn stays_on_site(path: &str) -> bool {
    ["/ui/", "/files/"].iter().any(|start| path.starts_with(start))
        && path.bytes().all(|byte| byte.is_ascii_graphic())
}
