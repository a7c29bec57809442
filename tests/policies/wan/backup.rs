//! Backups on nodes that come and go.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::unix::fs::PermissionsExt,
    time::{Duration, SystemTime},
};

use anyhow::ensure;
use granary_protocol::{
    CopyState,
    api::{Nodes, Preview},
};

use crate::{
    cli::folders::snapshot,
    harness::{BUCKET, Client, Cluster, KIB, Link, eventually, noise},
};

const FILES: usize = 40;

async fn availability(client: &Client, name: &str) -> f64 {
    let Nodes { nodes } = client.get("/api/v1/nodes").await.json();
    nodes.iter().find(|node| node.name.as_str() == name).unwrap().availability
}

/// Waits until every file is on its owner, one near node and the far one. Returns each one's near node.
async fn placed(client: &Client) -> BTreeMap<String, String> {
    let mut near = BTreeMap::new();
    for key in client.keys().await {
        let holder = eventually(async || {
            let holders = client.holders(&key, CopyState::Ready).await;
            match &Vec::from_iter(holders.iter().map(String::as_str))[..] {
                ["a1", near @ ("a2" | "a3"), "far1"] => Ok((*near).to_owned()),
                _ => anyhow::bail!("{key}: {:#?}", client.stat(&key).await.replicas),
            }
        })
        .await;
        near.insert(key, holder);
    }
    near
}

#[tokio::test]
async fn copies_go_near_and_far_follow_availability_and_restore_a_lost_folder() {
    // An upload's second copy goes to the nearest other site, which is neither near nor far enough.
    let plan = Cluster::plan(&["a", "a", "a", "between", "far"]).wan(Link::rtt_ms(100));
    let cluster = plan.set("window", "2s").set("lease", "3s").lay_out().await;
    cluster.wan().set("a", "between", Link::rtt_ms(30));
    cluster.start().await;
    let (owner, steady, fickle) = (&cluster[0], &cluster[1], &cluster[2]);
    fickle.kill();
    let (client, shell) = (owner.client(), owner.shell());
    let band = "--near-ms 10 --far-min-ms 80 --far-max-ms 250 --commit-period 2s";
    shell.cli(&format!("bucket set {BUCKET} --policy backup {band}")).await.exits(0);
    let back_up = async |numbers: std::ops::Range<usize>| {
        for number in numbers {
            let name = format!("home/{}/f{number}", number % 3);
            shell.write(&name, noise(&name, 20 * KIB));
            let file = File::open(shell.path(&name)).unwrap();
            file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_hours(number as u64 + 1))
                .unwrap();
            file.set_permissions(PermissionsExt::from_mode([0o644, 0o755][number % 2])).unwrap();
        }
        shell.cli(&format!("put -r --direct home {BUCKET}/home")).await.exits(0);
        placed(&client).await
    };

    cluster.sees_live(owner, 4).await;
    assert!(back_up(0..FILES / 5).await.values().all(|near| near == "a2"));
    eventually(async || {
        ensure!(availability(&client, "a3").await < 0.3);
        Ok(())
    })
    .await;

    fickle.restart().await;
    cluster.whole().await;
    let fair_share = async || {
        let (steady, fickle) =
            (availability(&client, "a2").await, availability(&client, "a3").await);
        fickle / (steady + fickle)
    };
    let (least, near, most) =
        (fair_share().await, back_up(FILES / 5..FILES).await, fair_share().await);
    let share = near.values().filter(|near| *near == "a3").count() as f64 / FILES as f64;
    println!("the fickle node has {share} of the near copies, and is due {least:.2} to {most:.2}");
    assert!(
        (least - 0.08..f64::min(most + 0.08, 0.5)).contains(&share),
        "{share} against {least} to {most}"
    );
    let why = shell.cli(&format!("why {BUCKET}/home/0/f0")).await.text();
    assert!(
        why.contains("a backup of a1") && why.contains("near, ") && why.contains("far, "),
        "{why}"
    );

    // A node that is only absent keeps its contracts.
    steady.kill();
    cluster.sees_live(owner, 4).await;
    let unmoved =
        shell.cli(&format!("bucket set {BUCKET} --backup-window 9h --dry-run --json")).await;
    assert_eq!(unmoved.json::<Preview>().bytes_to_copy, 0);

    owner.kill();
    fs::remove_dir_all(owner.data()).unwrap();
    let restorer = fickle.shell();
    restorer.cli(&format!("get -r {BUCKET}/home restored")).await.exits(0);
    assert_eq!(snapshot(&restorer.path("restored")), snapshot(&shell.path("home")));
    let client = fickle.client();
    for (key, near) in &near {
        assert_eq!(client.holders(key, CopyState::Ready).await, ["a1", near, "far1"]);
    }

    steady.restart().await;
    owner.restart().await;
    eventually(async || {
        for key in near.keys() {
            let holders = client.holders(key, CopyState::Ready).await;
            let near = holders.iter().filter(|holder| holder.starts_with('a')).count();
            ensure!(holders.len() == 3 && near == 2 && holders[2] == "far1", "{key}: {holders:?}");
        }
        Ok(())
    })
    .await;
}
