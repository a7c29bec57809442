//! Taking a node out of the cluster.

use granary_protocol::{Code, CopyState, api::Nodes};

use super::{await_ready_on, contents, disk::has_copy, hasty, stock};

#[tokio::test]
async fn a_drain_ends_with_nothing_below_its_minimum_and_the_node_can_go() {
    let cluster = hasty(&["a", "a", "b", "c"], &[("repair_grace", "1h")]).await;
    let (client, shell) = (cluster[0].client(), cluster[0].shell());
    let keys = stock(&cluster[2].client(), 8).await;
    client.delete("/api/v1/nodes/b1").await.refused(Code::Conflict);

    let drained = shell.granary(&["node", "drain", "b1"]).await.exits(0);
    assert!(drained.stderr.contains("b1 is drained"), "{}", drained.stderr);
    for key in &keys {
        let ready = client.holders(key, CopyState::Ready).await;
        assert!(ready.len() >= 2 && ready[0].starts_with('a') && ready.contains(&"c1".into()));
        assert!(!ready.contains(&"b1".into()), "{ready:?}");
    }
    cluster[2].client().upload("late", "x").await;
    assert!(!client.holders("late", CopyState::Ready).await.contains(&"b1".into()));

    assert!(cluster[2].terminate().await.success());
    shell.granary(&["node", "remove", "b1"]).await.exits(0);
    assert_eq!(client.get("/api/v1/nodes").await.json::<Nodes>().nodes.len(), 3);
    for key in &keys {
        assert!(has_copy(&cluster[3], &contents(key)));
        client.download(key).await.holds(contents(key));
    }

    cluster[2].spawn();
    assert!(!cluster[2].exited().await.success());
    assert!(cluster[2].log().contains("was removed from the cluster"));
}

#[tokio::test]
async fn a_node_that_is_removed_while_it_runs_never_passes_off_an_older_state() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let (stays, goes) = (cluster[0].client(), cluster[1].client());
    stays.upload("f", "old").await;
    cluster[0].shell().granary(&["node", "drain", "b1"]).await.exits(0);
    goes.download("f").await.holds("old");

    stays.delete("/api/v1/nodes/b1").await.expect(204);
    stays.upload("f", "new").await;
    let reply = goes.get("/files/data/f").direct().await;
    assert!(reply.body != "old" || reply.has(granary_protocol::route::STALE), "{reply:?}");
}

#[tokio::test]
async fn a_dead_node_goes_only_by_force_and_its_copies_are_remade_at_once() {
    let cluster = hasty(&["a", "b", "c"], &[("repair_grace", "1h")]).await;
    let (client, keys) = (cluster[1].client(), stock(&cluster[0].client(), 3).await);
    cluster[0].kill();
    cluster.sees_live(&cluster[1], 2).await;

    client.delete("/api/v1/nodes/a1").await.refused(Code::NotEmpty);
    client.delete("/api/v1/nodes/a1?force=true").await.expect(204);
    for key in &keys {
        await_ready_on(&client, key, &["b1", "c1"]).await;
    }
    client.put("/api/v1/nodes/b1/drain").await.expect(204);
    client.put("/api/v1/nodes/c1/drain").await.refused(Code::Conflict);
}
