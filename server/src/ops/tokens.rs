//! Issuing and revoking tokens.

use std::{sync::Arc, time::Duration};

use granary_catalog::StoredToken;
use granary_protocol::{
    Code, Timestamp, Token, TokenId, UserName,
    api::{IssuedToken, NewToken, S3Keys, TokenInfo},
};

use crate::{
    auth::{Account, hash_token},
    error::{Error, Result},
    node::Node,
};

/// Any region is accepted. In the old ones of AWS, boto3 presigns with a scheme that is not.
const S3_REGION: &str = "granary";
const MAX_LABEL_BYTES: usize = 200;
const MAX_LIFETIME: Duration = Duration::from_hours(100 * 366 * 24);

pub(crate) async fn list(node: &Node, account: &Account) -> Result<Vec<TokenInfo>> {
    node.lease.contact().await?;
    Ok(node.catalog.tokens(account.scope()).await?.into_iter().map(|token| token.info).collect())
}

pub(crate) async fn issue(
    node: &Arc<Node>,
    account: &Account,
    request: NewToken,
) -> Result<IssuedToken> {
    let user = request.user.unwrap_or_else(|| account.user.clone());
    if user != account.user {
        account.require_admin("make a token for someone else")?;
    }
    let label = request.label.unwrap_or_default();
    if label.len() > MAX_LABEL_BYTES {
        return Err(Error::invalid(format!("`label` may have {MAX_LABEL_BYTES} bytes at most")));
    }
    // Access that was given for a while cannot prolong itself.
    let own = node.view.token(account.token).await?.and_then(|own| own.info.expires);
    let expires = expiry(node, request.expires_in)?.into_iter().chain(own).min();
    let (token, mut stored) = make(node, user, label, expires);
    stored.info.s3 = request.s3;
    let keys = request.s3.then(|| s3_keys(node, token.id()));
    let issued = IssuedToken { token: token.reveal().to_owned(), info: stored.info.clone(), keys };
    super::change(node, async move |node| Ok((issued, node.catalog.add_token(&stored).await?)))
        .await
}

/// Makes a token for the admin, unless some admin has one.
pub(crate) async fn issue_first(node: &Node) -> Result<Option<Token>> {
    let (token, stored) = make(node, Account::ADMIN.parse()?, "first start".to_owned(), None);
    Ok(node.catalog.add_first_token(&stored).await?.then_some(token))
}

pub(crate) async fn revoke(node: &Arc<Node>, account: &Account, id: TokenId) -> Result<()> {
    let stored = node.view.token(id).await?;
    let unknown = || Error::new(Code::NotFound, format!("you have no token {id}"));
    if stored.as_ref().is_some_and(|stored| !account.acts_for(&stored.info.user)) {
        return Err(unknown());
    }
    // Even if it is gone, an earlier revocation may not have been heard everywhere yet.
    super::change(node, async move |node| Ok(((), node.catalog.revoke_token(id).await?))).await?;
    stored.map(drop).ok_or_else(unknown)
}

/// When something that is to last `seconds` ends.
pub(super) fn expiry(node: &Node, seconds: Option<u64>) -> Result<Option<Timestamp>> {
    match seconds.map(Duration::from_secs) {
        Some(span) if span.is_zero() || span > MAX_LIFETIME => {
            Err(Error::invalid("`expires_in` must be from 1 second to 100 years"))
        }
        span => Ok(span.map(|span| node.clock.now() + span)),
    }
}

fn s3_keys(node: &Node, id: TokenId) -> S3Keys {
    S3Keys {
        access_key_id: id.to_string(),
        secret_access_key: node.keys.s3_secret(id),
        region: S3_REGION.to_owned(),
        endpoint: node.s3_url.clone(),
    }
}

fn make(
    node: &Node,
    user: UserName,
    label: String,
    expires: Option<Timestamp>,
) -> (Token, StoredToken) {
    let token = Token::random();
    let info =
        TokenInfo { id: token.id(), user, label, created: node.clock.now(), expires, s3: false };
    let hash = hash_token(&token);
    (token, StoredToken { info, hash })
}
