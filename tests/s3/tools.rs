//! The aws CLI, rclone and restic, each with no more than the printed variables and an endpoint.

use super::{run, single};
use crate::harness::{KIB, MIB, Shell, noise};

/// Fills the folder `in`. Its large file is above every tool's threshold for parts, as set here.
fn fill(shell: &Shell) {
    shell.write("in/large", noise("s3", 9 * MIB));
    shell.write("in/empty", "");
    for name in ["a+b", "a b", "%x", "p#q", "p%23q", "deep/報告 é.txt"] {
        shell.write(&format!("in/{name}"), [name.as_bytes(), &noise("s3", KIB)].concat());
    }
}

#[tokio::test]
async fn the_aws_cli_syncs_copies_and_removes() {
    let (cluster, shell) = single().await;
    fill(&shell);
    run(&shell, "aws s3 sync in s3://data/first").await;
    assert_eq!(run(&shell, "aws s3 sync in s3://data/first").await, "");

    let client = cluster[0].client();
    let parts = client.stat("first/large").await.parts;
    run(&shell, "aws s3 mv --recursive s3://data/first s3://data/second").await;
    assert_eq!((parts.len(), &parts), (2, &client.stat("second/large").await.parts));
    assert!(client.keys().await.iter().all(|key| key.starts_with("second/")));
    run(&shell, "aws s3 sync s3://data/second out").await;
    run(&shell, "diff -r in out").await;

    let url = run(&shell, "aws s3 presign s3://data/second/a+b").await;
    assert_eq!(shell.curl(&[url.trim()]).await.exits(0).stdout, shell.read("in/a+b"));
}

#[tokio::test]
async fn rclone_syncs_and_checks() {
    let (cluster, mut shell) = single().await;
    let endpoint = shell.env["AWS_ENDPOINT_URL"].clone();
    let remote =
        format!("[g]\ntype = s3\nprovider = Other\nenv_auth = true\nendpoint = {endpoint}\n");
    shell.write("rclone.conf", remote);
    shell.env.extend([
        ("RCLONE_CONFIG", "rclone.conf".into()),
        ("RCLONE_S3_UPLOAD_CUTOFF", "5M".into()),
    ]);
    fill(&shell);
    run(&shell, "rclone sync in g:synced").await;
    run(&shell, "rm in/empty").await;
    run(&shell, "touch -d 2020-01-01 in/large").await;
    shell.write("in/a b", "changed");
    run(&shell, "rclone sync in g:synced").await;
    run(&shell, "rclone check in g:synced").await;
    run(&shell, "rclone copy g:synced out").await;
    run(&shell, "diff -r in out").await;
    run(&shell, "rclone purge g:synced").await;
    cluster[0].client().get("/api/v1/buckets/synced").await.expect(404);
}

#[tokio::test]
async fn restic_backs_up_checks_and_restores() {
    let (_cluster, mut shell) = single().await;
    let repository = format!("s3:{}/backups", shell.env["AWS_ENDPOINT_URL"]);
    shell.env.extend([("RESTIC_REPOSITORY", repository), ("RESTIC_PASSWORD", "a password".into())]);
    fill(&shell);
    for command in ["init", "backup in", "check --read-data", "restore latest --target out"] {
        run(&shell, &format!("restic --no-cache {command}")).await;
    }
    run(&shell, "diff -r in out/in").await;
}
