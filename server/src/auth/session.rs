//! What a browser holds in place of a token. It is stored nowhere, so every node honours it.

use std::time::Duration;

use granary_protocol::{Blake3, Code, Token, TokenId};

use super::{Account, hash_token};
use crate::{error::Result, node::Node};

pub(crate) const LIFETIME: Duration = Duration::from_hours(7 * 24);

pub(crate) fn begin(node: &Node, Account { token, .. }: &Account) -> String {
    let fields: [&[u8]; 2] = [token.as_bytes(), &configured(node, *token)];
    format!("{token}.{}", node.keys.session.seal(&fields, node.clock.now() + LIFETIME))
}

/// Whose session this is, unless it or its token has ended.
pub(crate) async fn resume(node: &Node, session: &str) -> Result<Option<Account>> {
    let check = || {
        let (token, seal) = session.split_once('.')?;
        let token: TokenId = token.parse().ok()?;
        let fields: [&[u8]; 2] = [token.as_bytes(), &configured(node, token)];
        node.keys.session.honours(seal, &fields, node.clock.now()).then_some(token)
    };
    let Some(token) = check() else { return Ok(None) };
    match Account::of(node, token).await {
        Err(error) if error.code == Code::Unauthenticated => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The configured token has no record to revoke, so its sessions end when its text changes.
fn configured(node: &Node, token: TokenId) -> [u8; 32] {
    let own = node.settings.admin_token.as_ref().filter(|_| token == Token::CONFIGURED);
    own.map(hash_token).as_ref().map(Blake3::as_bytes).copied().unwrap_or_default()
}
