//! A storage budget, divided among files.

use anyhow::ensure;
use granary_protocol::{
    CopyState, PolicyName,
    api::{Bucket, Explanation, Preview},
};
use serde_json::json;

use crate::harness::{BUCKET, Client, Cluster, KIB, eventually, noise};

/// Waits until each file has just the copies that `why` says it should. Returns their numbers, and
/// the mean expected availability.
async fn settled(client: &Client, keys: &[String]) -> (Vec<usize>, f64) {
    let (mut copies, mut availability) = (Vec::new(), 0.0);
    for key in keys {
        let wanted = eventually(async || {
            let why: Explanation = client.get(&format!("/api/v1/why/{BUCKET}/{key}")).await.json();
            let count = |state| why.replicas.iter().filter(|copy| copy.state == state).count();
            assert!(count(CopyState::Ready) >= 2, "below the minimum: {why:?}");
            let there = (count(CopyState::Ready), count(CopyState::Pulling));
            ensure!(
                why.reason.contains("share") && there == (why.wanted_copies as usize, 0),
                "{why:?}"
            );
            Ok(there.0)
        });
        copies.push(wanted.await);
        availability += client.stat(key).await.availability;
    }
    (copies, availability / keys.len() as f64)
}

#[tokio::test]
async fn greedy_favours_small_files_and_beats_the_others_as_the_dry_run_foretold() {
    let cluster = Cluster::of(&["a", "b", "c", "d", "e"]).await;
    let (client, shell) = (cluster[0].client(), cluster[1].shell());
    client.set_bucket(BUCKET, json!({ "policy": "fixed" })).await;
    let sizes = [[16 * KIB; 16].as_slice(), &[32 * KIB; 16], &[512 * KIB; 2]].concat();
    let keys: Vec<_> = (0..sizes.len()).map(|number| format!("f{number}")).collect();
    for (key, &size) in keys.iter().zip(&sizes) {
        client.upload(key, noise(key, size)).await;
    }
    let (minimum, extra) = (2 * sizes.iter().sum::<usize>() as u64, 1024 * KIB as u64);
    let budget = minimum + extra;

    let (mut unavailable, mut stored) = (Vec::new(), minimum);
    for strategy in ["greedy", "uniform", "proportional"] {
        let set = format!(
            "bucket set {BUCKET} --policy availability --budget {budget} --strategy {strategy}"
        );
        let preview: Preview = shell.cli(&format!("{set} --dry-run --json")).await.json();
        assert_eq!(preview.before.stored, stored);
        if strategy == "greedy" {
            assert_eq!((preview.bytes_to_copy, preview.bytes_to_release), (extra, 0));
            let text =
                shell.cli(&format!("{set} --dry-run")).await.says("nothing was changed").text();
            assert!(text.contains("1.0 MiB"), "{text}");
            let bucket: Bucket = shell.cli(&format!("bucket show {BUCKET} --json")).await.json();
            assert_eq!(bucket.policy, PolicyName::Fixed);
        }

        shell.cli(&set).await.exits(0);
        let (copies, availability) = settled(&client, &keys).await;
        stored = copies.iter().zip(&sizes).map(|(copies, size)| (copies * size) as u64).sum();
        assert_eq!(stored, preview.after.stored, "{strategy}: {copies:?}");
        let foretold = preview.after.availability.unwrap();
        assert!(
            ((1.0 - foretold) / (1.0 - availability) - 1.0).abs() < 0.1,
            "{foretold} {availability}"
        );
        if strategy == "greedy" {
            assert_eq!(copies, [[4; 16].as_slice(), &[3; 16], &[2; 2]].concat());
            assert_eq!(stored, budget);
        }
        println!("{strategy}: {stored} bytes, availability {availability:.5}");
        unavailable.push(1.0 - availability);
    }
    assert!(unavailable[0] < unavailable[1].min(unavailable[2]), "{unavailable:?}");
}

#[tokio::test]
async fn old_files_give_copies_up_as_the_bucket_grows_but_never_the_minimum() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let client = cluster[0].client();
    client.set_bucket(BUCKET, json!({ "policy": "availability", "budget": 6 * KIB })).await;
    let keys: Vec<_> = (0..4).map(|number| format!("f{number}")).collect();
    for (count, copies) in [(1, 3), (2, 3), (3, 2), (4, 2)] {
        client.upload(&keys[count - 1], noise("grown", KIB)).await;
        assert_eq!(settled(&client, &keys[..count]).await.0, vec![copies; count]);
    }
}
