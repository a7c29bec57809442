//! A catalog with a synchronous standby, and what can happen between the two servers.

use std::time::Duration;

use anyhow::ensure;
use futures_util::future::join_all;
use granary_protocol::{Code, route};
use tokio::time::sleep;

use super::stock;
use crate::harness::{Call, Cluster, Reply, eventually, file_path};

async fn replicated(lease: &str) -> Cluster {
    Cluster::plan(&["a", "b"]).standby().set("lease", lease).start().await
}

/// Makes a call while an operator cancels every commit that waits for the standby.
async fn with_commits_cancelled(cluster: &Cluster, call: Call) -> Reply {
    let operator = async {
        loop {
            cluster.postgres().cancel_waiting_commits();
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        reply = call.into_future() => reply,
        never = operator => never,
    }
}

#[tokio::test]
async fn a_commit_that_no_standby_has_is_not_acknowledged() {
    let cluster = replicated("60s").await;
    let client = cluster[0].client();
    client.upload("kept", "kept").await;
    cluster.standby().stop();
    let upload = client.put(&file_path("f")).body("unsafe");
    with_commits_cancelled(&cluster, upload).await.refused(Code::OutcomeUnknown);
    // The second finds nothing to do, but what the first did is on one server only.
    for _ in 0..2 {
        let delete = client.delete(&file_path("kept"));
        with_commits_cancelled(&cluster, delete).await.refused(Code::OutcomeUnknown);
    }
}

#[tokio::test]
async fn what_was_read_from_a_lost_commit_is_forgotten_at_the_failover() {
    let cluster = replicated("10s").await;
    let client = cluster[0].client();
    cluster.standby().stop();
    // As a commit whose wait was cancelled: it can be read, and no standby has it.
    cluster.postgres().sql(
        "SET synchronous_commit = local;
         INSERT INTO buckets SELECT 'lost', owner, created, revision, quota, min_copies, census,
             replace(record, '\"data\"', '\"lost\"') FROM buckets",
    );
    client.get("/files/lost/f").await.refused(Code::NoSuchFile);

    cluster.postgres().stop();
    cluster.standby().restart();
    cluster.promote_standby();
    eventually(async || {
        let reply = client.get("/files/lost/f").await;
        ensure!(reply.text().contains("no_such_bucket"), "{reply:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn nodes_leave_a_deposed_primary_that_still_answers_and_never_read_from_it_again() {
    let cluster = replicated("2s").await;
    let (writer, reader) = (cluster[0].client(), cluster[1].client());
    let keys = stock(&writer, 24).await;
    let ada = writer.enrol("ada").await;
    // Fills the pools, and leaves the old primary able to commit, as without a synchronous standby.
    join_all((0..32).map(|_| reader.keys())).await;
    cluster.promote_standby();
    cluster.standby().set("synchronous_standby_names", "");
    eventually(async || {
        let sql = "SELECT count(*) FROM nodes WHERE seen > extract(epoch FROM now()) * 1000 - 2000";
        ensure!(
            cluster.standby().sql(sql) == "0",
            "a node still renews its lease at the old primary"
        );
        Ok(())
    })
    .await;

    // The old primary confirmed heartbeats that the new one lacks, and might have confirmed more.
    cluster[0].shell().granary(&["catalog", "check"]).await.exits(0);
    cluster.whole().await;
    for key in &keys {
        writer.remove(key).await;
    }
    writer.delete(&format!("/api/v1/tokens/{}", ada.info.id)).await.expect(204);
    for reply in join_all(keys.iter().map(|key| reader.get(&file_path(key)).into_future())).await {
        reply.refused(Code::NoSuchFile);
    }
    reader.with_token(&ada.token).get("/api/v1/session").await.refused(Code::Unauthenticated);

    cluster.postgres().stop();
    assert_eq!(reader.get(&file_path(&keys[0])).await.status, 503);
}

#[tokio::test]
async fn a_new_name_is_not_acknowledged_while_a_lease_from_the_old_primary_may_last() {
    let cluster = Cluster::plan(&["a", "b"]).standby().set("lease", "8s").lay_out().await;
    // This one knows only the first host, so it stays with the old primary.
    let first = cluster[1].catalog_link().hosts().split(',').next().unwrap().to_owned();
    cluster[1].set("catalog", &crate::harness::Postgres::url_at(first));
    cluster.start().await;
    cluster.promote_standby();
    cluster[0].client().upload("f", "new").await;
    let reply = cluster[1].client().get(&file_path("f")).await;
    assert!(reply.status == 503 && reply.has(route::STALE), "{reply:?}");
}
