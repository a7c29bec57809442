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

/// Whose token this is, and the portals.
#[utoipa::path(
    get, path = "/api/v1/session", tag = "accounts",
    responses((status = 200, body = Session)),
)]
pub(super) async fn session(
    State(node): State<Arc<Node>>,
    Account { user, admin, .. }: Account,
) -> Json<Session> {
    let members = node.members.all();
    let portals =
        members.iter().filter(|member| !member.lost).map(|member| member.url.clone()).collect();
    Json(Session { user, admin, portals })
}

/// Lists the users, for admins.
#[utoipa::path(
    get, path = "/api/v1/users", tag = "accounts",
    responses((status = 200, body = Users)),
)]
pub(super) async fn list_users(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Users>> {
    Ok(Json(Users { users: users::list(&node, &account).await? }))
}

/// Adds or changes a user, for admins.
#[utoipa::path(
    put, path = "/api/v1/users/{name}", tag = "accounts",
    request_body = UserChange,
    responses((status = 200, body = User)),
)]
pub(super) async fn save_user(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<UserName>,
    Document(change): Document<UserChange>,
) -> Result<Json<User>> {
    users::save(&node, &account, name, change).await.map(Json)
}

/// Removes a user who owns no bucket, for admins.
#[utoipa::path(
    delete, path = "/api/v1/users/{name}", tag = "accounts",
    responses((status = 204)),
)]
pub(super) async fn remove_user(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(name): Names<UserName>,
) -> Result<StatusCode> {
    users::remove(&node, &account, name).await.map(|()| StatusCode::NO_CONTENT)
}

/// Lists tokens, without their secrets.
#[utoipa::path(
    get, path = "/api/v1/tokens", tag = "accounts",
    responses((status = 200, body = Tokens)),
)]
pub(super) async fn list_tokens(
    State(node): State<Arc<Node>>,
    account: Account,
) -> Result<Json<Tokens>> {
    Ok(Json(Tokens { tokens: tokens::list(&node, &account).await? }))
}

/// Makes a token.
#[utoipa::path(
    post, path = "/api/v1/tokens", tag = "accounts",
    request_body = NewToken,
    responses((status = 201, body = IssuedToken)),
)]
pub(super) async fn issue_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Document(request): Document<NewToken>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    Ok((StatusCode::CREATED, Json(tokens::issue(&node, &account, request).await?)))
}

/// Revokes a token, and ends its sessions.
#[utoipa::path(
    delete, path = "/api/v1/tokens/{id}", tag = "accounts",
    responses((status = 204)),
)]
pub(super) async fn revoke_token(
    State(node): State<Arc<Node>>,
    account: Account,
    Names(id): Names<TokenId>,
) -> Result<StatusCode> {
    tokens::revoke(&node, &account, id).await.map(|()| StatusCode::NO_CONTENT)
}
