//! `granary token`

use clap::Subcommand;
use granary_protocol::{
    TokenId, UserName,
    api::{IssuedToken, NewToken, TokenInfo, Tokens},
};
use reqwest::Method;

use super::{Group, output, values};
use crate::{Error, client::Client, progress::say};

const TOKENS: &str = "/api/v1/tokens";

#[derive(Debug, Subcommand)]
pub enum Action {
    /// Make a token and print it, this once
    Create {
        /// Whose it is, if not yours (for admins)
        #[arg(long)]
        user: Option<UserName>,
        /// What it is for
        #[arg(long)]
        label: Option<String>,
        /// End it after this long, such as 12h or 90d
        #[arg(long, value_name = "SPAN", value_parser = values::lifetime)]
        expires: Option<u64>,
    },
    /// List your tokens, or everyone's for an admin
    #[command(visible_alias = "ls")]
    List,
    /// End a token
    #[command(visible_alias = "rm")]
    Revoke {
        /// As `granary token list` shows it
        id: TokenId,
    },
}

impl Group<Action> {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        match self.action {
            Action::Create { user, label, expires } => {
                let new = NewToken { user, label, expires_in: expires };
                let issued: IssuedToken = client.submit(Method::POST, TOKENS, &new).await?;
                self.format.show(&issued, |IssuedToken { token, info }| {
                    let TokenInfo { id, user, .. } = info;
                    say(format_args!("token {id} for {user}; it will not be shown again"));
                    output::line(token)
                })
            }
            Action::List => self.format.show(&client.get(TOKENS).await?, |Tokens { tokens }| {
                output::table(
                    ["token", "user", "created", "expires", "label"],
                    tokens.iter().map(row),
                )
            }),
            Action::Revoke { id } => client
                .delete(&format!("{TOKENS}/{id}"))
                .await
                .map(|()| say(format_args!("revoked {id}"))),
        }
    }
}

fn row(token: &TokenInfo) -> [String; 5] {
    let TokenInfo { id, user, label, created, expires, .. } = token;
    [
        id.to_string(),
        user.to_string(),
        values::time(*created),
        values::expiry(*expires),
        label.clone(),
    ]
}
