//! A kill leaves the page cache intact, so only the order of the system calls can show that an
//! upload would survive a power cut.

use std::{fs, path::Path};

use anyhow::Context;
use granary_protocol::api::FileInfo;
use tempfile::TempDir;

use crate::harness::{Cluster, GRANARY, KIB, Node, eventually, noise};

const CALLS: &str = "trace=write,writev,pwrite64,sendto,fsync,fdatasync,rename,renameat,renameat2";

/// One system call, with the numbers of the lines at which it began and ended.
#[derive(Debug)]
struct Call {
    text: String,
    began: usize,
    ended: usize,
}

fn watch(node: &Node, trace: &Path) {
    let output = trace.to_str().unwrap();
    node.run_as(&[
        "strace",
        "-Dfqqy",
        "--seccomp-bpf",
        "-s4096",
        "-e",
        CALLS,
        "-o",
        output,
        GRANARY,
    ]);
}

fn calls(trace: &Path) -> Vec<Call> {
    let trace = fs::read_to_string(trace).unwrap();
    let lines: Vec<_> = trace.lines().filter_map(|line| line.split_once(' ')).collect();
    let call = |(began, &(thread, text)): (usize, &(&str, &str))| {
        let ends = |line: &usize| lines[*line].0 == thread && !lines[*line].1.ends_with("...>");
        let ended = (began..lines.len()).find(ends)?;
        Some(Call { text: text.trim().to_owned(), began, ended })
    };
    lines.iter().enumerate().filter_map(call).collect()
}

/// The first call that has all these words, and began after `earlier` had ended.
fn after<'a>(calls: &'a [Call], earlier: &Call, words: &[&str]) -> anyhow::Result<&'a Call> {
    let next = |call: &&Call| call.began > earlier.ended && has(call, words);
    calls.iter().find(next).with_context(|| format!("no {words:?} after {earlier:?}"))
}

fn has(call: &Call, words: &[&str]) -> bool {
    words.iter().all(|word| call.text.contains(word))
}

/// Demands write, fsync, rename and the folder's fsync, and returns the last of them.
fn made_durable<'a>(calls: &'a [Call], blob: &str) -> anyhow::Result<&'a Call> {
    let rename = calls.iter().find(|call| has(call, &["rename", "/incoming/", blob]));
    let rename = rename.context("the blob was never renamed into place")?;
    let draft = rename.text.split('"').nth(1).unwrap();
    let last_write = calls.iter().rfind(|call| has(call, &["write", draft])).context("no write")?;
    let fsync = after(calls, last_write, &["fsync(", draft])?;
    anyhow::ensure!(fsync.ended < rename.began, "{rename:?} came before {fsync:?}");
    after(calls, rename, &["fsync(", "/staged>"])
}

async fn traced_upload(cluster: &Cluster, traced: usize, trace: &Path) -> String {
    watch(&cluster[traced], trace);
    cluster.start().await;
    cluster[0].client().upload("f", noise("durable", 700 * KIB)).await;
    let FileInfo { parts, .. } = cluster[0].client().stat("f").await;
    parts[0].blob.to_string()
}

#[tokio::test]
async fn the_blob_is_durable_before_the_commit_and_the_commit_before_the_reply() {
    let (cluster, folder) =
        (Cluster::plan(&["a"]).sqlite().lay_out().await, TempDir::new().unwrap());
    let trace = folder.path().join("trace");
    let blob = traced_upload(&cluster, 0, &trace).await;
    eventually(async || {
        let calls = calls(&trace);
        let durable = made_durable(&calls, &blob)?;
        let reply = calls.iter().find(|call| has(call, &["201 Created", "granary-version"]));
        let reply = reply.context("no reply")?;
        // Only the pages of the commit have the blob's id.
        let mut commit = calls.iter().filter(|call| has(call, &["catalog.db-wal", &blob]));
        let first = commit.next().context("no commit")?;
        anyhow::ensure!(durable.ended < first.began, "the commit began before {durable:?}");
        let synced = after(&calls, first, &["sync(", "catalog.db-wal"])?;
        anyhow::ensure!(synced.ended < reply.began, "the reply came before {synced:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn the_second_copy_is_durable_before_its_node_says_so() {
    let (cluster, folder) = (Cluster::plan(&["a", "b"]).lay_out().await, TempDir::new().unwrap());
    let trace = folder.path().join("trace");
    let blob = traced_upload(&cluster, 1, &trace).await;
    eventually(async || {
        let calls = calls(&trace);
        let durable = made_durable(&calls, &blob)?;
        let reply = calls.iter().find(|call| has(call, &["200 OK", &blob])).context("no reply")?;
        anyhow::ensure!(durable.ended < reply.began, "the reply came before {durable:?}");
        Ok(())
    })
    .await;
}
