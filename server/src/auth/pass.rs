//! What a redirect carries in place of the token, which clients drop between hosts.

use std::time::Duration;

use granary_protocol::{BucketName, Code, Key, TokenId, VersionId};

use super::Account;
use crate::{
    error::{Error, Result},
    node::Node,
};

const LIFETIME: Duration = Duration::from_mins(10);

/// Leave to read one version for a short while. It ends early with the token that it stands for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub(crate) bucket: &'a BucketName,
    pub(crate) key: &'a Key,
    pub(crate) version: VersionId,
}

impl Pass<'_> {
    pub(crate) fn issue(self, node: &Node, token: TokenId) -> String {
        format!(
            "{token}.{}",
            node.keys.pass.seal(&self.fields(&token), node.clock.now() + LIFETIME)
        )
    }

    pub(crate) async fn redeem(self, node: &Node, text: &str) -> Result<Account> {
        let check = || {
            let (token, seal) = text.split_once('.')?;
            let token = token.parse().ok()?;
            node.keys.pass.honours(seal, &self.fields(&token), node.clock.now()).then_some(token)
        };
        let refused =
            || Error::new(Code::Forbidden, "the pass has expired, or is for something else");
        Account::of(node, check().ok_or_else(refused)?).await
    }

    fn fields<'a>(&'a self, token: &'a TokenId) -> [&'a [u8]; 4] {
        let (bucket, key) = (self.bucket.as_str().as_bytes(), self.key.as_str().as_bytes());
        [bucket, key, self.version.as_bytes(), token.as_bytes()]
    }
}
