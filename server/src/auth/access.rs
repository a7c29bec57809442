//! Tokens, and the rules for buckets.

use std::{sync::Arc, time::Instant};

use granary_catalog::{Bucket, Refusal};
use granary_protocol::{Blake3, BucketName, Code, Token, TokenId, UserName};

use super::guesses::Guesser;
use crate::{
    error::{Error, Result},
    net::Caller,
    node::Node,
};

/// A user who has shown a token.
#[derive(Debug, Clone)]
pub(crate) struct Account {
    pub(crate) user: UserName,
    pub(crate) admin: bool,
    pub(crate) token: TokenId,
}

/// Whoever makes a request.
#[derive(Debug, Clone)]
pub(crate) enum Actor {
    Nobody,
    User(Account),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// Download and list, which anyone may in a public bucket.
    Read,
    /// Everything else.
    Own,
}

/// Tokens are long and random, so a fast hash is enough.
pub(crate) fn hash_token(token: &Token) -> Blake3 {
    Blake3::from_bytes(blake3::hash(token.reveal().as_bytes()).into())
}

/// A right token that Granary made always passes: nobody can guess one, however fast they try.
pub(crate) async fn authenticate(node: &Node, token: &Token, caller: &Caller) -> Result<Account> {
    let shown = blake3::Hash::from(*hash_token(token).as_bytes());
    if let Some(own) = node.settings.admin_token.as_ref().filter(|own| own.id() == token.id()) {
        check_configured(node, shown, own, caller)?;
        return Account::of(node, Token::CONFIGURED).await;
    }
    let stored = match token.id() {
        Token::CONFIGURED => None,
        id => node.view.token(id).await?,
    };
    match stored {
        Some(stored) if shown == *stored.hash.as_bytes() => Account::of(node, stored.info.id).await,
        _ => node.guesses.wrong_token(caller).and(Err(invalid_token())),
    }
}

/// A token that a person chose may be guessable. So once an address has used up its guesses, even
/// the right one is refused, unless the admin was at that address before.
fn check_configured(node: &Node, shown: blake3::Hash, own: &Token, caller: &Caller) -> Result<()> {
    let (guesses, origin) = (&node.guesses, caller.ip().into());
    if shown != *hash_token(own).as_bytes() {
        return guesses
            .count(Guesser::AdminTokens(origin), Instant::now())
            .and(Err(invalid_token()));
    }
    if !guesses.is_proven(origin, shown) {
        guesses.check(Guesser::AdminTokens(origin), Instant::now())?;
        guesses.prove(origin, shown);
    }
    Ok(())
}

fn invalid_token() -> Error {
    Error::new(Code::Unauthenticated, "the token is wrong, expired or revoked")
}

impl Account {
    /// The name of the user that a cluster starts with, and that the configured token stands for.
    pub(crate) const ADMIN: &str = "admin";

    /// Whose a token is, if it still holds. The caller has seen proof that it was held.
    pub(crate) async fn of(node: &Node, token: TokenId) -> Result<Self> {
        if token == Token::CONFIGURED {
            return Ok(Self { user: Self::ADMIN.parse()?, admin: true, token });
        }
        let stored = node.view.token(token).await?.ok_or_else(invalid_token)?;
        if stored.info.expires.is_some_and(|end| end <= node.clock.now()) {
            return Err(invalid_token());
        }
        let user = node.view.user(stored.info.user.clone()).await?.ok_or_else(invalid_token)?;
        Ok(Self { user: user.name.clone(), admin: user.admin, token })
    }

    pub(crate) fn require_admin(&self, to: &str) -> Result<()> {
        if self.admin {
            Ok(())
        } else {
            Err(Error::new(Code::Forbidden, format!("only an admin may {to}")))
        }
    }

    pub(crate) fn acts_for(&self, user: &UserName) -> bool {
        self.admin || self.user == *user
    }

    /// Whose things a listing shows: everyone's to an admin.
    pub(crate) fn scope(&self) -> Option<&UserName> {
        (!self.admin).then_some(&self.user)
    }

    pub(crate) async fn bucket(
        &self,
        node: &Node,
        name: &BucketName,
        need: Need,
    ) -> Result<Arc<Bucket>> {
        let bucket = node.view.bucket(name.clone()).await?.ok_or(Refusal::NoSuchBucket)?;
        if self.acts_for(&bucket.owner) || (need == Need::Read && bucket.public) {
            Ok(bucket)
        } else {
            Err(Error::new(Code::Forbidden, format!("the bucket {name} belongs to another user")))
        }
    }
}

impl Actor {
    pub(crate) fn account(&self) -> Result<&Account> {
        match self {
            Self::User(account) => Ok(account),
            Self::Nobody => Err(token_needed()),
        }
    }

    /// The bucket, if this actor may use it so. Nobody learns which private buckets exist.
    pub(crate) async fn bucket(
        &self,
        node: &Node,
        name: &BucketName,
        need: Need,
    ) -> Result<Arc<Bucket>> {
        match (self, need) {
            (Self::User(account), _) => account.bucket(node, name, need).await,
            (Self::Nobody, Need::Own) => Err(token_needed()),
            (Self::Nobody, Need::Read) => node
                .view
                .bucket(name.clone())
                .await?
                .filter(|bucket| bucket.public)
                .ok_or_else(token_needed),
        }
    }
}

fn token_needed() -> Error {
    Error::new(Code::Unauthenticated, "this needs a token, as `Authorization: Bearer TOKEN`")
}
