//! "Are my files safe now?"

use std::fs;

use anyhow::ensure;
use granary_protocol::api::{Safety, StatusReport};

use super::{contents, disk::blob_files, hasty, stock};
use crate::harness::{Client, Cluster, eventually, file_path};

async fn safety(client: &Client) -> Safety {
    client.get("/api/v1/status").await.json::<StatusReport>().safety.unwrap()
}

async fn await_metric(client: &Client, line: &str) {
    eventually(async || {
        ensure!(client.get("/metrics").await.text().lines().any(|it| it == line), "no {line}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn the_status_and_the_metrics_tell_which_files_are_at_risk_and_when_repair_starts() {
    let cluster = hasty(&["a", "b", "c"], &[("repair_grace", "1h")]).await;
    let (client, shell) = (cluster[0].client(), cluster[0].shell());
    cluster[0].kill();
    cluster.sees_live(&cluster[1], 2).await;
    stock(&cluster[1].client(), 3).await;
    cluster[0].restart().await;
    cluster.whole().await;
    assert!(shell.granary(&["status"]).await.text().contains("safe: 3 of 3"));

    cluster[1].kill();
    cluster.sees_live(&cluster[0], 2).await;
    let Safety { below_minimum, one_copy, no_copy, repair_starts, counted, .. } =
        safety(&client).await;
    assert_eq!((below_minimum, one_copy, no_copy), (3, 3, 0));
    assert!((3500..=3600).contains(&repair_starts.unwrap().since(counted).as_secs()));
    let text = shell.granary(&["status"]).await.text();
    assert!(
        ["AT RISK: 3 of 3", "repair starts:", "data/file-2"].iter().all(|it| text.contains(it)),
        "{text}"
    );
    await_metric(&client, r#"granary_files_at_risk{risk="below_minimum"} 3"#).await;

    cluster[2].kill();
    await_metric(&client, r#"granary_files_at_risk{risk="no_copy"} 3"#).await;
    let listed = shell.granary(&["status", "--at-risk"]).await.text();
    assert_eq!(listed, "0 of 2  data/file-0\n0 of 2  data/file-1\n0 of 2  data/file-2\n");
    assert!(shell.granary(&["status"]).await.text().contains("too few nodes"));
    assert_eq!(client.get("/api/v1/at-risk?after=nonsense").await.status, 400);
}

#[tokio::test]
async fn a_damaged_only_copy_counts_as_none_until_it_reads_well_again() {
    let cluster = Cluster::single().await;
    let (client, keys) = (cluster[0].client(), stock(&cluster[0].client(), 1).await);
    assert_eq!((safety(&client).await.one_copy, safety(&client).await.below_minimum), (1, 0));
    let path = eventually(async || {
        let path = blob_files(&cluster[0]).remove(0);
        ensure!(path.starts_with(cluster[0].data().join("blobs")), "it is still staged");
        Ok(path)
    })
    .await;
    let sound = fs::read(&path).unwrap();
    fs::write(&path, [b"rot", &sound[3..]].concat()).unwrap();
    for no_copy in [1, 0] {
        eventually(async || {
            let _ = client.get(&file_path(&keys[0])).try_send().await;
            ensure!(safety(&client).await.no_copy == no_copy, "not {no_copy} without a copy");
            Ok(())
        })
        .await;
        fs::write(&path, &sound).unwrap();
    }
    client.download(&keys[0]).await.holds(contents(&keys[0]));
}

#[tokio::test]
async fn a_catalog_without_its_synchronous_standby_is_pointed_out() {
    let cluster = Cluster::plan(&["a"]).standby().set("sweep_interval", "300ms").start().await;
    let client = cluster[0].client();
    let warnings = async || client.get("/api/v1/status").await.json::<StatusReport>().warnings;
    await_metric(&client, "granary_catalog_standbys 1").await;
    assert_eq!(warnings().await, [""; 0]);

    cluster.postgres().set("synchronous_standby_names", "");
    cluster.standby().stop();
    await_metric(&client, "granary_catalog_standbys 0").await;
    await_metric(&client, "granary_catalog_synchronous 0").await;
    assert_eq!(warnings().await.len(), 2);
    assert!(cluster[0].log().contains("no synchronous standby"));
}
