//! The keys of a cluster. Each has one use, and all come from the cluster secret or the catalog's
//! seed, which are never sent.

use std::fmt;

use granary_catalog::Cluster;
use granary_protocol::{Blake3, TokenId};

use crate::Secret;

/// A key for message authentication codes.
#[derive(Clone, Copy)]
pub(crate) struct Key([u8; 32]);

impl Key {
    /// The result compares in constant time.
    pub(crate) fn sign(&self, fields: &[&[u8]]) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        for field in fields {
            // With their lengths, two lists of fields cannot run together into the same bytes.
            hasher.update(&(field.len() as u64).to_le_bytes()).update(field);
        }
        hasher.finalize()
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key")
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Keys {
    /// For requests between nodes.
    pub(crate) peer: Key,
    /// For redirects.
    pub(crate) pass: Key,
    /// For telling clients apart without keeping their addresses.
    pub(crate) client: Key,
    /// For browsers that have shown a token.
    pub(crate) session: Key,
    /// For browsers that have shown a link's password.
    pub(crate) link: Key,
    s3: Key,
}

impl Keys {
    pub(crate) fn new(cluster: &Cluster, secret: Option<&Secret>) -> Self {
        let material =
            format!("{}{}{}", cluster.id, cluster.seed, secret.map_or("", Secret::reveal));
        let key = |purpose| Key(blake3::derive_key(purpose, material.as_bytes()));
        Self {
            peer: key("granary 1 peer requests"),
            pass: key("granary 1 redirect passes"),
            client: key("granary 1 client marks"),
            session: key("granary 1 browser sessions"),
            link: key("granary 1 unlocked links"),
            // Without the cluster secret, so that key pairs survive one node's becoming a cluster.
            s3: Key(blake3::derive_key(
                "granary 1 s3 secrets",
                cluster.seed.to_string().as_bytes(),
            )),
        }
    }

    /// The secret access key of a token. A signature can only be checked with the secret itself,
    /// so it is derived each time.
    pub(crate) fn s3_secret(&self, token: TokenId) -> String {
        hex::encode(&self.s3.sign(&[token.as_bytes()]).as_bytes()[..20])
    }
}

/// Lets the catalog tell a mistyped secret from the right one.
pub(crate) fn secret_check(secret: &Secret) -> Blake3 {
    let mut check = blake3::derive_key("granary 1 secret check", secret.reveal().as_bytes());
    // Short enough to be of little use in guessing the secret.
    check[3..].fill(0);
    Blake3::from_bytes(check)
}
