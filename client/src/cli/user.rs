//! `granary user`

use clap::{ArgAction, Subcommand};
use granary_protocol::{
    UserName,
    api::{self, UserChange, Users},
};
use reqwest::Method;

use super::{Group, output, values};
use crate::{Error, client::Client, progress::say};

const USERS: &str = "/api/v1/users";

#[derive(Debug, Subcommand)]
pub enum Action {
    /// Add a user
    #[command(visible_alias = "add")]
    Create {
        name: UserName,
        /// Let them manage every bucket, user and node
        #[arg(long)]
        admin: bool,
    },
    /// List the users
    #[command(visible_alias = "ls")]
    List,
    /// Give or take away an admin's rights
    Set {
        name: UserName,
        /// Whether they manage every bucket, user and node
        #[arg(long, value_name = "BOOL", required = true, action = ArgAction::Set)]
        admin: bool,
    },
    /// Remove a user who owns no bucket, with their tokens and links
    #[command(visible_alias = "rm")]
    Remove { name: UserName },
}

impl Group<Action> {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        match self.action {
            Action::Create { name, admin } => {
                if exists(client, &name).await? {
                    return Err(Error::Failed(format!(
                        "{name} exists already; see `granary user set`"
                    )));
                }
                self.format.show(&put(client, &name, admin).await?, |_| {
                    say(format_args!("added {name}; now run `granary token create --user {name}`"));
                    Ok(())
                })
            }
            Action::Set { name, admin } => {
                if !exists(client, &name).await? {
                    return Err(Error::Failed(format!(
                        "there is no {name}; see `granary user list`"
                    )));
                }
                let user = put(client, &name, admin).await?;
                self.format.show(&user, |user| print(std::slice::from_ref(user)))
            }
            Action::List => {
                self.format.show(&client.get(USERS).await?, |Users { users }| print(users))
            }
            Action::Remove { name } => client
                .delete(&format!("{USERS}/{name}"))
                .await
                .map(|()| say(format_args!("removed {name}"))),
        }
    }
}

async fn exists(client: &Client, name: &UserName) -> Result<bool, Error> {
    Ok(client.get::<Users>(USERS).await?.users.iter().any(|user| user.name == *name))
}

async fn put(client: &Client, name: &UserName, admin: bool) -> Result<api::User, Error> {
    client.submit(Method::PUT, &format!("{USERS}/{name}"), &UserChange { admin: Some(admin) }).await
}

fn print(users: &[api::User]) -> Result<(), Error> {
    let rows = users.iter().map(|user| {
        [user.name.to_string(), values::yes_no(user.admin), values::time(user.created)]
    });
    output::table(["user", "admin", "created"], rows)
}
