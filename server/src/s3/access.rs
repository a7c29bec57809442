//! Who has signed a request. An access key is the id of a token that was made with a key pair.

use std::sync::{Arc, OnceLock};

use granary_protocol::{Code, TokenId};
use s3s::{
    S3Error, S3Result,
    access::{S3Access, S3AccessContext},
    auth::{S3Auth, SecretKey},
    s3_error,
};

use super::unsupported;
use crate::{
    auth::{Account, Actor},
    node::Node,
};

/// Travels with a request, and is set once its signature, if it has one, has held.
#[derive(Debug, Clone, Default)]
pub(super) struct Verified(Arc<OnceLock<()>>);

impl Verified {
    pub(super) fn is_set(&self) -> bool {
        self.0.get().is_some()
    }
}

pub(super) struct Access(pub(super) Arc<Node>);

#[async_trait::async_trait]
impl S3Auth for Access {
    async fn get_secret_key(&self, access_key: &str) -> S3Result<SecretKey> {
        let id = token_id(access_key)?;
        self.0.view.token(id).await?.filter(|token| token.info.s3).ok_or_else(unknown_key)?;
        Ok(self.0.keys.s3_secret(id).into())
    }
}

#[async_trait::async_trait]
impl S3Access for Access {
    /// Runs once the signature has been checked, and before any of the body is read.
    async fn check(&self, request: &mut S3AccessContext<'_>) -> S3Result<()> {
        if let Some(Verified(verified)) = request.extensions_mut().get() {
            verified.get_or_init(|| ());
        }
        let actor = match request.credentials() {
            Some(signed) => match Account::of(&self.0, token_id(&signed.access_key)?).await {
                Err(error) if error.code == Code::Unauthenticated => return Err(unknown_key()),
                account => Actor::User(account?),
            },
            None => Actor::Nobody,
        };
        if !request.method().is_safe() {
            actor.account()?;
        }
        unsupported::check(request.s3_op().name(), request.uri(), request.headers())?;
        request.extensions_mut().insert(actor);
        Ok(())
    }
}

fn token_id(access_key: &str) -> S3Result<TokenId> {
    access_key.parse().map_err(|_| unknown_key())
}

fn unknown_key() -> S3Error {
    s3_error!(
        InvalidAccessKeyId,
        "the access key is wrong, expired or revoked; `granary token create --s3` makes one"
    )
}
