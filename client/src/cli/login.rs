//! `granary login`

use clap::Args;
use granary_protocol::{Code, api::Session};

use super::{output::Format, secret};
use crate::{
    Error, Profile,
    access::{self, Access},
    address::Server,
    client::Client,
    disk::blocking,
    progress::say,
};

#[derive(Debug, Args)]
#[command(after_help = "The token comes from GRANARY_TOKEN, a prompt, or standard input.")]
pub struct Login {
    /// Any node of the cluster, such as https://files.example.org
    url: Server,
    #[command(flatten)]
    format: Format,
}

impl Login {
    pub(super) async fn run(self) -> Result<(), Error> {
        let token = match access::token_variable()? {
            Some(token) => token,
            None => secret::ask("token").await?.trim().parse()?,
        };
        let (portals, token) = (vec![self.url.clone()], Some(token));
        let access = Access { portals: portals.clone(), token: token.clone(), profile: None };
        let client = blocking(|| Client::new(access)).await?;
        let session: Session = match client.get("/api/v1/session").await {
            Err(error) if error.code() == Some(Code::Unauthenticated) => {
                let advice = "an admin can make one with `granary token create --user NAME`";
                return Err(Error::Failed(format!(
                    "{} does not accept that token; {advice}",
                    self.url
                )));
            }
            answer => answer?,
        };
        let profile = Profile { portals, token }.with_portals(&session.portals);
        let path = blocking(move || profile.save()).await?;
        self.format.show(&session, |session| {
            let (url, user, path) = (&self.url, &session.user, path.display());
            say(format_args!("signed in to {url} as {user}; saved in {path}"));
            Ok(())
        })
    }
}
