//! `granary share`

use std::io::{self, IsTerminal as _};

use clap::Args;
use granary_protocol::{
    Code,
    api::{self, NewShare},
};
use reqwest::Method;

use super::{
    output::{self, Format},
    secret, values,
};
use crate::{Error, address::Location, client::Client};

#[derive(Debug, Args)]
pub struct Share {
    /// A file, or a folder with a slash at its end
    #[arg(value_name = "BUCKET/KEY")]
    what: Location,
    /// End the link after this long, such as 12h or 7d
    #[arg(long, value_name = "SPAN", value_parser = values::lifetime)]
    expires: Option<u64>,
    /// Ask for a password to protect it with, or read one from standard input
    #[arg(long)]
    password: bool,
    /// End the link after this many downloads
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_downloads: Option<u32>,
    #[command(flatten)]
    format: Format,
}

impl Share {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let what = &self.what;
        let share = NewShare {
            bucket: what.bucket.clone(),
            key: if what.is_folder() { None } else { Some(what.file()?.key) },
            prefix: what.is_folder().then(|| what.prefix()),
            expires_in: self.expires,
            password: if self.password { Some(new_password().await?) } else { None },
            max_downloads: self.max_downloads,
        };
        let made: api::Share = match client.submit(Method::POST, "/api/v1/shares", &share).await {
            Err(error) if error.code() == Some(Code::NoSuchFile) && !what.is_folder() => {
                return Err(Error::Failed(format!(
                    "there is no file {what}; a folder is written {what}/"
                )));
            }
            made => made?,
        };
        self.format.show(&made, |made| output::line(&made.url))
    }
}

async fn new_password() -> Result<String, Error> {
    let password = secret::ask("password").await?;
    if io::stdin().is_terminal() && secret::ask("password again").await? != password {
        return Err(Error::Failed("the passwords differ, so no link was made".into()));
    }
    Ok(password)
}
