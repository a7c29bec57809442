//! Users and their tokens, for admins.

use std::sync::Arc;

use askama::Template;
use axum::{
    extract::State,
    response::{Redirect, Response},
};
use granary_protocol::{
    TokenId, UserName,
    api::{IssuedToken, NewToken, TokenInfo, User, UserChange},
};
use serde::Deserialize;

use super::{
    form::Form,
    frame::{Frame, see},
    words,
};
use crate::{
    auth::Account,
    error::Result,
    http::Names,
    node::Node,
    ops::{tokens, users},
};

const PATH: &str = "/ui/users";

#[derive(Template)]
#[template(path = "users.html")]
struct Page<'a> {
    frame: &'a Frame,
    users: Vec<User>,
    tokens: Vec<TokenInfo>,
}

#[derive(Template)]
#[template(path = "token.html")]
struct TokenPage<'a> {
    frame: &'a Frame,
    issued: IssuedToken,
}

#[derive(Deserialize)]
pub(super) struct Change {
    name: String,
    admin: Option<bool>,
}

pub(super) async fn list(State(node): State<Arc<Node>>, account: Account) -> Result<Response> {
    let (users, tokens) =
        tokio::try_join!(users::list(&node, &account), tokens::list(&node, &account))?;
    let frame = &Frame::for_user(&node, &account);
    frame.show(&Page { frame, users, tokens })
}

pub(super) async fn save(
    State(node): State<Arc<Node>>,
    account: Account,
    Form(Change { name, admin }): Form<Change>,
) -> Result<Redirect> {
    users::save(&node, &account, name.trim().parse()?, UserChange { admin }).await?;
    Ok(see(&node, PATH))
}

pub(super) async fn remove(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<UserName>,
) -> Result<Redirect> {
    users::remove(&node, &account, name).await.map(|()| see(&node, PATH))
}

pub(super) async fn issue_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(user): Names<UserName>,
) -> Result<Response> {
    let label = Some(format!("made by {} on the web page", account.user));
    let request = NewToken { user: Some(user), label, expires_in: None, s3: false };
    let frame = &Frame::for_user(&node, &account);
    frame.show(&TokenPage { frame, issued: tokens::issue(&node, &account, request).await? })
}

pub(super) async fn revoke_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<TokenId>,
) -> Result<Redirect> {
    tokens::revoke(&node, &account, id).await.map(|()| see(&node, PATH))
}
