use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Timestamp, TokenId, UserName};

/// `GET /api/v1/session`: whose token this is, and which portals to remember.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Session {
    pub user: UserName,
    pub admin: bool,
    pub portals: Vec<String>,
}

/// The body of `PUT /api/v1/users/{name}`, which answers with a [`User`].
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserChange {
    pub admin: Option<bool>,
}

/// `DELETE /api/v1/users/{name}` removes one who owns no bucket, with their tokens and links.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct User {
    pub name: UserName,
    pub admin: bool,
    pub created: Timestamp,
}

/// `GET /api/v1/users`
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Users {
    pub users: Vec<User>,
}

/// The body of `POST /api/v1/tokens`, which answers with an [`IssuedToken`].
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    /// The caller, unless an admin names someone else.
    pub user: Option<UserName>,
    pub label: Option<String>,
    /// Seconds; a token without it lasts until it is revoked.
    pub expires_in: Option<u64>,
    /// Whether it also gets a key pair for the S3 API.
    #[serde(default)]
    pub s3: bool,
}

/// `DELETE /api/v1/tokens/{id}` revokes one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TokenInfo {
    pub id: TokenId,
    pub user: UserName,
    pub label: String,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    /// Whether it has a key pair for the S3 API.
    #[serde(default)]
    pub s3: bool,
}

/// A new token. This is the only time that its secret is shown.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct IssuedToken {
    pub token: String,
    #[serde(flatten)]
    pub info: TokenInfo,
    #[serde(flatten)]
    pub keys: Option<S3Keys>,
}

/// What an S3 client needs.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct S3Keys {
    pub access_key_id: String,
    pub secret_access_key: String,
    pub region: String,
    /// Absent if the node that answered does not serve S3.
    pub endpoint: Option<String>,
}

/// `GET /api/v1/tokens`: the caller's, or everyone's for an admin.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Tokens {
    pub tokens: Vec<TokenInfo>,
}
