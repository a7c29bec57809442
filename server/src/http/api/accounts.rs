use std::sync::Arc;

use axum::{Json, extract::State};
use granary_protocol::{
    TokenId, UserName,
    api::{IssuedToken, NewToken, Session, Tokens, User, UserChange, Users},
};
use http::StatusCode;

use crate::{
    auth::Account,
    error::Result,
    http::{Names, extract::Document},
    node::Node,
    ops::{tokens, users},
};

pub(super) async fn session(
    State(node): State<Arc<Node>>,
    Account { user, admin, .. }: Account,
) -> Json<Session> {
    let members = node.members.all();
    let portals =
        members.iter().filter(|member| !member.lost).map(|member| member.url.clone()).collect();
    Json(Session { user, admin, portals })
}

pub(super) async fn list_users(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Users>> {
    Ok(Json(Users { users: users::list(&node, &account).await? }))
}

pub(super) async fn save_user(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<UserName>,
    Document(change): Document<UserChange>,
) -> Result<Json<User>> {
    users::save(&node, &account, name, change).await.map(Json)
}

pub(super) async fn remove_user(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<UserName>,
) -> Result<StatusCode> {
    users::remove(&node, &account, name).await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) async fn list_tokens(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Tokens>> {
    Ok(Json(Tokens { tokens: tokens::list(&node, &account).await? }))
}

pub(super) async fn issue_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Document(request): Document<NewToken>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    Ok((StatusCode::CREATED, Json(tokens::issue(&node, &account, request).await?)))
}

pub(super) async fn revoke_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<TokenId>,
) -> Result<StatusCode> {
    tokens::revoke(&node, &account, id).await.map(|()| StatusCode::NO_CONTENT)
}
