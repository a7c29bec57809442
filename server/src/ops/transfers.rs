//! The cluster's recent downloads, as a trace that `granary-lab replay` reads.

use futures_util::future::try_join_all;
use granary_protocol::Timestamp;
use tokio::task::spawn_blocking;

use crate::{auth::Account, error::Result, node::Node, telemetry::Transfer};

pub(crate) async fn export(node: &Node, account: &Account) -> Result<String> {
    account.require_admin("export the transfer log")?;
    let mut others = node.members.live();
    others.retain(|member| member.name != node.name);
    let ask =
        |member| node.peers.call::<Vec<(Timestamp, Transfer)>>(member, "/peer/v1/transfers", &());
    let (logs, mut transfers) =
        (try_join_all(others.iter().map(ask)).await?, node.telemetry.transfers.all());
    let table = move || {
        transfers.extend(logs.into_iter().flatten());
        transfers.sort_by_key(|(time, _)| *time);
        let line = |(time, Transfer { client, blob, size }): (Timestamp, Transfer)| {
            let millis = time.millis();
            format!("{}.{:03},{},{blob},{size}\n", millis / 1000, millis % 1000, client.address())
        };
        ["time,client,object,size\n".to_owned()]
            .into_iter()
            .chain(transfers.into_iter().map(line))
            .collect()
    };
    Ok(spawn_blocking(table).await?)
}
