//! Naming a policy's settings, and getting them wrong.

use granary_protocol::{
    Code,
    api::{Bucket, Preview},
};
use serde_json::json;

use crate::harness::{BUCKET, Cluster};

#[tokio::test]
async fn each_policy_works_with_its_defaults_and_takes_its_flags() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell.write("f", "kept");
    for (policy, flags, settings) in [
        (
            "availability",
            "--budget 2GB --strategy uniform",
            json!({ "budget": 2_000_000_000, "strategy": "uniform" }),
        ),
        (
            "community",
            "--winners 2 --fragment-size 1MiB",
            json!({ "winners": 2, "fragment_size": 1 << 20 }),
        ),
        (
            "backup",
            "--copies 4 --near-ms 5 --far-min-ms 30 --far-max-ms 90 --backup-window 2h --commit-period 1d",
            json!({ "copies": 4, "near_ms": 5, "far_min_ms": 30, "far_max_ms": 90,
                    "backup_window": 7200, "commit_period": 86_400 }),
        ),
    ] {
        shell.cli(&format!("bucket create {policy} --policy {policy}")).await.exits(0);
        shell.cli(&format!("put f {policy}")).await.exits(0);
        assert_eq!(shell.cli(&format!("get {policy}/f -")).await.text(), "kept");
        assert!(
            shell.cli(&format!("why {policy}/f")).await.text().contains("stored by the upload")
        );
        let stat = shell.cli(&format!("stat {policy}/f")).await.text();
        assert!(
            stat.lines().any(|line| line.starts_with("availability:") && line.contains(" 90.")),
            "{stat}"
        );

        let bucket: Bucket = shell.cli(&format!("bucket set {policy} {flags} --json")).await.json();
        assert_eq!(json!(bucket.settings), settings);
    }
}

#[tokio::test]
async fn a_bad_setting_is_refused_by_name_and_changes_nothing() {
    let cluster = Cluster::single().await;
    let (client, route) = (cluster[0].client(), format!("/api/v1/buckets/{BUCKET}"));
    let before: Bucket = client.get(&route).await.json();
    for (change, named) in [
        (json!({ "budget": 5 }), "`budget` is for the policy availability"),
        (json!({ "policy": "mirror", "copies": 3 }), "fixed or backup"),
        (json!({ "policy": "availability", "budget": 0 }), "budget"),
        (json!({ "policy": "availability", "strategy": "best" }), "strategy"),
        (json!({ "policy": "community", "winners": 1001 }), "winners"),
        (json!({ "policy": "community", "fragment_size": 1 }), "fragment_size"),
        (json!({ "policy": "community", "fragment_size": 8_000_000 }), "multiple of 65536"),
        (json!({ "policy": "backup", "far_min_ms": 90, "far_max_ms": 30 }), "far_min_ms"),
        (json!({ "policy": "backup", "near_ms": 90, "far_min_ms": 30 }), "near_ms"),
        (json!({ "policy": "backup", "backup_window": 0 }), "backup_window"),
        (json!({ "policy": "backup", "commit_period": u64::MAX }), "commit_period"),
    ] {
        for call in [client.put(&route), client.post(&format!("{route}/preview"))] {
            let problem = call.json(&change).await.refused(Code::InvalidRequest);
            assert!(problem.detail.contains(named), "{change}: {}", problem.detail);
        }
    }
    assert_eq!(client.get(&route).await.json::<Bucket>(), before);
}

#[tokio::test]
async fn a_dry_run_makes_nothing_and_is_for_the_owner_alone() {
    let cluster = Cluster::single().await;
    let (shell, client) = (cluster[0].shell(), cluster[0].client());
    let preview: Preview =
        shell.cli("bucket create new --policy backup --dry-run --json").await.json();
    assert_eq!((preview.bytes_to_copy, preview.after.availability), (0, None));
    shell.cli("bucket set new --dry-run").await.exits(1).says("no such bucket");

    let stranger = client.with_token(&client.enrol("ada").await.token);
    let asked = stranger.post(&format!("/api/v1/buckets/{BUCKET}/preview")).json(&json!({}));
    asked.await.refused(Code::Forbidden);
}
