//! What a redirect carries in place of the token, which clients drop between hosts.

use std::time::Duration;

use granary_protocol::{BucketName, Code, Key, Timestamp, TokenId, VersionId};

use super::{Account, SigningKey};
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
        let expires = node.clock.now() + LIFETIME;
        format!("{token}.{}.{}", expires.millis(), self.sign(&node.keys.pass, token, expires))
    }

    pub(crate) async fn redeem(self, node: &Node, text: &str) -> Result<Account> {
        let token = self.check(&node.keys.pass, text, node.clock.now());
        let refused =
            || Error::new(Code::Forbidden, "the pass has expired, or is for something else");
        Account::of(node, token.ok_or_else(refused)?).await
    }

    fn check(self, key: &SigningKey, text: &str, now: Timestamp) -> Option<TokenId> {
        let (token, rest) = text.split_once('.')?;
        let (expires, signature) = rest.split_once('.')?;
        let (token, expires) = (token.parse().ok()?, Timestamp::from_millis(expires.parse().ok()?));
        let signed = signature.parse::<blake3::Hash>().ok()? == self.sign(key, token, expires);
        (signed && now < expires).then_some(token)
    }

    fn sign(self, key: &SigningKey, token: TokenId, expires: Timestamp) -> blake3::Hash {
        let (bucket, name) = (self.bucket.as_str().as_bytes(), self.key.as_str().as_bytes());
        key.sign(&[
            bucket,
            name,
            self.version.as_bytes(),
            token.as_bytes(),
            &expires.millis().to_le_bytes(),
        ])
    }
}

#[cfg(test)]
mod tests {
    use granary_catalog::Cluster;
    use granary_protocol::{Timestamp, TokenId, VersionId};

    use super::Pass;
    use crate::auth::Keys;

    #[test]
    fn a_pass_ends_on_time_and_cannot_be_prolonged() {
        let (bucket, key) = ("photos".parse().unwrap(), "a".parse().unwrap());
        let pass = Pass { bucket: &bucket, key: &key, version: VersionId::random() };
        let (signing, token) = (Keys::new(&Cluster::random(), None).pass, TokenId::random());
        let signature = pass.sign(&signing, token, Timestamp::from_millis(100));
        let check = |expires, now| {
            pass.check(
                &signing,
                &format!("{token}.{expires}.{signature}"),
                Timestamp::from_millis(now),
            )
        };
        assert_eq!([check(100, 99), check(100, 100), check(200, 100)], [Some(token), None, None]);
    }
}
