//! Transfers that are interrupted, damaged, or lose their node.

use std::{fs, process::Stdio};

use anyhow::ensure;
use granary_protocol::CopyState;
use serde_json::json;
use tokio::io::AsyncReadExt;

use super::tap::{Fault, Tap};
use crate::harness::{BUCKET, Cluster, GRANARY, MIB, Ran, Shell, eventually, in_time, noise};

const SIZE: usize = 8 * MIB;

async fn tapped() -> (Cluster, Shell, Tap) {
    let cluster = Cluster::single().await;
    let mut shell = cluster[0].shell();
    let tap = Tap::between(&mut shell, &cluster[0]).await;
    cluster[0].client().upload("f", noise("f", SIZE)).await;
    (cluster, shell, tap)
}

fn sizes_in_out(shell: &Shell) -> Vec<usize> {
    let entries = fs::read_dir(shell.path("out")).into_iter().flatten().flatten();
    entries.flat_map(|entry| entry.metadata()).map(|file| file.len() as usize).collect()
}

/// Kills a download when it has written more than half.
async fn interrupt(shell: &Shell, tap: &Tap) {
    tap.reset(&[(6 * MIB, Fault::Hang)]);
    let mut download = shell.command(GRANARY).args(["get", "data/f", "out/"]).spawn().unwrap();
    eventually(async || {
        ensure!(sizes_in_out(shell).iter().any(|&size| size > 5 * MIB));
        Ok(())
    })
    .await;
    download.kill().await.unwrap();
    assert!(!shell.path("out/f").exists());
    tap.reset(&[]);
}

#[tokio::test]
async fn a_killed_download_resumes_and_leaves_nothing_behind() {
    let (_cluster, shell, tap) = tapped().await;
    interrupt(&shell, &tap).await;
    shell.cli("get data/f out/").await.exits(0).says("resuming");
    assert!(shell.read("out/f") == noise("f", SIZE));
    assert_eq!(sizes_in_out(&shell), [SIZE]);
    let requests = tap.requests();
    let from = requests.split_once("range: bytes=").unwrap().1.split_once('-').unwrap().0;
    assert!(from.parse::<usize>().unwrap() > SIZE / 2, "{requests}");
}

#[tokio::test]
async fn a_file_replaced_meanwhile_is_not_mixed_with_the_old() {
    let (cluster, shell, tap) = tapped().await;
    interrupt(&shell, &tap).await;
    cluster[0].client().upload("f", noise("new", SIZE)).await;
    assert!(!shell.cli("get data/f out/").await.exits(0).stderr.contains("resuming"));
    assert!(shell.read("out/f") == noise("new", SIZE));
    assert_eq!(sizes_in_out(&shell), [SIZE]);
}

#[tokio::test]
async fn a_connection_that_keeps_dropping_only_slows_a_download() {
    let (_cluster, shell, tap) = tapped().await;
    tap.reset(&[1, 2, 3, 4, 5].map(|at| (at * MIB, Fault::Close)));
    assert!(shell.cli("get data/f -").await.exits(0).stdout == noise("f", SIZE));
    assert!(tap.traffic().faults.is_empty());
}

#[tokio::test]
async fn damage_on_the_way_never_becomes_the_file() {
    let (_cluster, shell, tap) = tapped().await;
    shell.write("out/f", "old");
    tap.reset(&[(MIB, Fault::FlipBit), (SIZE + MIB, Fault::FlipBit)]);
    shell.cli("get data/f out/").await.exits(1).says("checksum");
    assert_eq!((shell.read("out/f"), sizes_in_out(&shell)), (b"old".to_vec(), vec![3]));

    tap.reset(&[(MIB, Fault::FlipBit)]);
    assert!(shell.cli("get data/f -").await.exits(1).says("checksum").stdout.len() < SIZE);

    tap.reset(&[(MIB, Fault::FlipBit)]);
    shell.cli("get data/f out/").await.exits(0).says("afresh");
    assert!(shell.read("out/f") == noise("f", SIZE));
}

