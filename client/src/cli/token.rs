//! `granary token`

use clap::Subcommand;
use granary_protocol::{
    Escaped, TokenId, UserName,
    api::{IssuedToken, NewToken, S3Keys, TokenInfo, Tokens},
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
        /// Print a key pair for S3 clients instead, as shell variables
        #[arg(long)]
        s3: bool,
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
            Action::Create { user, label, expires, s3 } => {
                let new = NewToken { user, label, expires_in: expires, s3 };
                let issued: IssuedToken = client.submit(Method::POST, TOKENS, &new).await?;
                self.format.show(&issued, |IssuedToken { token, info, keys }| {
                    let TokenInfo { id, user, .. } = info;
                    say(format_args!("token {id} for {user}; it will not be shown again"));
                    keys.as_ref().map_or_else(|| output::line(token), show_keys)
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

/// The variables that the aws CLI, boto3, rclone and restic read, fit for `eval`.
fn show_keys(keys: &S3Keys) -> Result<(), Error> {
    let variables = [
        ("AWS_ACCESS_KEY_ID", Some(&keys.access_key_id)),
        ("AWS_SECRET_ACCESS_KEY", Some(&keys.secret_access_key)),
        ("AWS_DEFAULT_REGION", Some(&keys.region)),
        ("AWS_ENDPOINT_URL", keys.endpoint.as_ref()),
    ];
    if keys.endpoint.is_none() {
        say("this node does not serve S3; set AWS_ENDPOINT_URL to one started with --s3-listen");
    }
    let mut set = variables.into_iter().filter_map(|(name, value)| Some((name, value?)));
    set.try_for_each(|(name, value)| {
        let quoted = Escaped(value).to_string().replace('\'', r"'\''");
        output::line(format_args!("export {name}='{quoted}'"))
    })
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
