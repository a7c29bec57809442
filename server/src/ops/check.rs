//! `granary catalog check` and `rebuild`.
//!
//! The client drives it in short steps, so that it needs no long request and can be run again
//! after any failure. Each node does its own part, and writes to the catalog itself.

use std::sync::Arc;

use granary_protocol::{
    Code, NodeName, VersionId,
    api::{Check, CheckStep, Findings},
};
use serde::{Deserialize, Serialize};

use crate::{
    auth::Account,
    cluster::is_live,
    copies,
    error::{Error, Result},
    node::Node,
};

const NAMES_PAGE: usize = 100;

/// A step of one node's part.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Task {
    /// Offer the recorded versions to a suspect catalog.
    Names {
        after: Option<VersionId>,
    },
    Copies {
        from: u8,
        adopt: bool,
    },
}

/// What is left to do, the next task last.
#[derive(Debug, Serialize, Deserialize)]
struct Cursor {
    tasks: Vec<(NodeName, Task)>,
    suspect: bool,
}

pub(crate) async fn check(
    node: &Arc<Node>,
    account: &Account,
    request: Check,
) -> Result<CheckStep> {
    account.require_admin("check the catalog")?;
    let Some(cursor) = &request.cursor else { return begin(node, &request).await };
    let mut cursor: Cursor =
        serde_json::from_str(cursor).map_err(|_| Error::invalid("that is not a cursor"))?;
    let Some((name, task)) = cursor.tasks.pop() else { return end(node, cursor.suspect).await };

    let (findings, next) = match node.members.get(&name) {
        _ if name == node.name => perform(node, task).await?,
        Some(member) => node.peers.call(&member, "/peer/v1/check", &task).await?,
        None => {
            return Err(Error::new(
                Code::Unavailable,
                format!("the node {name} is not known here yet"),
            ));
        }
    };
    cursor.tasks.extend(next.map(|task| (name, task)));
    step(findings, &cursor)
}

/// Does one task on this node, and returns the one that continues it.
pub(crate) async fn perform(node: &Node, task: Task) -> Result<(Findings, Option<Task>)> {
    match task {
        Task::Copies { from, adopt } => {
            let (findings, next) = copies::audit(node, from, adopt).await?;
            Ok((findings, next.map(|from| Task::Copies { from, adopt })))
        }
        Task::Names { after } => {
            let names = node.ledger.names_after(after, NAMES_PAGE).await?;
            let admin = Account::ADMIN.parse()?;
            let blank = |version: &granary_catalog::Version| {
                super::buckets::blank(node, &admin, &version.bucket)
            };
            let adopted =
                node.catalog.adopt_names(&names, node.settings.version_grace, blank).await? as u64;
            let next =
                names.last().map(|named| Task::Names { after: Some(named.version.file.version) });
            Ok((Findings { adopted, ..Findings::default() }, next))
        }
    }
}

async fn begin(node: &Node, request: &Check) -> Result<CheckStep> {
    let suspect = node.catalog.is_suspect().await?;
    if request.rebuild && !suspect {
        return Err(Error::new(
            Code::Conflict,
            "the catalog has all that the nodes remember, so there is nothing to rebuild",
        ));
    }
    let (members, now) = (node.catalog.nodes().await?, node.clock.now());
    let (live, absent): (Vec<_>, Vec<_>) =
        members.into_iter().map(|(member, _)| member).partition(|member| is_live(member, now));
    let absent: Vec<_> = absent.into_iter().map(|member| member.name).collect();
    if suspect && !absent.is_empty() && !request.force {
        let names = absent.iter().map(NodeName::as_str).collect::<Vec<_>>().join(", ");
        let detail = format!(
            "files that only {names} know of would be missed; start them, or force the check"
        );
        return Err(Error::new(Code::Conflict, detail));
    }
    // All names come before any copy, so that a copy is not called nameless too early.
    let kinds = [Task::Copies { from: 0, adopt: suspect }]
        .into_iter()
        .chain(suspect.then_some(Task::Names { after: None }));
    let tasks =
        kinds.flat_map(|task| live.iter().map(move |member| (member.name.clone(), task))).collect();
    step(Findings { absent, ..Findings::default() }, &Cursor { tasks, suspect })
}

async fn end(node: &Arc<Node>, was_suspect: bool) -> Result<CheckStep> {
    if was_suspect {
        super::change(node, async |node| Ok(((), node.catalog.trust().await?))).await?;
        node.wake.heartbeat.notify_one();
    } else if node.catalog.is_suspect().await? {
        // The audit has found what a suspect catalog needs, so go round again and adopt it.
        return begin(node, &Check::default()).await;
    }
    let lost = node
        .catalog
        .lost_files()
        .await?
        .into_iter()
        .map(|(bucket, key)| format!("{bucket}/{key}"))
        .collect();
    Ok(CheckStep { findings: Findings { lost, ..Findings::default() }, next: None })
}

fn step(findings: Findings, cursor: &Cursor) -> Result<CheckStep> {
    Ok(CheckStep { findings, next: Some(serde_json::to_string(cursor).map_err(Error::internal)?) })
}