#[tokio::test]
async fn a_download_outlives_its_node_and_keeps_its_version() {
    // More than the sockets can buffer, so the node is still sending when it dies.
    let contents = noise("old", 48 * MIB);
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let owner = cluster[1].client();
    owner.set_bucket(BUCKET, json!({ "policy": "mirror" })).await;
    owner.upload("f", contents.clone()).await;
    owner.await_holders("f", CopyState::Ready, &["a1", "b1", "c1"]).await;
    let mut shell = cluster[0].shell();
    shell.env.insert("GRANARY_URL", format!("{},{}", cluster[0].url(), cluster[1].url()));
    // With the other portal silent, the first is sure to serve.
    cluster[1].pause();
    let mut command = shell.command(GRANARY);
    command.args(["get", "--direct", "data/f", "-"]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut download = command.spawn().unwrap();
    let mut received = vec![0; MIB];
    in_time(download.stdout.as_mut().unwrap().read_exact(&mut received)).await.unwrap();
    cluster[1].resume();

    owner.upload("f", "new").await;
    cluster[0].kill();
    let rest = Ran::from(in_time(download.wait_with_output()).await.unwrap());
    received.extend(rest.exits(0).says(&format!("going on from {}", cluster[1].url())).stdout);
    assert!(received == contents);
}

#[tokio::test]
async fn remembered_nodes_and_portals_may_die() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let mut shell = cluster[0].shell();
    shell.cli(&format!("login {}", cluster[0].url())).await.exits(0);
    shell.env.clear();
    shell.write("f", "before");
    shell.cli("put f data").await.exits(0);

    cluster[0].kill();
    assert_eq!(shell.cli("get data/f -").await.text(), "before");
    shell.write("g", "after");
    shell.cli("put g data").await.exits(0);
    assert_eq!(shell.cli("get data/g -").await.text(), "after");
    shell.cli("bucket create more").await.exits(0);

    cluster.nodes.iter().for_each(|node| node.kill());
    shell.cli("ls").await.exits(1).says("cannot be reached");
}

/// Kills an upload of `f` when half of it has reached the node.
async fn interrupt_upload(cluster: &Cluster, shell: &Shell, tap: &Tap) {
    tap.traffic().stop_sending_at = Some(SIZE / 2);
    let mut upload = shell.command(GRANARY).args(["put", "f", "data/g"]).spawn().unwrap();
    eventually(async || {
        let spools = fs::read_dir(cluster[0].data().join("uploads"))?.flatten();
        ensure!(spools.flat_map(|file| file.metadata()).any(|file| file.len() > 3 * MIB as u64));
        Ok(())
    })
    .await;
    upload.kill().await.unwrap();
    tap.reset(&[]);
}

#[tokio::test]
async fn a_killed_upload_goes_on_unless_the_file_has_changed() {
    let (cluster, shell, tap) = tapped().await;
    shell.write("f", noise("first", SIZE));
    interrupt_upload(&cluster, &shell, &tap).await;
    shell.cli("put f data/g").await.exits(0).says("resuming");
    assert!(tap.traffic().sent.len() < SIZE - 2 * MIB);
    cluster[0].client().download("g").await.holds(noise("first", SIZE));

    tap.reset(&[]);
    interrupt_upload(&cluster, &shell, &tap).await;
    shell.write("f", noise("second", SIZE));
    assert!(!shell.cli("put f data/g").await.exits(0).stderr.contains("resuming"));
    assert!(tap.requests().contains("DELETE /uploads/"));
    cluster[0].client().download("g").await.holds(noise("second", SIZE));
}

#[tokio::test]
async fn an_upload_that_was_completed_unseen_and_then_replaced_is_sent_again() {
    let (cluster, shell, tap) = tapped().await;
    let client = cluster[0].client();
    shell.write("f", noise("mine", SIZE));
    for replacement in [Some("theirs"), None] {
        // The node gets every byte, but the command never hears so.
        interrupt_upload(&cluster, &shell, &tap).await;
        let spools = fs::read_dir(cluster[0].data().join("uploads")).unwrap().flatten();
        let spool = spools.map(|file| file.path()).find(|path| path.extension().unwrap() == "data");
        let upload = format!("/uploads/{}-a1", spool.unwrap().file_stem().unwrap().display());
        let head = client.head(&upload).header("tus-resumable", "1.0.0").await;
        let offset = head.header("upload-offset");
        let rest = client.call(reqwest::Method::PATCH, &upload).header("upload-offset", offset);
        let rest = rest.header("content-type", "application/offset+octet-stream");
        let bytes = noise("mine", SIZE).slice(offset.parse::<usize>().unwrap()..);
        rest.header("tus-resumable", "1.0.0").body(bytes).await.expect(204);

        match replacement {
            Some(bytes) => drop(client.upload("g", bytes).await),
            None => client.remove("g").await,
        }
        shell.cli("put f data/g").await.exits(0).says("stored");
        client.download("g").await.holds(noise("mine", SIZE));
        tap.reset(&[]);
    }
}
