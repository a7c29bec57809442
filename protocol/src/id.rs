//! Random identifiers.

use std::{fmt, str::FromStr};

use crate::{Invalid, text::hex_bytes};

fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides random bytes");
    bytes
}

macro_rules! random_id {
    ($(#[$doc:meta])* $type:ident, $len:literal, $kind:literal) => {
        hex_bytes!($(#[$doc])* $type, $len, $kind);

        impl $type {
            pub fn random() -> Self {
                Self(random_bytes())
            }
        }
    };
}

random_id! {
    /// One immutable state of a file.
    VersionId, 16, "version"
}

random_id! {
    /// One immutable run of bytes: the unit that is stored, copied and counted.
    BlobId, 16, "blob id"
}

random_id! {
    /// One catalog and the nodes that belong to it.
    ClusterId, 16, "cluster id"
}

random_id! {
    /// A share link. Whoever knows it may download, so it stays out of logs.
    ShareId, 16, "link id"
}

random_id! {
    /// The public half of a token, by which it is listed and revoked.
    TokenId, 8, "token id"
}

/// A bearer token. It has no `Display`, so that it cannot slip into a log.
///
/// Tokens that Granary makes read `gr_<id>_<secret>`; an operator may choose any other text for
/// the admin token.
#[derive(Clone, PartialEq, Eq)]
pub struct Token(String);

impl Token {
    /// The id of the token that an operator sets.
    pub const CONFIGURED: TokenId = TokenId([0; 8]);

    pub fn random() -> Self {
        Self(format!("gr_{}_{}", TokenId::random(), hex::encode(random_bytes::<20>())))
    }

    pub fn id(&self) -> TokenId {
        let embedded = || self.0.strip_prefix("gr_")?.split_once('_')?.0.parse().ok();
        embedded().unwrap_or(Self::CONFIGURED)
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if (1..=512).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic()) {
            Ok(Self(text.to_owned()))
        } else {
            Err(Invalid {
                kind: "token",
                rule: "use 1 to 512 printable ASCII characters, no spaces",
            })
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Token({})", self.id())
    }
}

#[cfg(test)]
mod tests {
    use super::Token;

    #[test]
    fn a_token_shows_its_id_and_hides_its_secret() {
        let token = Token::random();
        assert!(token.reveal().starts_with(&format!("gr_{}_", token.id())));
        assert_eq!(format!("{token:?}"), format!("Token({})", token.id()));
        assert_eq!("chosen".parse::<Token>().unwrap().id(), Token::CONFIGURED);
    }
}
