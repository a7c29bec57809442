//! `granary node`

use std::time::Duration;

use clap::Subcommand;
use granary_protocol::{
    NodeName,
    api::{self, Nodes},
};
use reqwest::{Method, RequestBuilder};

use super::{Group, output, values};
use crate::{Error, client::Client, progress::say};

const NODES: &str = "/api/v1/nodes";
const POLL: Duration = Duration::from_secs(1);
/// After this many polls without progress, say what may be wrong.
const STUCK: u32 = 60;

#[derive(Debug, Subcommand)]
pub enum Action {
    /// List the cluster's nodes
    #[command(visible_alias = "ls")]
    List,
    /// Move a node's copies to the others, and show progress until none is left
    Drain {
        name: NodeName,
        /// Return at once; the cluster goes on with it
        #[arg(long)]
        no_wait: bool,
        /// Stop draining, and let the node take copies again
        #[arg(long, conflicts_with = "no_wait")]
        cancel: bool,
    },
    /// Forget a node that has been drained
    #[command(visible_alias = "rm")]
    Remove {
        name: NodeName,
        /// Forget a lost node with the copies that it still has
        #[arg(long)]
        force: bool,
    },
}

impl Group<Action> {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        match self.action {
            Action::List => {
                self.format.show(&client.get(NODES).await?, |Nodes { nodes }| print(nodes))
            }
            Action::Drain { name, no_wait, cancel } => {
                let method = if cancel { Method::DELETE } else { Method::PUT };
                client.change(method, &format!("{NODES}/{name}/drain"), |request| request).await?;
                let node = if no_wait || cancel {
                    find(client, &name).await?
                } else {
                    watch(client, &name).await?
                };
                self.format.show(&node, |node| print(std::slice::from_ref(node)))
            }
            Action::Remove { name, force } => {
                let build = |request: RequestBuilder| request.query(&[("force", force)]);
                client.change(Method::DELETE, &format!("{NODES}/{name}"), build).await?;
                say(format_args!("removed {name}"));
                Ok(())
            }
        }
    }
}

async fn watch(client: &Client, name: &NodeName) -> Result<api::Node, Error> {
    say(format_args!("draining {name}; the cluster goes on with it if you interrupt this"));
    let (mut left, mut idle) = (None, 0);
    loop {
        match find(client, name).await {
            Ok(node) if node.copies == 0 => {
                say(format_args!(
                    "{name} is drained; stop it and run `granary node remove {name}`"
                ));
                return Ok(node);
            }
            Ok(node) if !node.draining => {
                return Err(Error::Failed(format!("the drain of {name} was cancelled")));
            }
            Ok(node) if left != Some(node.copies) => {
                say(format_args!("copies left: {}", node.copies));
                (left, idle) = (Some(node.copies), 0);
            }
            Err(error) if !error.is_transient() || idle >= STUCK => return Err(error),
            _ => idle += 1,
        }
        if idle == STUCK {
            say("no copy has left for a while; check that the other nodes are live and have room");
        }
        tokio::time::sleep(POLL).await;
    }
}

async fn find(client: &Client, name: &NodeName) -> Result<api::Node, Error> {
    let found = client.get::<Nodes>(NODES).await?.nodes.into_iter().find(|node| node.name == *name);
    found.ok_or_else(|| Error::Failed(format!("there is no node {name}; see `granary node list`")))
}

fn print(nodes: &[api::Node]) -> Result<(), Error> {
    let rows = nodes.iter().map(|node| {
        let state = match (node.live, node.draining) {
            (true, false) => "live".to_owned(),
            (true, true) if node.copies == 0 => "drained".to_owned(),
            (true, true) => "draining".to_owned(),
            (false, _) => format!("down since {}", values::time(node.last_seen)),
        };
        let disk = format!("{} of {}", values::size(node.used), values::size(node.capacity));
        [
            node.name.to_string(),
            node.site.to_string(),
            state,
            node.copies.to_string(),
            disk,
            values::chance(node.availability),
            format!("{}/s", values::size(node.bandwidth)),
            node.url.clone(),
        ]
    });
    output::table(["node", "site", "state", "copies", "disk", "up", "bandwidth", "url"], rows)
}
